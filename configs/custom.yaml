# Your own network, on log-mel spectrograms of one second:
#   instrec fit --config custom.yaml --model.network mine.CRNN --model.network.hidden 64
model:
  class_path: instrec.models.CustomClassifier
  init_args:
    window: {seconds: 1.0}
    augment: {pitch_semitones: 1.0, gain_db: 6.0, time_mask: 0.2, frequency_mask: 0.1}
    optimizer:
      {name: adamw, learning_rate: 2.0e-3, weight_decay: 0.05, schedule: one_cycle,
       monitor: map, patience: null}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 32
trainer:
  max_epochs: 20
  gradient_clip_val: 1.0
