"""Finds noise that a given level left in `signal`: a floor at the finest scales, in the noise's own shape."""

import numpy as np
import scipy  # its subpackages load on first use

from ..fields.arrays import squared
from ..noise.sampler import Sampler
from ..restorers.local_power import LocalPower
from ..restorers.regions import FAINT_OR_NOT, totals

_FINE = 0.2, 0.08  # cycles per pixel: a short fit follows any spectrum, and a long one pins its slope
_FEWEST_RINGS, _FEWEST_MODES = 4, 100
_SLOWEST = 0.75  # the least slope of a signal's spectrum on a line; on a surface it is twice that
_STEEPEST = 10
_LEAST_FLOOR = 0.2  # of the noise's power: a σ that is 9% low
_FALLING = 0.5  # a noise whose power falls to this share over those rings looks like a signal
_CLEARLY = 9.0  # the fall in χ² that a floor must bring
_EVEN = 0.6, 2.0  # noise is even, so the excess power in the faint parts is within these ratios of the floor


def floor_left_in(sampler: Sampler, local: LocalPower) -> float:
    """Its power over the noise's, or zero. A signal's own fine detail falls, is uneven or has heavy tails."""
    modes, plane, finest = local.modes, local.modes.planes[0], local.bands[0][0]
    slowest = _SLOWEST * sampler.observation.geometry.dimensions
    floor = max(_beside_a_power_law(local, lowest, slowest) for lowest in _FINE)
    if floor < max(_LEAST_FLOOR, 3 * plane.level_variance**0.5):
        return 0
    seen, expected = (totals(each, FAINT_OR_NOT) for each in (finest.observed, finest.noise))
    least = (seen / expected.clip(1e-30))[expected > 0.1 * expected.max()].min() - 1
    noise = modes.transform(sampler.draw(1, sampler.generator("check"))[0] - sampler.mean)[0]
    tails, usual = (modes.kurtosis(each * local.octaves.windows[0]) for each in (plane.observed, noise))
    is_sparse = usual > 1 and sampler.gaussian is None  # one draw of such noise says little of the next
    return floor if _EVEN[0] < least / floor < _EVEN[1] and tails < 1 + 2 * usual and not is_sparse else 0


def _beside_a_power_law(local: LocalPower, lowest: float, slowest: float) -> float:
    """The floor in the best fit to the first plane's finest rings, if the fit clearly needs one."""
    bins, plane = local.modes.bins, local.modes.planes[0]
    by_bin = bins.mean(bins.frequency), bins.mean(squared(plane.observed) * plane.is_smooth), plane.noise
    rings = np.hstack([*map(bins.by_ring, by_bin), bins.modes.sum(1, keepdims=True)])
    rings[:, 3] *= float(local.modes.real.float().mean())
    frequency, observed, noise, modes = rings[(rings[:, 0] > lowest) & (rings[:, 3] > _FEWEST_MODES)].T
    if len(frequency) < _FEWEST_RINGS or noise[0] < _FALLING * noise[-1]:
        return 0
    error = np.maximum(observed, noise) * np.sqrt(2 / modes)
    excess, floor = (observed - noise) / error, noise / error
    laws = [frequency**-slope / error for slope in np.geomspace(slowest, _STEEPEST, 12)]
    without = min(scipy.optimize.nnls(law[:, None], excess)[1] for law in laws)
    (_, level), misfit = min(
        (scipy.optimize.nnls(np.stack([law, floor], 1), excess) for law in laws), key=lambda fit: fit[1]
    )
    return float(level) if without**2 - misfit**2 > _CLEARLY else 0
