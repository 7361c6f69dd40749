# The MLP on the VGGish features that come with OpenMIC; it needs no encoder. Add --data.root.
model:
  class_path: instrec.models.EmbeddingMLPClassifier
  init_args:
    encoder: {name: vggish, support_seconds: 10.0}
    network: {hidden: 256}
    loss: {name: partial_bce}
    decision: {fit_thresholds: true}
    optimizer: {learning_rate: 1.0e-3, patience: 3}
data:
  class_path: instrec.data.OpenMICDataModule
  init_args:
    batch_size: 128
    inputs: vggish
trainer:
  max_epochs: 200
