"""The two orders of HEALPix's pixels (Górski et al., 2005), and the place of each pixel on the 12 faces."""

from functools import lru_cache
from math import isqrt

import numpy as np

RING, NESTED = "sphere", "sphere-nested"  # as users name these geometries

_FACE_LONGITUDES = np.array([1, 3, 5, 7, 0, 2, 4, 6, 1, 3, 5, 7])[:, None, None]  # in eighths of a turn


def nside_of(pixels: int) -> int | None:
    nside = isqrt(pixels // 12)
    return nside if pixels == 12 * nside**2 > 0 else None


def can_nest(nside: int) -> bool:
    return nside & (nside - 1) == 0


def rings(nside: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From north to south: each ring's count of pixels, its first longitude, and sin(latitude)."""
    from_equator = 2 * nside - np.arange(1, 4 * nside)
    from_pole = 2 * nside - np.abs(from_equator)
    counts = 4 * np.minimum(from_pole, nside)
    is_shifted = (from_pole < nside) | ((from_pole - nside) % 2 == 0)
    in_caps = np.sign(from_equator) * (1 - from_pole**2 / (3 * nside**2))
    heights = np.where(from_pole < nside, in_caps, 2 * from_equator / (3 * nside))
    return counts, is_shifted * np.pi / counts, heights


@lru_cache(maxsize=2)
def faces(nside: int, order: str) -> np.ndarray:
    """The number of the pixel at (face, x, y). x runs to the north-east, and y to the north-west."""
    face, x, y = np.ogrid[:12, :nside, :nside]
    if order == NESTED:
        spaced = sum((x >> bit & 1) << 2 * bit for bit in range(nside.bit_length()))
        return face * nside**2 + spaced + 2 * np.swapaxes(spaced, 1, 2)
    counts, longitudes, _ = rings(nside)
    ring = (face // 4 + 2) * nside - x - y - 2
    along = (_FACE_LONGITUDES * (counts[ring] // 4) + x - y - (longitudes > 0)[ring]) // 2
    return (np.cumsum(counts) - counts)[ring] + along % counts[ring]


def reordered(maps: np.ndarray, source: str, target: str) -> np.ndarray:
    """Over the last axis."""
    if source == target:
        return maps
    nside, moved = isqrt(maps.shape[-1] // 12), np.empty_like(maps)
    moved[..., faces(nside, target)] = maps[..., faces(nside, source)]
    return moved
