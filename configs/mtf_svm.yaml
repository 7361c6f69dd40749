# The SVM on musical texture features (Reghunath and Rajan 2022).
model:
  class_path: instrec.models.MTFSVMClassifier
  init_args:
    network: {c: 10.0}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 128
trainer:
  max_epochs: 1
