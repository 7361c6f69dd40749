# Soft voting, with weights that are fitted on the members' validation clips:
#   instrec test --config ensemble.yaml --model.members "[RUN_A, RUN_B, RUN_C]"
model:
  class_path: instrec.models.EnsembleClassifier
  init_args:
    voting: auto  # `sum` is the rule of Reghunath and Rajan 2022.
data:  # Only if no member is a run folder, or a model file in one.
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 32
