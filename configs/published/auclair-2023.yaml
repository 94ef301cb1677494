# Auclair et al. (2023): a contaminant that is known by one map, and a tracer of the signal.
#   scs fit --config published/auclair-2023 --output run
# The files are those of scripts/examples/maps.py. docs/several-maps.md says where this differs from the paper.
data:
  input: maps/dust.npy
  tracer: maps/hydrogen.npy
  reference: maps/dust_clean.npy
model:
  noise:
    class_path: NoiseBank
    init_args: {samples: maps/contaminant.npy, synthesise: 32}
  method:
    class_path: Vanilla
    init_args: {samples: 16, steps: 30}
