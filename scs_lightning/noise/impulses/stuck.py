"""Pixels that are stuck at one value: the lowest, the highest or zero.

A scene reaches such a value too, in a highlight or in print, but by degrees or over adjoining pixels. Stuck
pixels jump to it, each on its own.
"""

import numpy as np
from scipy import ndimage
from scipy.special import bdtrc

from .sheet import Sheet

_FEWEST = 8  # pixels
_MOST_SHARE = 0.4  # of the pixels: a commoner value is the background
_MOST_TRIED = 4000  # pixels, which bounds the time
# The distance to the nearest of a pixel's neighbours, over their range: a jump, and half of one.
_JUMP, _HALF_A_JUMP = 1.5, 0.5
_ADJOINING = 0.02  # how much likelier a stuck pixel's neighbour may be stuck than one further off
_CHANCE_CLUSTERS = 0.05  # expected in the whole image


def stuck_pixels(sheet: Sheet) -> np.ndarray | None:
    """None without clear evidence. A few of them may be the scene's, where that is near the value anyway."""
    values, good = sheet.values, sheet.good
    candidates = dict.fromkeys([values.min(), values.max(), np.float32(-sheet.centre / sheet.unit)])
    piles = {value: (values == value) & good for value in candidates}
    piles = {v: at for v, at in piles.items() if _FEWEST <= np.count_nonzero(at) < _MOST_SHARE * good.sum()}
    if not piles:
        return None
    usable = good & ~np.logical_or.reduce(list(piles.values()))
    densities = {value: _density_if_stuck(sheet, value, at, usable) for value, at in piles.items()}
    stuck = [piles[v] & ~_in_clusters(sheet, piles[v], share) for v, share in densities.items() if share]
    return np.logical_or.reduce(stuck) if stuck else None


def _density_if_stuck(sheet: Sheet, value: np.floating, at: np.ndarray, usable: np.ndarray) -> float:
    """The share of the pixels that are stuck at that value, or zero."""
    rows, columns = np.nonzero(at & sheet.is_own)
    stride = 1 + len(rows) // _MOST_TRIED
    places, near = (rows[::stride], columns[::stride]), sheet.ring(1, 4 if sheet.is_series else 1)
    counts = sheet.around(usable, places, near)
    distances = np.abs(sheet.around(sheet.values, places, near) - value)
    nearest = distances.min(1, where=counts, initial=np.inf)
    spread = np.maximum(distances.max(1, where=counts, initial=0) - nearest, max(2 * sheet.step, 1e-6))
    jumps = np.where(counts.sum(1) >= len(near) // 2, nearest / spread, 0)
    count = int((jumps > _JUMP).sum())
    if count < max(_FEWEST, ((jumps > _HALF_A_JUMP).sum() - count) / 2):
        return 0
    places = places[0][jumps > _JUMP], places[1][jumps > _JUMP]
    adjoining, apart = (
        sheet.around(at, places, ring).mean() for ring in (sheet.ring(1, 1), sheet.ring(5, 7))
    )
    leeway = _ADJOINING + np.sqrt(apart / count)
    is_scattered = adjoining < apart + leeway and apart < 1.5 * at.mean() + leeway
    return max(float(apart), count / at.size) if is_scattered else 0


def _in_clusters(sheet: Sheet, at: np.ndarray, density: float) -> np.ndarray:
    """Where more pixels have the value than chance would bring together."""
    clusters = np.zeros_like(at)
    for window in (sheet.square(3), sheet.square(7)):
        size = window[0] * window[1]
        tails = bdtrc(np.arange(size), size - 1, density)  # the chance of more than so many
        most = 1 + np.argmax(tails <= _CHANCE_CLUSTERS / max(at.size * density, 1))
        shares = ndimage.uniform_filter(at.astype(np.float32), window, mode="constant")
        clusters |= at & (shares * size > most + 0.5)
    return ndimage.binary_dilation(clusters, np.ones(sheet.square(3), bool), iterations=2, mask=at)
