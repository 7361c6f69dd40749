# The DNN on musical texture features (Reghunath and Rajan 2022).
model:
  class_path: instrec.models.MTFDNNClassifier
  init_args:
    optimizer: {learning_rate: 1.0e-3, patience: 3}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 128
    val_fraction: 0.2
trainer:
  max_epochs: 100
