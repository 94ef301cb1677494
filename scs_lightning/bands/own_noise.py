"""What an internal combination leaves of the noise, judged from the bands alone.

Whatever is on the sky is in several bands, and an instrument's noise is in one. So in each ring of modes,
each band's own noise is at most what the others cannot predict of it, scaled to leave a covariance
(Jöreskog's image factor analysis). That bound is the noise if the bands have two directions that hold nothing
else. If not, only the level of the finer rings is sure, since an instrument's noise does not fall with scale.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..fields.arrays import squared
from ..noise.derived import gaussian_like
from ..noise.gaussian_model import Doubt, GaussianModel
from ..noise.streams import new_generator
from .grid import BandGrid
from .ilc import InternalCombination

_ALIKE = 0.3, 0.6  # the least eigenvalue over the next, from where it is not noise to where it surely is
# The error bars allow for so many times the sure noise and the rest of the bound: faint components stay too.
_BESIDE_THE_SURE, _BESIDE_THE_REST = 1.4, 2.0
_UNRESOLVED, _MATTERS = 4.0, 0.15  # that over the sure noise, and over the map's power, that draw a warning
_OF_THE_SLOPES = 0.6  # the share of their error that counts; tuned on the first seeds of docs/calibration.md
_POWER_ERROR = 0.15
_DRAWS, _FEWEST_MODES = 4, 200


def noise_left(grid: BandGrid, combination: InternalCombination, combined: Tensor) -> GaussianModel:
    """Of the (1, H, W) that the combination made, in the user's units."""
    bins, quiet, generator = grid.bins, combination.quiet(), new_generator(0, "bands")
    planes = bins.inverse(combination.spectra)
    planes = planes - (planes * quiet).sum((1, 2), keepdim=True) / quiet.sum()
    covariances = grid.ring_covariances(bins.transform(planes * quiet / quiet.square().mean().sqrt()))
    passed = np.stack([_by_ring(grid, squared(each))[:, 0] for each in combination.equalising], 1).clip(1e-30)
    bound, sure = _own_noise(covariances, passed)

    def drawn(power: Tensor) -> Tensor:
        return bins.transform(torch.randn(len(power), *bins.shape, generator=generator)) * power.sqrt()

    def left(own: np.ndarray) -> Tensor:
        power = torch.stack([bins.at_modes(np.log(each[:, None] + 1e-30)).exp() for each in own.T])
        return torch.stack([combination(drawn(power)) for _ in range(_DRAWS)])

    def ring_power(fields: Tensor) -> np.ndarray:
        """Of independent fields, from their sum."""
        laid = grid.lay(fields[:, 0].mean(0).expand_as(grid.crop(planes)))[0] * len(fields) ** 0.5
        return _by_ring(grid, squared(bins.transform(laid)))

    least, whole = left(sure), ring_power(combined[None])
    most = left(_BESIDE_THE_SURE * sure + _BESIDE_THE_REST * (bound - sure))
    by_chance = _OF_THE_SLOPES * combination.chance * bins.at_modes(np.log(whole + 1e-30)).exp()
    removed = torch.stack([grid.crop(bins.inverse(drawn(by_chance[None]))) for _ in range(_DRAWS)])
    unresolved = ring_power(most) > np.maximum(_UNRESOLVED * ring_power(least), _MATTERS * whole)
    is_short = (unresolved[:, 0] & (bins.modes.sum(1) > _FEWEST_MODES)).sum() >= 4  # an octave
    model, alternative = (
        gaussian_like(np.stack([grid.as_planes(grid.unit * each.double()) for each in draws]), grid.geometry)
        for draws in (least, most + removed)
    )
    doubt = Doubt.FEW_BANDS if is_short else Doubt.BANDS
    return replace(model, alternative=alternative, uncertainty=_POWER_ERROR, doubt=doubt)


def _by_ring(grid: BandGrid, values: Tensor) -> np.ndarray:
    return grid.bins.by_ring(grid.bins.mean(values))


def _own_noise(covariances: np.ndarray, passed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(rings, C): the bound, and what is sure. `passed` is the gain in power that each band has had."""
    sigma = np.sqrt(covariances.diagonal(0, 1, 2).clip(1e-60))
    correlations = covariances / sigma[:, None] / sigma[..., None] + 1e-12 * np.eye(sigma.shape[1])
    unique = 1 / np.linalg.inv(correlations).diagonal(0, 1, 2).clip(1e-12)
    values = np.linalg.eigvalsh(correlations / np.sqrt(unique[:, None] * unique[..., None])).clip(1e-12)
    bound = values[:, :1] * unique * sigma**2
    believed = np.interp(values[:, :1] / values[:, 1:2], _ALIKE, (0, 1)) * bound
    return bound, np.minimum(bound, np.maximum.accumulate(believed / passed) * passed)
