"""Brings another exposure to the grid, the level and the scale of y. Each is changed only on evidence."""

from dataclasses import dataclass

import numpy as np

from .difference import compare
from .gains import FEWEST_BLOCKS, gain_and_offset, slope_between
from .geometry import Geometry
from .shifts import find_shift, seen_after, shifted_back

_MOST_CHANNELS = 3  # that are searched for a shift and a misfit
_SATURATED = 1e-3  # the share of the pixels at the highest value
_NOISIER = 3  # a ratio of variances: beyond it, the plain mean of two would be noisier than y
_BLANK = "is left out, since it is blank"
_UNMATCHED = (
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
    live = [channel for channel, plane in enumerate(first) if _varies(plane)]
    varies = [channel for channel in live if _varies(other[channel])]
    if not varies:
        return Match(other, seen, 0.0, (_BLANK,)) if live else Match(other, seen, 1.0, ())
    shown, saturated = _most_structured(first, varies, geometry), _saturated(other[varies])
    both = (geometry.filled(each[shown]) for each in (first, other))
    shift = find_shift(*both) if geometry.has_rows else None
    if shift is not None and shift.any():
        seen = seen_after(~np.isnan(other[~np.isnan(first).all((1, 2))]).any(0, keepdims=True), shift)
        saturated = seen & ~seen_after(~saturated, shift)
        other = np.where(seen, shifted_back(geometry.filled(other), shift), np.nan)
        findings.append(_shift_in_words(shift, geometry))
    usable = np.where(saturated | _saturated(first[varies]), np.nan, first)
    other, levels = _levelled(usable, other, varies, geometry)
    seen = seen & ~saturated if levels else seen
    difference = compare(first[shown], np.where(seen, other[shown], np.nan), geometry)
    if difference.holds_the_scene:
        return Match(other, seen, 0.0, (_UNMATCHED,))
    is_noisier = difference.noise_ratio > _NOISIER
    findings += levels
    findings += [f"is {difference.noise_ratio**0.5:.2g} times as noisy, and weighs less"] * is_noisier
    findings += [_UNLIKE] * difference.is_most_of_the_image
    weight = 1 / difference.noise_ratio if is_noisier else 1.0
    return Match(other, np.ones((1, 1, 1), bool) if seen.all() else seen, weight, tuple(findings))


def _levelled(
    first: np.ndarray, other: np.ndarray, channels: list[int], geometry: Geometry
) -> tuple[np.ndarray, list[str]]:
    """`other` on the scale of `first`, and in words how it differed."""
    other, gain, offset, has_slope = other.copy(), np.ones(len(first)), np.zeros(len(first)), False
    for channel in channels:
        if geometry.has_rows and (slope := slope_between(first[channel], other[channel])) is not None:
            other[channel], has_slope = other[channel] - slope, True
        gain[channel], offset[channel] = gain_and_offset(first[channel], other[channel])
        other[channel] = (other[channel] - offset[channel]) / gain[channel]
    findings = [f"has a gain of {_listed(gain)}"] * bool((gain != 1).any())
    findings += [f"has an offset of {_listed(offset)}"] * bool(offset.any())
    return other, findings + ["has a sloping background"] * has_slope


def _varies(plane: np.ndarray) -> bool:
    values = plane[~np.isnan(plane)]
    return len(values) >= FEWEST_BLOCKS and values.min() < values.max()


def _most_structured(planes: np.ndarray, channels: list[int], geometry: Geometry) -> list[int]:
    """Many of a cube's channels may hold noise alone, and would hide what the others show."""
    if len(channels) == 1:
        return channels
    blurred = (geometry.blur(geometry.filled(planes[[each]])).var() for each in channels)
    smooth = np.fromiter(blurred, float) / np.nanvar(planes[channels], (1, 2))
    best = np.argsort(smooth)[-_MOST_CHANNELS:]
    return [channels[index] for index in best if smooth[index] >= smooth.max() / 2]


def _saturated(planes: np.ndarray) -> np.ndarray:
    """Where a channel has its highest value, if more pixels have that than the next: unlike a few counts."""
    saturated = np.zeros((1, *planes.shape[1:]), bool)
    for plane in planes:
        at_the_top = plane == np.nanmax(plane)
        beside = np.sum(plane == np.nanmax(plane[~at_the_top]))
        saturated |= at_the_top & (at_the_top.sum() > max(8, _SATURATED * plane.size, beside))
    return saturated


def _shift_in_words(shift: np.ndarray, geometry: Geometry) -> str:
    if geometry.dimensions == 1:
        return f"is late by {shift[1]:g} samples"
    return f"is shifted by {shift[0]:g} rows and {shift[1]:g} columns"


def _listed(values: np.ndarray) -> str:
    return ", ".join(f"{value:.4g}" for value in values[:4]) + ", …" * (len(values) > 4)
