# WaveGAN at the size of Reghunath and Rajan 2022, for a GPU.
# For its 44.1 kHz variant, add --model.sample_rate 44100.
model:
  class_path: instrec.models.WaveGAN
  init_args:
    instrument: cello
    sample_rate: 16000
    network: {samples: 65536, width: 32}
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 64
trainer:
  max_steps: 20000
