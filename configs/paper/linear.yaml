# Proposition 2.1: a linear φ only subtracts the noise's mean, which for crosses is not zero.
#   scs fit --config paper/linear --data.input data/dust_data.npy --output run
data:
  add_noise: true
  standardize: true
model:
  noise:
    class_path: CrossesNoise
    init_args: {density: 0.01, amplitude: 1.0}
  method:
    class_path: Vanilla
    init_args: {samples: 100, steps: 30}
  representation:
    class_path: Linear
