# A folder of photographs, each at its own size and with open edges. The noise is estimated in each.
#
#   scs fit --config photos --data.input photos --output run
model:
  representation:
    class_path: WPH
    init_args:
      periodic: false
