# Any timm backbone, with modern augmentation. It belongs to no paper.
model:
  class_path: instrec.models.TimmClassifier
  init_args:
    network: {name: resnet10t}
    pretrained: false
    augment: {mixup: 0.2, time_mask: 0.2, frequency_mask: 0.1, gain_db: 6.0}
    optimizer:
      {name: adamw, learning_rate: 2.0e-3, weight_decay: 0.05, schedule: one_cycle, patience: null}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 32
trainer:
  max_epochs: 15
