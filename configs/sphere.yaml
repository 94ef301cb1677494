# A HEALPix sky, whose noise is estimated. docs/sphere.md has more. After `python -m scripts.examples.maps`:
#   scs fit --config sphere --data.input maps/sky.fits --data.reference maps/sky_clean.fits --output run
model:
  method:
    class_path: Refined
  representation:
    class_path: WPH
    init_args:
      angles: 4
