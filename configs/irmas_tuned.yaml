# All of PaSST tuned on IRMAS, for a GPU: five epochs at 2e-5, with 80% of the clips mixed.
# Add --data.root and --model.encoder.checkpoint.
model:
  class_path: instrec.models.EmbeddingMLPClassifier
  init_args:
    encoder: {name: passt, support_seconds: 3.0, tuned_blocks: all}
    encoder_rate: 0.02
    window: {seconds: 3.0, overlap: 0.5, pad: repeat}
    augment: {mix: 0.8}
    loss: {name: bce}
    # Thresholds that were fitted on clips with one label would not suit the test's mixtures.
    decision: {aggregation: s2, threshold: 0.5, fit_thresholds: false}
    optimizer:
      {name: adamw, learning_rate: 1.0e-3, weight_decay: 0.01, schedule: one_cycle, monitor: map,
       patience: null}
data:
  class_path: instrec.data.IRMASDataModule
  init_args:
    batch_size: 16
trainer:
  max_epochs: 5
  precision: bf16-mixed
