# Delouis et al. (2022): two halves of Q + iU, a tracer, scattering statistics, and a bias that is refreshed.
#   scs fit --config published/delouis-2022 --output run
# The files are those of scripts/examples/maps.py. docs/several-maps.md says where this differs from the paper.
data:
  input: maps/polarised_half_1.npy
  repeats: maps/polarised_half_2.npy
  tracer: maps/intensity.npy
  reference: maps/polarised_clean.npy
model:
  method:
    class_path: BiasCorrected
    init_args: {stages: 3, samples: 32, steps: 20}
  representation:
    class_path: ScatteringCovariance
    init_args: {scales: 4, cross: true}
