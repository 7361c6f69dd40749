# The last stage of the default model's training. Its data is mixtures.yaml; see checkpoints/music.md.
model:
  class_path: instrec.models.FineTuneClassifier
  init_args:
    start_from: music
    head_rate: 1.0
    loss: {name: bce}
    augment: {gain_db: 6.0}
    decision: {aggregation: top_tenth, fit_thresholds: true, min_threshold: 0.25, max_threshold: 0.5}
    optimizer: {name: adamw, learning_rate: 1.5e-4, schedule: one_cycle, monitor: map, patience: null}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 64
trainer:
  max_epochs: 4
