# A frozen copy for `reproduce`, whose folders continue only while their settings stay the same.
# Freq. Attention with the training of Hernandez-Olivan and Beltran 2021, which is slow to converge.
# The paper does not say when it stops; this stops when the validation loss no longer falls.
model:
  class_path: instrec.models.TimbreAttentionClassifier
  init_args:
    network: {heads: 8}
    optimizer: {name: adam, learning_rate: 1.0e-5, weight_decay: 1.0e-5, patience: 10}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 16
trainer:
  max_epochs: 300
