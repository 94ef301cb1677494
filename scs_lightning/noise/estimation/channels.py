"""The covariance between channels, as independent sources and their mixing."""

from typing import NamedTuple

import numpy as np

from .patches import Patches

_MOST_CHANNELS = 16  # beyond this, the patches are too few for a covariance
_LEAST_CORRELATION = 0.2  # a weaker one changes the variance along any axis of two channels by under a fifth
_FLAT_SHARE = 0.2  # of the patches; tuned on the cameras of docs/quality.md
_SIGNIFICANCE = 5  # standard errors of a correlation


class ColourAxes(NamedTuple):
    """What the flattest patches of several channels have in common."""

    mixing: np.ndarray  # (channel, source), strongest source first
    correlation: float  # the strongest between two channels' fine detail; zero if it may be chance
    own_variance: np.ndarray  # of each channel's finest detail, what it does not share with the others
    own_share: np.ndarray  # the same, as a share of that detail

    def are_mixed(self, pure: bool) -> bool:
        return self.correlation >= _LEAST_CORRELATION / (4 if pure else 1)


def find_axes(
    planes: np.ndarray, scale: np.ndarray, clipped: np.ndarray | None, pure: bool
) -> ColourAxes | None:
    """Of (draws, C, H, W). None if the channels are too few or too many, or the patches too few."""
    if not 1 < planes.shape[1] <= _MOST_CHANNELS:
        return None
    shares = [None] * planes.shape[1] if clipped is None else clipped
    by_channel = zip(planes.swapaxes(0, 1), shares, strict=True)
    each = [Patches(plane, 8, 10_000, share) for plane, share in by_channel]
    usable, first = np.all([patches.usable for patches in each], axis=0), each[0]
    if usable.sum() < first.least:
        return None
    coefficients = np.stack([patches.coefficients[:, usable] for patches in each])
    halves = first.flattest(np.square(coefficients).mean((0, 1)), 1 if pure else _FLAT_SHARE)
    found = []
    for band in (first.band(0.45), first.band(0.36), first.band(0.2), first.band(0, 0.13)):
        parts = [coefficients[:, :, rows][..., half & band].reshape(len(each), -1) for half, rows in halves]
        values = np.concatenate(parts, 1).astype(np.float64)
        count = values.shape[1]
        found.append((values @ values.T / count, _SIGNIFICANCE * np.sqrt(first.overlap / count)))
    finest, (fine, by_chance), (middle, _), (coarse, _) = found
    correlation = float(np.abs(_correlations(fine)).max())
    # Channels of a like spread are taken to share their units.
    weights = scale / scale.mean() if scale.max() < 10 * scale.min() else np.ones_like(scale)
    middle, coarse = (np.outer(weights, weights) * each for each in (middle, coarse))
    # A camera's brightness noise is fine and its colour noise coarse, so each has the say on its own axes.
    axes = np.linalg.eigh(middle)[1][:, ::-1]
    rest = axes[:, 1:]
    rest = rest @ np.linalg.eigh(rest.T @ (middle if pure else coarse) @ rest)[1][:, ::-1]
    own = _own_share(*finest)
    return ColourAxes(
        np.column_stack([axes[:, 0], rest]) / weights[:, None],
        correlation * (correlation >= by_chance),
        own * finest[0].diagonal(),
        own,
    )


def _correlations(covariance: np.ndarray) -> np.ndarray:
    """With zeros on the diagonal."""
    variance = covariance.diagonal()
    return (covariance - np.diag(variance)) / np.sqrt(np.outer(variance, variance) + 1e-60)


def _own_share(covariance: np.ndarray, by_chance: float) -> np.ndarray:
    """By Spearman's one common factor: channel c shares r_ca r_cb / r_ab, for any two others a and b."""
    correlations, own = _correlations(covariance), np.ones(len(covariance))
    for channel, row in enumerate(correlations):
        others = np.delete(np.delete(correlations, channel, 0), channel, 1)
        if np.abs(others).max() > by_chance:
            row = np.delete(row, channel)
            own[channel] -= row @ others @ row / np.sum(others**2)
    # A gain of a few per cent between two channels can mimic the last of it.
    return own.clip(0.005, 1)
