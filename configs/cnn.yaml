# The CNN on the mel spectrogram (Reghunath and Rajan 2022).
model:
  class_path: instrec.models.CNNClassifier
  init_args:
    features: {kind: mel, sample_rate: 44100, n_fft: 2304, win_length: 2205, hop_length: 441}
    network:
      channels: [32, 64, 128, 256, 512]
      kernels: [5, 5, 3, 3, 3]
      activation: leaky_relu
    optimizer: {learning_rate: 1.0e-3, patience: 3}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 128
trainer:
  max_epochs: 50
