# The recipe of the default model. Its data is mixtures.yaml; see checkpoints/music.md.
model:
  class_path: instrec.models.MusicCNNClassifier
  init_args:
    augment: {gain_db: 6.0, time_mask: 0.1, frequency_mask: 0.08}
    decision:
      {aggregation: linear_softmax, fit_thresholds: true, min_threshold: 0.35, max_threshold: 0.5}
    optimizer:
      {name: muon, learning_rate: 4.0e-3, weight_decay: 0.1, schedule: one_cycle, monitor: map,
       patience: null}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 96
trainer:
  max_epochs: 29
