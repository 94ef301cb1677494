"""The arguments of `GaussianNoise`, from numbers, arrays or files."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..errors.checks import size_text
from ..fields.arrays import as_floats
from ..fields.geometry import Geometry
from ..fields.plane import PLANE
from ..formats import read_array
from ..formats.covariances import read_covariances
from ..formats.maps import split_selector
from .pixel_covariance import PixelCovariance

_MEANINGS = {"sigma": "a standard deviation", "variance": "σ²", "weight": "1/σ²"}
_LONGEST_LIST = 16  # more values are kept as a map of one row, until the image shows what they are


def read_level(name: str, value: Any) -> np.ndarray:
    """σ as (1 or C, 1, 1) or a map, from `sigma`, `variance` or `weight`. A weight of zero gives infinity."""
    if isinstance(value, str | Path):
        if not Path(split_selector(value)[0]).is_file():
            choices = 'a number, a map\'s file or "auto"' if name == "sigma" else "a number or a map's file"
            raise InputError(f"{name} is {str(value)!r}, which is no file. Give {choices}.")
        value = read_array(Path(value))
    level = as_floats(value, name)
    is_map = level.ndim > 1 or level.size > _LONGEST_LIST
    level = PLANE.arrange(np.atleast_2d(level), f"The {name} map") if is_map else level.reshape(-1, 1, 1)
    if isinstance(value, bool) or np.isnan(level).all() or (np.isnan(level).any() and not is_map):
        raise InputError(f"{name} must be finite. Give {_MEANINGS[name]} of the noise, in the image's units.")
    if is_map and (level > 0).any():
        level = np.where(level < 0, np.nan, level)  # a placeholder, which only bad pixels may have
    if (lowest := np.nanmin(level)) < 0:
        raise InputError(f"{name} is negative ({lowest:g}). Give {_MEANINGS[name]}, which is 0 or more.")
    if name != "weight":
        return level if name == "sigma" else np.sqrt(level)
    if not (level > 0).any(axis=(1, 2)).all():
        raise InputError("weight is zero everywhere in a channel, which leaves no good pixel. Give 1/σ².")
    with np.errstate(divide="ignore"):
        return level**-0.5


def level_for(level: np.ndarray, geometry: Geometry, shape: tuple[int, int, int], name: str) -> np.ndarray:
    """What `read_level` gave, for fields of that geometry and shape."""
    if level.shape == (1, 1, shape[0]) and shape[0] != shape[1] * shape[2]:
        if not np.isfinite(level).all():
            raise InputError(f"{name} leaves a channel without a level. Give {_MEANINGS[name]} for each.")
        return level.reshape(-1, 1, 1)
    if level.shape[1:] == (1, 1) or geometry.axes == 2:
        return level
    return geometry.arrange(level.reshape(-1, level.shape[2]), f"The {name} map")


def read_covariance(covariance: Any) -> tuple[tuple[np.ndarray, np.ndarray] | PixelCovariance, str | None]:
    """The sources and the mixing of one matrix, or else maps; and the geometry that their file declares."""
    is_file = isinstance(covariance, str | Path)
    values, order = read_covariances(covariance) if is_file else (covariance, None)
    values = as_floats(values, "covariance")
    if values.ndim in (3, 4) and values.shape[0] == values.shape[1] and values.size:
        return PixelCovariance.of(values, is_stokes=order is not None), order
    return _sources_and_mixing(values), None


def _sources_and_mixing(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The σ of independent sources, (C, 1, 1), and the matrix that mixes them into the channels."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size or np.isnan(matrix).any():
        raise InputError(
            f"covariance has the shape {size_text(matrix.shape) or 'of a number'}, or is not finite. "
            "Give a C×C matrix of numbers for C channels, or maps of (C, C, …pixels)."
        )
    # As correlations, since the channels may have any units.
    sigma = np.sqrt(np.abs(matrix.diagonal()))
    sigma = np.where(sigma > 0, sigma, sigma.max() or 1)
    correlation = matrix / sigma / sigma[:, None]
    variances, axes = np.linalg.eigh(correlation)
    if np.abs(correlation - correlation.T).max() > 1e-4 or variances[0] < -1e-3:
        raise InputError(
            "covariance is not symmetric, or has a negative eigenvalue, so no noise has it. "
            "Give E[εᵢεⱼ] for every two channels."
        )
    variances = np.where(variances > 1e-12, variances, 0)
    return np.sqrt(variances[::-1])[:, None, None], sigma[:, None] * axes[:, ::-1]
