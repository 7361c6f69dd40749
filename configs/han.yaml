# The ConvNet of Han, Kim and Lee 2017, with its best settings.
# Its training suits a few hundred clips too; `instrec reproduce` keeps the paper's.
model:
  class_path: instrec.models.HanClassifier
  init_args:
    network: {activation: leaky_relu, slope: 0.33}
    features: {standardise: true}
    window: {seconds: 1.0, overlap: 0.5, pad: repeat}
    crops: tiles
    loss: {name: sigmoid_cross_entropy}
    decision: {aggregation: s2, threshold: 0.5}
    optimizer: {learning_rate: 3.0e-4, patience: 8}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 16
trainer:
  max_epochs: 50
