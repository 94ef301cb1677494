"""A level that changes may only follow the scene's texture. These bounds take that part out of it."""

from dataclasses import replace

import numpy as np

from ..response import Curve
from .floor import white_floor
from .source import Source
from .spectrum import PatchSpectrum

_RAISED = 2  # times the variance in the flattest patches: well beyond the scatter of a map


def under_the_floor(
    levels: Source, planes: np.ndarray, brightness: np.ndarray, clipped: np.ndarray | None
) -> Source:
    """White noise, weakened until no group of patches has less fine detail than it predicts."""
    floor = white_floor(planes / np.sqrt(levels.on(brightness), dtype=np.float32), clipped)
    if floor is None:
        return levels
    factor = 1 if floor.is_plateau else min(1, floor.likely_noise)
    return replace(levels.times(factor), uncertainty=floor.error_of(factor))


def without_textured_rise(levels: Source, spectrum: PatchSpectrum, brightness: np.ndarray) -> Source:
    """Correlated noise rises above the flattest patches' as far as the residual there looks like noise."""
    variance = levels.on(brightness)
    share = spectrum.noise_share_where(variance > _RAISED * spectrum.typical(variance))
    if share == 1:
        return levels

    def lowered(values: np.ndarray, on_pixels: np.ndarray) -> np.ndarray:
        return np.minimum(values, values**share * spectrum.typical(on_pixels) ** (1 - share))

    law, place = levels.response, levels.variance
    if isinstance(law, Curve):
        law = replace(law, variances=lowered(law.variances, law.variance(brightness)))
    return replace(levels, response=law, variance=place if place.size == 1 else lowered(place, place))
