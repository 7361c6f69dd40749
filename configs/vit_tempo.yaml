# vit.yaml on a tempogram whose 128 lags of 10 ms fit into a window of 3 s.
model:
  class_path: instrec.models.ViTClassifier
  init_args:
    features:
      {kind: tempo, sample_rate: 22050, n_fft: 1024, win_length: 1024, hop_length: 220, lags: 128,
       onset_padding: zeros}
    window: {mode: slide, seconds: 3.0, overlap: 0.5}
    network: {patch: 8, width: 64, heads: 8, mlp: 256, picture_rows: 128, picture_frames: 32}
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
  max_steps: 2000  # Whichever comes first. Give -1 to train for all the epochs.
  gradient_clip_val: 1.0
