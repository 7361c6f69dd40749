# Vi-T on the tempogram (Reghunath and Rajan 2022).
# Its training suits a few hundred clips too; `instrec reproduce` keeps the paper's.
model:
  class_path: instrec.models.ViTClassifier
  init_args:
    features:
      {kind: tempo, sample_rate: 22050, n_fft: 2048, win_length: 2048, hop_length: 512,
       per_window: true}
    network: {patch: 6, width: 64, heads: 8, mlp: 2048}
    optimizer: {name: adamw, learning_rate: 1.0e-3, weight_decay: 1.0e-4, patience: 8}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 16
trainer:
  max_epochs: 50
  gradient_clip_val: 1.0
