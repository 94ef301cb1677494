# For large sets: fewer passes, samples and training steps. docs/quality.md measures the trade.
#
#   scs fit --config fast --data.input photos --output run
model:
  method:
    class_path: Refined
    init_args:
      samples: 2
      steps: 4
      passes: 1
      training_steps: 200
      correction_samples: 8
      correction_steps: 4
  representation:
    class_path: WPH
    init_args:
      periodic: false
