# All of PaSST tuned on OpenMIC, for a GPU. Add --data.root and --model.encoder.checkpoint.
model:
  class_path: instrec.models.EmbeddingMLPClassifier
  init_args:
    encoder: {name: passt, support_seconds: 10.0, tuned_blocks: all}
    encoder_rate: 0.02
    gradient_checkpointing: true
    # Few labels of a clip are known, and `mix` would keep only the absences that both clips know.
    augment: {mixup: 0.3}
    loss: {name: partial_bce}
    decision: {fit_thresholds: true}
    optimizer:
      {name: adamw, learning_rate: 1.0e-3, weight_decay: 0.01, schedule: one_cycle, monitor: map,
       patience: null}
data:
  class_path: instrec.data.OpenMICDataModule
  init_args:
    batch_size: 16
trainer:
  max_epochs: 5
  precision: bf16-mixed
