# The everyday job: a folder of photographs, each at its own size.
#
#   scs fit --config imagenet --data.input photos --output run
#
# The noise is estimated in each image. If it is white and you know its level, add --model.noise.sigma 25.
# To score the method on clean photographs, add --data.add_noise true as well.
model:
  representation:
    class_path: WPH
    init_args:
      periodic: false  # A photograph does not wrap around at its edges.
