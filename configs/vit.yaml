# Vi-T on the mel spectrogram (Reghunath and Rajan 2022).
model:
  class_path: instrec.models.ViTClassifier
  init_args:
    features: {kind: mel, sample_rate: 44100, n_fft: 2304, win_length: 2205, hop_length: 441}
    network: {patch: 6, width: 64, heads: 8, mlp: 2048}
    optimizer: {name: adamw, learning_rate: 1.0e-3, weight_decay: 1.0e-4, patience: 3}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 256
    val_fraction: 0.2
trainer:
  max_epochs: 50
