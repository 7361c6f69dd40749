# Keep the default model's classes and answers, and add the data's own classes to them.
model:
  class_path: instrec.models.AddClassesClassifier
  init_args:
    start_from: music
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 32
    balance_classes: true
trainer:
  max_epochs: 1
  num_sanity_val_steps: 0
