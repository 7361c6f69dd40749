# The ConvNet of Han, Kim and Lee 2017, with its best settings.
model:
  class_path: instrec.models.HanClassifier
  init_args:
    network: {activation: leaky_relu, slope: 0.33}
    window: {seconds: 1.0, overlap: 0.5}
    crops: tiles
    loss: {name: sigmoid_cross_entropy}
    decision: {aggregation: s2, threshold: 0.5}
    optimizer: {learning_rate: 1.0e-3, patience: 3}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 128
    val_fraction: 0.15
trainer:
  max_epochs: 50
