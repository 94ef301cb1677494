# Proposition 2.3: the power spectrum of x̂ is close to the unbiased estimate.
#   scs fit --config paper/power-spectrum --data.input data/dust_data.npy --output run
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
    class_path: PowerSpectrum
