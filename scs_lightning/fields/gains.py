"""The gain, the offset and the slope by which one exposure's values differ from another's."""

import numpy as np
import torch

from .gaps import TiltRemover
from .plane import PLANE

FEWEST_BLOCKS = 48
_MOST_INDEPENDENT = 1000  # blocks: neighbouring ones may share their noise
_SIGNIFICANCE = 4
_ALIKE = 0.5  # a correlation: under it, two exposures say nothing of their gain
_STEEP = 6  # a slope's variance over that of all else on the largest blocks; red noise seldom reaches it


def gain_and_offset(first: np.ndarray, other: np.ndarray) -> tuple[float, float]:
    """other = gain × first + offset, on the size of block where the two are most alike.

    Noise in both makes the two regressions differ. The gain lies between them, so it is one if that does.
    """
    scales = [pair for pair in _block_means(np.stack([first, other])) if pair.std(1).all()]
    if not scales:
        return 1.0, 0.0
    correlations = [np.corrcoef(pair)[0, 1] for pair in scales]
    best = int(np.argmax(correlations))
    pair, correlation, gain = scales[best], min(float(correlations[best]), 1.0), 1.0
    if correlation > _ALIKE:
        ratio = float(pair[1].std() / pair[0].std())
        scatter = np.sqrt((1 - correlation**2) / min(pair.shape[1], _MOST_INDEPENDENT)) / correlation
        gain = ratio if abs(np.log(ratio)) > _SIGNIFICANCE * scatter - np.log(correlation) else 1.0
    offset, coarsest = float(np.nanmean(other - gain * first)), scales[-1][1] - gain * scales[-1][0]
    is_clear = gain != 1 or abs(offset) > _SIGNIFICANCE * coarsest.std() / np.sqrt(len(coarsest))
    return gain, offset if is_clear else 0.0


def slope_between(first: np.ndarray, other: np.ndarray) -> np.ndarray | None:
    """The plane without a mean that `other` has beyond `first`, if little else differs at large scales."""
    good = ~np.isnan(first + other)
    if good.sum() < FEWEST_BLOCKS:
        return None
    pair = np.where(good, np.stack([first, other]), np.nan)
    level = TiltRemover((good.shape[0], good.shape[1]), torch.from_numpy(good)[None])
    levelled = level(torch.from_numpy(pair)[:, None])[:, 0].numpy()
    gain, _ = gain_and_offset(*levelled)  # on these, since a slope would sway it
    slope, rest = (each[1] - gain * each[0] for each in (pair - levelled, levelled))
    scales = _block_means(np.stack([slope, rest]))
    if not (scales and scales[-1][0].var() > _STEEP * scales[-1][1].var()):
        return None
    return PLANE.filled(slope[None])[0]


def _block_means(pair: np.ndarray) -> list[np.ndarray]:
    """Of (2, H, W): (2, blocks) for ever larger blocks, over the pixels that are good in both."""
    good = ~np.isnan(pair).any(0, keepdims=True)
    sums, scales = np.concatenate([np.where(good, pair, 0), good]), []
    while np.count_nonzero(full := sums[2] > 0.5 * sums[2].max()) >= FEWEST_BLOCKS:
        scales.append(sums[:2, full] / sums[2, full])
        rows, columns = sums.shape[1:]
        down, across = (2, 2) if rows > 1 and columns > 1 else (min(rows, 4), min(columns, 4))
        sums = sums[:, : rows - rows % down, : columns - columns % across]
        sums = sums.reshape(3, rows // down, down, columns // across, across).sum((2, 4))
    return scales
