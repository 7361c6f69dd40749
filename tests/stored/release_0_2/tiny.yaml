model:
  class_path: instrec.models.TimbreCNNClassifier
  init_args: {network: {channels: [2]}, features: {n_mels: 16}}
data: {class_path: instrec.data.DemoDataModule, init_args: {batch_size: 8}}
trainer: {max_epochs: 4, limit_train_batches: 2, logger: false}
