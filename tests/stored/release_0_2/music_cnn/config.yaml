seed_everything: 0
test_after_fit: true
model:
  class_path: instrec.models.MusicCNNClassifier
  init_args:
    network:
      width: 1
      dropout: 0.1
    window:
      seconds: 2.0
      overlap: 0.5
      mode: slide
      clip_seconds: 6.0
      onset_threshold: 0.1
      pad: zeros
      normalise: true
    crops: random
    loss:
      name: bce
      alpha: -4.45
      beta: 5.45
      gamma: 1.0
    optimizer:
      name: muon
      learning_rate: 0.004
      weight_decay: 0.1
      schedule: one_cycle
      monitor: map
      patience: null
    augment:
      gain_db: 6.0
      pitch_semitones: 0.0
      mix: 0.0
      mixup: 0.0
      time_mask: 0.1
      frequency_mask: 0.08
    decision:
      aggregation: linear_softmax
      fit_thresholds: true
      min_threshold: 0.35
      max_threshold: 0.5
    features:
      kind: mel
      sample_rate: 16000
      n_fft: 1024
      hop_length: 320
      n_mels: 128
      fmin_hz: 25.0
      fmax_hz: 7400.0
      power: 1.0
      floor: 0.001
      alpha: 0.9
      gamma: 0.5
      lifter: 30
      lags: 384
      standardise: true
      trainable: false
      per_window: false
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
  max_epochs: 2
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
