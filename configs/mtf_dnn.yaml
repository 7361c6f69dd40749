# The DNN on musical texture features (Reghunath and Rajan 2022).
# Its size and training suit a few hundred clips too; `instrec reproduce` keeps the paper's.
model:
  class_path: instrec.models.MTFDNNClassifier
  init_args:
    # The paper's first two layers have 8 and 16 units, which lose much of the 58 features.
    network: {units: [32, 32, 32, 64, 128, 256, 512], standardise: true}
    window: {pad: repeat}
    optimizer: {learning_rate: 2.0e-3, weight_decay: 0.01, patience: 15}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 16
trainer:
  max_epochs: 100
