# Section 4.3: Algorithm 2 with the second-order loss, which draws no noise.
#   scs fit --config paper/perturbative --data.input data/dust_data.npy --output run
data:
  add_noise: true
  standardize: true
model:
  noise:
    class_path: GaussianNoise
    init_args: {sigma: 1.0, color: white}
  method:
    class_path: Perturbative
    init_args: {steps: 10, classes: [S11, S01]}
  representation:
    class_path: WPH
    init_args: {scales: null, angles: 4}  # 7 scales at the size of the paper's images
baseline: bm3d
