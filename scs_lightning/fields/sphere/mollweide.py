"""Mollweide's view of the sky, with longitude zero in the centre and east to the left."""

from functools import lru_cache

import numpy as np

from ...formats.healpix_order import RING, rings
from .strips import places


@lru_cache(maxsize=2)
def mollweide(nside: int, width: int) -> np.ndarray:
    """For each point of a picture, the place of the nearest pixel in a flattened field; −1 off the sky."""
    up, left = (1 - (2 * np.arange(count) + 1) / count for count in (width // 2, width))
    angle = np.arcsin(up)[:, None]
    height, longitude = (2 * angle + np.sin(2 * angle)) / np.pi, np.pi * left / np.cos(angle)
    counts, longitudes, heights = rings(nside)
    ring = np.searchsorted(-(heights[1:] + heights[:-1]) / 2, -height)
    along = np.rint((longitude - longitudes[ring]) * counts[ring] / (2 * np.pi)).astype(int) % counts[ring]
    pixel = (np.cumsum(counts) - counts)[ring] + along
    return np.where(np.abs(longitude) <= np.pi, places(nside, RING)[pixel], -1)
