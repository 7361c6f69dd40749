# Soft voting (Reghunath and Rajan 2022):
#   instrec test --config ensemble.yaml --model.members "[RUN_A, RUN_B, RUN_C]"
model:
  class_path: instrec.models.EnsembleClassifier
  init_args:
    voting: sum
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 32
