# Algorithm 3 (Delouis et al., 2022). The paper states it without running it, so 4 stages is our choice.
#   scs fit --config paper/bias-corrected --data.input data/dust_data.npy --output run
data:
  add_noise: true
  standardize: true
model:
  noise:
    class_path: GaussianNoise
    init_args: {sigma: 1.0, color: white}
  method:
    class_path: BiasCorrected
    init_args: {stages: 4, samples: 100, steps: 30}
  representation:
    class_path: WPH
    init_args: {scales: null, angles: 4}  # 7 scales at the size of the paper's images
baseline: bm3d
