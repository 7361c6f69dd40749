# Swin-T on the tempogram (Reghunath and Rajan 2022).
model:
  class_path: instrec.models.SwinClassifier
  init_args:
    features:
      {kind: tempo, sample_rate: 22050, n_fft: 2048, win_length: 2048, hop_length: 512,
       per_window: true}
    network: {patch: 4, width: 96, heads: 8, mlp: 256, window: 4}
    optimizer: {learning_rate: 1.0e-3, patience: 3}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 32
trainer:
  max_epochs: 50
  gradient_clip_val: 0.5
