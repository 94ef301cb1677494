"""Follows a step in the spectrum, such as a sky's band limit, which patches and smooth fits both blur."""

import numpy as np
from torch import Tensor

from ..fields.arrays import squared
from .modes import Modes, PlaneSpectra

_CLEARLY = 3.0  # the fall in χ² that a band of all the modes must bring; tuned on band-limited skies
_LEAST_GAIN, _MOST_GAIN = 0.1, 2.0  # of the power, so that a chance band is neither wiped out nor blown up


def with_band_edges(spectrum: Tensor, plane: PlaneSpectra, modes: Modes) -> Tensor:
    """Rescales the bands whose power is clearly not that of y less the noise's."""
    bins = modes.bins
    own, observed = (bins.narrow_mean(squared(each)) for each in (spectrum, plane.observed))
    noise = plane.narrow_noise
    count = bins.narrow_modes * float(modes.real.float().mean())
    weight = count / (2 * noise * (noise + 2 * own) + 1e-60)
    gains = _band_gains(weight * own * (observed - noise - own), weight * own**2, count)
    rescaled = spectrum * bins.at_narrow_modes(np.sqrt(gains.clip(_LEAST_GAIN, _MOST_GAIN)))
    rescaled[0, 0] = spectrum[0, 0]
    return rescaled


def _band_gains(pulls: np.ndarray, curvatures: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """One but in bands of a constant gain, which are the best partition of all (Jackson et al., 2005)."""
    pull, curvature, count = (np.append(0, each.cumsum()) for each in (pulls, curvatures, counts))
    best, starts = np.zeros(len(pull)), {}
    for end in range(1, len(pull)):
        falls = (pull[end] - pull[:end]) ** 2 / (curvature[end] - curvature[:end] + 1e-9)
        # Narrow bands are many, so that some stand out by chance.
        totals = best[:end] + falls - _CLEARLY - 2 * np.log(count[-1] / (count[end] - count[:end] + 1e-9))
        best[end] = max(best[end - 1], totals.max())
        if best[end] > best[end - 1]:
            starts[end] = int(totals.argmax())
    gains, end = np.ones(len(pulls)), len(pulls)
    while end > 0:
        start = starts.get(end, end - 1)
        if end in starts:
            gains[start:end] += (pull[end] - pull[start]) / (curvature[end] - curvature[start])
        end = start
    return gains
