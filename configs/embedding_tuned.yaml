# embedding_mlp.yaml with the last blocks of EfficientAT's small encoder tuned along with the MLP.
model:
  class_path: instrec.models.EmbeddingMLPClassifier
  init_args:
    encoder: {name: mn04, support_seconds: 3.0, tuned_blocks: 6}
    encoder_rate: 0.4
    window: {seconds: 3.0, overlap: 0.0, pad: repeat}
    augment: {mix: 0.8}
    loss: {name: bce}
    decision: {fit_thresholds: true}
    optimizer:
      {name: adamw, learning_rate: 1.0e-3, weight_decay: 0.01, schedule: one_cycle, monitor: map,
       patience: null}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 32
trainer:
  max_epochs: 5
