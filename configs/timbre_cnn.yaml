# A small CNN for single notes; the recipe of `--model notes`.
model:
  class_path: instrec.models.TimbreCNNClassifier
  init_args:
    window: {seconds: 0.8}
    features: {n_fft: 2048, hop_length: 768, fmax_hz: 11025.0, floor: 1.0e-5}
    augment: {pitch_semitones: 0.5, gain_db: 6.0, time_mask: 0.2, frequency_mask: 0.1}
    optimizer:
      {name: adamw, learning_rate: 3.0e-3, weight_decay: 0.05, schedule: one_cycle,
       monitor: f1_weighted, patience: null}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 64
trainer:
  max_epochs: 15
