"""The covariance between channels, as independent sources and their mixing."""

import numpy as np

from .patches import Patches

_MOST_CHANNELS = 16
_LEAST_CORRELATION = 0.2
_FLAT_SHARE = 0.2


def find_mixing(
    planes: np.ndarray,
    scale: np.ndarray,
    clipped: np.ndarray | None,
    pure: bool,
    least: float = _LEAST_CORRELATION,
) -> np.ndarray | None:
    """(channel, source) for (draws, C, H, W), strongest source first. None if they look independent."""
    if not 1 < planes.shape[1] <= _MOST_CHANNELS:
        return None
    clipped = None if clipped is None else clipped.max(0)
    each = [Patches(plane, 8, 10_000, clipped, 0.05) for plane in planes.swapaxes(0, 1)]
    usable, first = np.all([patches.usable for patches in each], axis=0), each[0]
    if usable.sum() < first.least:
        return None
    coefficients = np.stack([patches.coefficients[:, usable] for patches in each])
    halves = first.flattest(np.square(coefficients).mean((0, 1)), 1 if pure else _FLAT_SHARE)
    found = []
    for band in (first.band(0.36), first.band(0.2), first.band(0, 0.13)):
        parts = [coefficients[:, :, rows][..., half & band].reshape(len(each), -1) for half, rows in halves]
        values = np.concatenate(parts, 1).astype(np.float64)
        found.append((values @ values.T / values.shape[1], values.shape[1] / first.overlap))
    (fine, count), (middle, _), (coarse, _) = found
    correlation = fine / np.sqrt(np.outer(fine.diagonal(), fine.diagonal()) + 1e-60) - np.eye(len(fine))
    least = max(least / (4 if pure else 1), 5 / np.sqrt(count))
    if np.abs(correlation).max() < least:
        return None
    # Channels of a like spread are taken to share their units.
    weights = scale / scale.mean() if scale.max() < 10 * scale.min() else np.ones_like(scale)
    middle, coarse = (np.outer(weights, weights) * each for each in (middle, coarse))
    # A camera's brightness noise is fine and its colour noise coarse, so each has the say on its own axes.
    axes = np.linalg.eigh(middle)[1][:, ::-1]
    rest = axes[:, 1:]
    rest = rest @ np.linalg.eigh(rest.T @ (middle if pure else coarse) @ rest)[1][:, ::-1]
    return np.column_stack([axes[:, 0], rest]) / weights[:, None]
