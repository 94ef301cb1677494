"""Estimates a `GaussianModel` from one observation. Start at `fit.py`.

| File | Its question |
| `evidence`, `values` | What is there to look at? Was it rounded, or clipped? |
| `spectrum`, `floor`, `white` | Is one source's noise white? How strong can it be, and how strong is it? |
| `levels`, `sources`, `stripes` | Does it change with brightness or with place? Has each row an offset? |
| `channels`, `compression` | What do the channels share? Was the image a JPEG? |
| `estimator` | All of those for one source, measured as they are needed |
| `hypothesis`, `colours`, `jpeg`, `surface` | Which of that is noise, and which may be the scene? |
| `series`, `pure`, `shared` | The same for a time series, and for repeated exposures |
| `changes` | Does the level of a series change in time? |
| `beside` | What is left, if other parts of the noise are known? |
"""
