# Swin-T on the mel spectrogram (Reghunath and Rajan 2022).
model:
  class_path: instrec.models.SwinClassifier
  init_args:
    features: {kind: mel, sample_rate: 44100, n_fft: 2304, win_length: 2205, hop_length: 441}
    network: {patch: 4, width: 96, heads: 8, mlp: 256, window: 4}
    optimizer: {learning_rate: 1.0e-3, patience: 3}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 32
trainer:
  max_epochs: 50
  gradient_clip_val: 0.5
