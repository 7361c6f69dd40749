seed_everything: 0
test_after_fit: true
model:
  class_path: instrec.models.WaveGAN
  init_args:
    instrument: violin
    network:
      samples: 4096
      width: 1
      latent: 4
      phase_shuffle: 2
    sample_rate: 16000
    crops: onset
    critic_steps: 5
    penalty_weight: 10.0
    learning_rate: 0.0004
    betas:
    - 0.5
    - 0.9
    steps_per_epoch: 2
data:
  class_path: instrec.data.FolderDataModule
  init_args:
    root: /tmp/instrec-0.2/clips
    batch_size: 4
    num_workers: 0
    val_fraction: 0.2
    test_fraction: 0.15
    seed: 0
    extra_train: []
trainer:
  accelerator: auto
  strategy: auto
  devices: auto
  num_nodes: 1
  logger: false
  fast_dev_run: false
  max_steps: 2
  overfit_batches: 0.0
  check_val_every_n_epoch: 1
  num_sanity_val_steps: 0
  log_every_n_steps: 10
  enable_model_summary: false
  accumulate_grad_batches: 1
  inference_mode: true
  use_distributed_sampler: true
  detect_anomaly: false
  barebones: false
  sync_batchnorm: false
  reload_dataloaders_every_n_epochs: 0
  default_root_dir: runs
  enable_autolog_hparams: true
