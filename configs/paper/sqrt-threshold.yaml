# Proposition 2.2: φ(x) = x² shrinks each pixel to ±√(y² − 3σ²), or to zero.
#   scs fit --config paper/sqrt-threshold --data.input data/dust_data.npy --output run
data:
  add_noise: true
  standardize: true
model:
  noise:
    class_path: GaussianNoise
    init_args: {sigma: 1.0, color: white}
  method:
    class_path: Vanilla
    init_args: {samples: 100, steps: 30}
  representation:
    class_path: Square
