# A narrow WaveGAN for one second of audio, which a CPU can train.
model:
  class_path: instrec.models.WaveGAN
  init_args:
    instrument: cello
    sample_rate: 16000
    network: {samples: 16384, width: 8}
    crops: onset
    learning_rate: 4.0e-4
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 8
trainer:
  max_steps: 2400
