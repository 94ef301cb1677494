"""Denoisers fitted on x̂ + ε → x̂, and then applied to y."""
