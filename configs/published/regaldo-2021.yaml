# Régaldo-Saint Blancard et al. (2021): Q + iU, WPH, and a mean of losses over samples of the noise.
#   scs fit --config published/regaldo-2021 --output run
# The files are those of scripts/examples/maps.py. docs/several-maps.md says where this differs from the paper.
data:
  input: maps/polarised.npy
  reference: maps/polarised_clean.npy
model:
  noise:
    class_path: GaussianNoise
    init_args: {sigma: 0.707}
  method:
    class_path: Vanilla
    init_args: {samples: 8, steps: 30}
  representation:
    class_path: WPH
    init_args: {cross: true}
