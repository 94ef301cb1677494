# Section 3.2: Algorithm 1 on one ImageNet image, or on a folder of them, in grey.
#   scs fit --config paper/wph-imagenet --data.input data/imagenet_data.JPEG --output run
data:
  add_noise: true
  resize: 256
  crop: 224
  grayscale: true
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
