# The CNN on the tempogram (Reghunath and Rajan 2022), whose 128 lags of 10 ms fit into a window.
model:
  class_path: instrec.models.CNNClassifier
  init_args:
    features:
      {kind: tempo, sample_rate: 22050, n_fft: 1024, win_length: 1024, hop_length: 220, lags: 128,
       onset_padding: zeros, per_window: true}
    network:
      channels: [32, 64, 128, 256, 512]
      kernels: [5, 5, 3, 3, 3]
      activation: relu
    optimizer: {learning_rate: 1.0e-3, patience: 3}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 128
trainer:
  max_epochs: 50
