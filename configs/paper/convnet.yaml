# Section 3.3: Algorithm 1 with VGG's features, on 8-bit photographs with noise of 0.1 of their range.
#   scs fit --config paper/convnet --data.input data/imagenet_data.JPEG --output run
data:
  add_noise: true
  resize: 256
  crop: 224
model:
  noise:
    class_path: GaussianNoise
    init_args: {sigma: 25.5, color: white}
  method:
    class_path: Vanilla
    init_args: {samples: 100, steps: 30}
  representation:
    class_path: ConvNet
    init_args: {network: vgg19_bn}
baseline: bm3d
