# The CNN on the modgdgram (Reghunath and Rajan 2022), with time counted from each frame's centre.
# Its training suits a few hundred clips too; `instrec reproduce` keeps the paper's.
model:
  class_path: instrec.models.CNNClassifier
  init_args:
    features:
      {kind: modgd, sample_rate: 44100, n_fft: 2304, win_length: 2205, hop_length: 441,
       alpha: 0.9, gamma: 0.5, centred: true}
    network:
      channels: [8, 16, 32, 64, 128, 256]
      kernels: [3, 3, 3, 3, 3, 3]
      activation: relu
    window: {pad: repeat}
    optimizer: {learning_rate: 1.0e-3, patience: 8}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 16
trainer:
  max_epochs: 50
