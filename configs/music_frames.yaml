# A network that scores frames in context and names the lead. Its data is mixtures.yaml; see
# docs/mixtures.md.
model:
  class_path: instrec.models.MusicFramesClassifier
  init_args:
    augment: {gain_db: 3.0, time_mask: 0.03, frequency_mask: 0.08}
    decision:
      {aggregation: linear_softmax, fit_thresholds: true, min_threshold: 0.35, max_threshold: 0.5}
    optimizer:
      {name: muon, learning_rate: 4.0e-3, weight_decay: 0.1, schedule: one_cycle, monitor: map,
       patience: null}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 24
trainer:
  max_epochs: 8
