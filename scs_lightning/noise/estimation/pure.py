"""The spectrum of a noise that is seen alone, between any gaps."""

import numpy as np

from ...fields.geometry import Geometry
from .spectrum import WHITE_IN_PURE_NOISE

_SIGNIFICANCE = 4  # standard errors, which none of a dozen octaves reaches by chance
_OCTAVES = np.append(0, 2.0 ** np.arange(-12, 1))
_LEAST_LEFT = 0.05  # of a mode's power, once the holes' part is taken away: it must stay positive


def power_between_gaps(samples: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Of (draws, H, W), with NaN at the gaps. Small holes spread some of the power over all modes."""
    power, good = geometry.measure_power(samples), ~np.isnan(samples[0])
    if good.all():
        return power
    of_holes = geometry.measure_power((good - good.mean())[None].astype(np.float32))
    spread = min(np.median(of_holes) / good.mean(), 0.9)
    return np.maximum((power - spread * power.mean()) / (1 - spread), _LEAST_LEFT * power)


def is_coloured(samples: np.ndarray, geometry: Geometry) -> bool:
    """Whether the power in any octave departs from the mean by more than its few modes allow."""
    power = geometry.measure_power(samples)
    frequency = geometry.frequencies((power.shape[0], power.shape[1]))
    counts, sums = (np.histogram(frequency, _OCTAVES, weights=w)[0] for w in (None, power.astype(float)))
    ratios = sums[counts > 0] / counts[counts > 0] / (power.mean() + 1e-30)
    scatter = np.sqrt(2 / (counts[counts > 0] * np.isfinite(samples).mean() * len(samples)))
    excess = np.abs(np.log(ratios + 1e-30)) - _SIGNIFICANCE * scatter
    return bool(power.any() and excess.max() > np.log(WHITE_IN_PURE_NOISE))
