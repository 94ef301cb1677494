# Section 3.2: Algorithm 1 on the dust or the LSS map, under a noise of small crosses.
#   scs fit --config paper/wph-crosses --data.input data/dust_data.npy --output run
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
    class_path: WPH
    init_args: {scales: null, angles: 4}  # 7 scales at the size of the paper's images
