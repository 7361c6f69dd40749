# A frozen copy for `reproduce`, whose folders continue only while their settings stay the same.
# The MLP of Carvalho, Barbosa and Rêgo 2024, on EfficientAT's small encoder.
model:
  class_path: instrec.models.EmbeddingMLPClassifier
  init_args:
    encoder: {name: mn04, support_seconds: 10.0}
    network: {hidden: 256}
    loss: {name: partial_bce}
    decision: {fit_thresholds: true}
    optimizer: {learning_rate: 1.0e-3, patience: 3}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 128
trainer:
  max_epochs: 200
