"""Brings another exposure to the grid, the level and the scale of y. Each is changed only on evidence."""

from dataclasses import dataclass

import numpy as np

from .difference import compare
from .geometry import Geometry
from .shifts import find_shift, seen_after, shifted_back

_SIGNIFICANCE = 4
_FEWEST_BLOCKS, _MOST_INDEPENDENT = 48, 1000  # neighbouring blocks may share their noise
_ALIKE = 0.5  # a correlation: under it, two exposures say nothing of their gain
_SATURATED = 1e-3  # the share of the pixels at the highest value
_NOISIER = 3  # a ratio of variances: beyond it, the plain mean of two would be noisier than y
_LEFT_OUT = (
    "is left out, since no shift, gain and offset match it: it may be turned, warped or blurred, or show "
    "something else"
)
_UNLIKE = "has little in common with the image, so most of the image is taken for noise"


@dataclass(frozen=True)
class Match:
    """A repeat as y would have seen it."""

    planes: np.ndarray  # (C, H, W), with NaN at bad pixels
    seen: np.ndarray  # (1, H, W) or (1, 1, 1): false where it adds nothing, as beyond its edge
    weight: float  # y's is one. Zero if it cannot be matched.
    findings: tuple[str, ...]


def match(first: np.ndarray, other: np.ndarray, geometry: Geometry) -> Match:
    """Both are (C, H, W), with NaN at bad pixels."""
    seen, findings = np.ones((1, 1, 1), bool), []
    varies = [c for c in range(len(first)) if all(_varies(each[c]) for each in (first, other))]
    if not varies:
        return Match(other, seen, 1.0, ())
    saturated = _saturated(other[varies])
    if geometry.has_rows:
        shift = find_shift(*(geometry.filled(each[varies]) for each in (first, other)))
        if shift is not None and shift.any():
            seen = seen_after(~np.isnan(other[varies]).any(0, keepdims=True), shift)
            saturated = seen & ~seen_after(~saturated, shift)
            other = np.where(seen, shifted_back(geometry.filled(other), shift), np.nan)
            findings.append(_shift_in_words(shift, geometry))
    usable = ~(saturated | _saturated(first[varies]))[0]
    gain, offset = np.ones(len(first)), np.zeros(len(first))
    for channel in varies:
        gain[channel], offset[channel] = _gain_and_offset(
            np.where(usable, first[channel], np.nan), other[channel]
        )
    if (gain != 1).any() or offset.any():
        other, seen = (other - offset[:, None, None]) / gain[:, None, None], seen & ~saturated
        findings += [f"has a gain of {_listed(gain)}"] * bool((gain != 1).any())
        findings += [f"has an offset of {_listed(offset)}"] * bool(offset.any())
    difference = compare(first[varies], np.where(seen, other, np.nan)[varies], geometry)
    if difference.holds_the_scene:
        return Match(other, seen, 0.0, (_LEFT_OUT,))
    is_noisier = difference.noise_ratio > _NOISIER
    findings += [f"is {difference.noise_ratio**0.5:.2g} times as noisy, and weighs less"] * is_noisier
    findings += [_UNLIKE] * difference.is_most_of_the_image
    weight = 1 / difference.noise_ratio if is_noisier else 1.0
    return Match(other, np.ones((1, 1, 1), bool) if seen.all() else seen, weight, tuple(findings))


def _varies(plane: np.ndarray) -> bool:
    values = plane[~np.isnan(plane)]
    return len(values) >= _FEWEST_BLOCKS and values.min() < values.max()


def _saturated(planes: np.ndarray) -> np.ndarray:
    at_the_top = planes == np.nanmax(planes, (1, 2), keepdims=True)
    is_pile = at_the_top.sum((1, 2), keepdims=True) > max(8, _SATURATED * planes[0].size)
    return (at_the_top & is_pile).any(0, keepdims=True)


def _gain_and_offset(first: np.ndarray, other: np.ndarray) -> tuple[float, float]:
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


def _block_means(pair: np.ndarray) -> list[np.ndarray]:
    """Of (2, H, W): (2, blocks) for ever larger blocks, over the pixels that are good in both."""
    good = ~np.isnan(pair).any(0, keepdims=True)
    sums, scales = np.concatenate([np.where(good, pair, 0), good]), []
    while np.count_nonzero(full := sums[2] > 0.5 * sums[2].max()) >= _FEWEST_BLOCKS:
        scales.append(sums[:2, full] / sums[2, full])
        rows, columns = sums.shape[1:]
        down, across = (2, 2) if rows > 1 and columns > 1 else (min(rows, 4), min(columns, 4))
        sums = sums[:, : rows - rows % down, : columns - columns % across]
        sums = sums.reshape(3, rows // down, down, columns // across, across).sum((2, 4))
    return scales


def _shift_in_words(shift: np.ndarray, geometry: Geometry) -> str:
    if geometry.dimensions == 1:
        return f"is late by {shift[1]:g} samples"
    return f"is shifted by {shift[0]:g} rows and {shift[1]:g} columns"


def _listed(values: np.ndarray) -> str:
    return ", ".join(f"{value:.4g}" for value in values[:4]) + ", …" * (len(values) > 4)
