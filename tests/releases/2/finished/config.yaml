# Written by scs-lightning 0.1.0
format_version: 2
seed_everything: 0
output: /release-2/finished
baseline: null
residual: false
ckpt_path: null
data:
  input: /release-2/noisy
  reference: /release-2/clean
  initial: null
  mask: null
  add_noise: false
  resize: null
  crop: null
  grayscale: false
  standardize: false
  limit: null
  select: null
  repeats: null
  fill: null
  channel_axis: null
  tracer: null
  geometry: null
  invert_mask: null
model:
  noise:
    class_path: scs_lightning.GaussianNoise
    init_args:
      sigma: auto
      color: null
      spectrum: null
      variance: null
      weight: null
      covariance: null
  method:
    class_path: scs_lightning.Refined
    init_args:
      samples: null
      steps: null
      passes: 6
      training_steps: 600
      correction_samples: 32
      correction_steps: null
      denoiser: null
  representation:
    class_path: scs_lightning.WPH
    init_args:
      scales: null
      angles: 4
      classes:
      - S11
      - S00
      - S01
      - C01
      periodic: false
      cross: false
trainer:
  accelerator: auto
  strategy: auto
  devices: auto
  num_nodes: 1
  precision: null
  logger: null
  callbacks: null
  fast_dev_run: false
  max_epochs: null
  min_epochs: null
  max_steps: -1
  min_steps: null
  max_time: null
  limit_train_batches: null
  limit_val_batches: null
  limit_test_batches: null
  limit_predict_batches: null
  overfit_batches: 0.0
  val_check_interval: null
  check_val_every_n_epoch: 1
  num_sanity_val_steps: null
  log_every_n_steps: null
  enable_checkpointing: null
  enable_progress_bar: null
  enable_model_summary: null
  accumulate_grad_batches: 1
  gradient_clip_val: null
  gradient_clip_algorithm: null
  deterministic: null
  benchmark: null
  inference_mode: true
  use_distributed_sampler: true
  profiler: null
  detect_anomaly: false
  barebones: false
  plugins: null
  sync_batchnorm: false
  reload_dataloaders_every_n_epochs: 0
  default_root_dir: null
  enable_autolog_hparams: true
  model_registry: null
