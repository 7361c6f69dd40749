# A frozen copy for `reproduce`, whose folders continue only while their settings stay the same.
# Freq. FC (Hernandez-Olivan and Beltran 2021), set to converge in minutes.
model:
  class_path: instrec.models.TimbreFCClassifier
  init_args:
    augment: {pitch_semitones: 1.0, gain_db: 6.0}
    optimizer:
      {name: adamw, learning_rate: 4.0e-3, weight_decay: 0.05, schedule: one_cycle,
       monitor: f1_weighted, patience: null}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 128
trainer:
  max_epochs: 20
