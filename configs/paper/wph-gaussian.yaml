# Section 3.2: Algorithm 1 on the dust or the LSS map. Try --model.noise.color pink, or blue.
#   scs fit --config paper/wph-gaussian --data.input data/dust_data.npy --output run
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
    class_path: WPH
    init_args: {scales: null, angles: 4}  # 7 scales at the size of the paper's images
baseline: bm3d
