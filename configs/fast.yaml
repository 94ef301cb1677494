# For large sets: a shorter separation and fewer passes. docs/quality.md measures the trade.
#
#   scs fit --config configs/fast.yaml --data.input photos --output run
model:
  method:
    class_path: Refined
    init_args:
      samples: 4
      steps: 12
      passes: 3
      training_steps: 200
      correction_samples: 16
  representation:
    class_path: WPH
    init_args:
      periodic: false
