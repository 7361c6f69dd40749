seed_everything: 0
test_after_fit: true
model:
  class_path: instrec.models.TimbreCNNClassifier
  init_args:
    network:
      channels:
      - 2
      dropout: 0.2
    window:
      seconds: 0.5
      overlap: 0.5
      mode: onset
      clip_seconds: 30.0
      onset_threshold: 0.1
      pad: zeros
      normalise: true
    crops: random
    loss:
      name: cross_entropy
      alpha: -4.45
      beta: 5.45
      gamma: 1.0
    optimizer:
      name: adam
      learning_rate: 0.001
      weight_decay: 0.0
      schedule: constant
      monitor: loss
      patience: 3
    augment:
      gain_db: 0.0
      pitch_semitones: 0.0
      mix: 0.0
      mixup: 0.0
      time_mask: 0.0
      frequency_mask: 0.0
    decision:
      aggregation: s2
      fit_thresholds: false
      min_threshold: 0.05
      max_threshold: 1.0
      top: 1
    features:
      kind: mel
      sample_rate: 22050
      n_fft: 1024
      hop_length: 512
      n_mels: 16
      fmin_hz: 32.7
      fmax_hz: 8000.0
      power: 1.0
      floor: 0.0001
      alpha: 0.9
      gamma: 0.5
      lifter: 30
      lags: 384
      standardise: true
      trainable: false
      per_window: false
data:
  class_path: instrec.data.DemoDataModule
  init_args:
    batch_size: 8
    num_workers: 0
    val_fraction: 0.15
    test_fraction: 0.15
    seed: 0
    extra_train: []
trainer:
  accelerator: auto
  strategy: auto
  devices: '1'
  num_nodes: 1
  logger: false
  fast_dev_run: false
  max_epochs: 4
  max_steps: -1
  limit_train_batches: 2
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
