seed_everything: 0
test_after_fit: true
model:
  class_path: instrec.models.TimbreCNNClassifier
  init_args:
    network:
      channels:
      - 4
      - 4
      - 4
      dropout: 0.2
    window:
      seconds: 0.5
      overlap: 0.5
      mode: onset
      clip_seconds: 30.0
      onset_threshold: 0.1
      pad: zeros
    crops: random
    loss:
      name: cross_entropy
      alpha: -4.45
      beta: 5.45
      gamma: 1.0
    optimizer:
      name: adamw
      learning_rate: 0.003
      weight_decay: 0.05
      schedule: one_cycle
      monitor: f1_weighted
    augment:
      gain_db: 6.0
      pitch_semitones: 0.5
      mix: 0.0
      mixup: 0.0
      time_mask: 0.2
      frequency_mask: 0.1
    decision:
      aggregation: average
      fit_thresholds: false
      min_threshold: 0.05
      top: 1
    features:
      kind: mel
      sample_rate: 22050
      n_fft: 1024
      hop_length: 512
      n_mels: 32
      fmin_hz: 32.7
      fmax_hz: 11025.0
      power: 1.0
      floor: 1.0e-05
      alpha: 0.9
      gamma: 0.5
      lifter: 30
      lags: 384
      standardise: true
      trainable: false
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 16
    num_workers: 0
    val_fraction: 0.15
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
  max_epochs: 3
  max_steps: -1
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
