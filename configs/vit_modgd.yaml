# vit.yaml on the modgdgram, with time counted from each frame's centre.
model:
  class_path: instrec.models.ViTClassifier
  init_args:
    features:
      {kind: modgd, sample_rate: 16000, n_fft: 1024, win_length: null, hop_length: 160,
       alpha: 0.9, gamma: 0.5, centred: true}
    window: {mode: slide, seconds: 1.0, overlap: 0.5}
    network: {patch: 8, width: 64, heads: 8, mlp: 256, picture_rows: 128, picture_frames: 32}
    augment: {band_shift_semitones: 3.0, equaliser_db: 3.0, overlay: 0.5}
    loss: {smoothing: 0.1}
    optimizer:
      {name: muon, muon_matrices: true, learning_rate: 5.0e-3, weight_decay: 0.05,
       schedule: one_cycle, warm_up: 0.1, monitor: map, patience: null}
    decision: {aggregation: s2, threshold: 0.5}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 32
trainer:
  max_epochs: 50
  max_steps: 12000  # Whichever comes first. Give -1 to train for all the epochs.
  gradient_clip_val: 1.0
