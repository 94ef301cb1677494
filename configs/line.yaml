# A record and its transients, told apart by a quiet recording. docs/line.md has more. After `python -m scripts.examples.maps`:
#   scs fit --config line --data.input maps/record.wav --data.reference maps/record_clean.wav --output run
residual: true  # the record without its transients
model:
  noise:
    class_path: NoiseBank
    init_args:
      samples: maps/quiet.wav
  representation:
    class_path: ScatteringCovariance
    init_args:
      periodic: false
