# A frozen copy for `reproduce`, whose folders continue only while their settings stay the same.
# Soft voting (Reghunath and Rajan 2022).
model:
  class_path: instrec.models.EnsembleClassifier
  init_args:
    voting: sum
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 32
    val_fraction: 0.2
