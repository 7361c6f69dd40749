# Start from the default model, or from --model.start_from FILE, and learn the data's own classes.
model:
  class_path: instrec.models.FineTuneClassifier
  init_args:
    start_from: music
    head_rate: 50.0
    loss: {smoothing: 0.1}
    optimizer: {learning_rate: 2.0e-4, schedule: one_cycle, patience: null}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 8
trainer:
  max_epochs: 20
  check_val_every_n_epoch: 20  # A handful of validation clips would often pick an early, worse epoch.
