"""Under a known noise N, the map (RᴴN⁻¹R)⁻¹ RᴴN⁻¹ y has all that the bands say of the signal.

R is each band's response, over that of the sharpest beam. So the map has that beam, and a known noise.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ..fields.observation import Observation
from ..noise.base import NoisePart
from ..noise.covariance import Covariance
from ..noise.derived import MappedPart
from ..noise.gaussian_model import GaussianModel
from ..noise.sampler import Sampler
from .grid import BandGrid

_RIDGE = 1e-9  # of the noise's mean variance: one component in all bands makes N singular
_DRAWS, _NOISE_VALUES = (8, 32), 2**23  # that measure the covariance of a noise without a closed form
# Times the noise's variance, which one draw of a steep noise may double; and of the band's own.
_MISFIT, _AT_EDGES = 3.0, 0.01
_VALUES_AT_ONCE = 2**22  # bounds the memory

Left = list[GaussianModel | NoisePart]
"""The noise of the combined map, in the signal's units."""


def is_white(sampler: Sampler) -> bool:
    return sampler.covariance is not None and all(term.power is None for term in sampler.terms)


def by_pixel(sampler: Sampler, grid: BandGrid) -> tuple[np.ndarray, Left]:
    """For white noise and one beam. Each pixel has its own weights, and takes the bands that it has."""
    observation = sampler.observation
    seen = torch.ones(len(grid.mixing), 1, 1) if observation.good is None else observation.good.double()
    sources = [(_mixing(term) * seen[:, None], term.level.double().square()) for term in sampler.terms]
    sources.append(
        (torch.eye(len(seen))[..., None, None], 1 - seen)
    )  # a band has no part in a pixel that it lacks
    response = grid.mixing[:, None, None] * seen
    weights = _weights(sources, response).real.where(response.any(0), torch.nan)
    planes = sampler.observed.double() + torch.from_numpy(observation.offset / observation.scale)
    variance = sum(_passed(weights, *source).sum(0, keepdim=True) for source in sources)
    level = grid.unit * np.sqrt(np.asarray(variance))
    if np.nanmax(level) <= (1 + 1e-6) * np.nanmin(level):
        level = np.full((1, 1, 1), np.nanmax(level))
    return grid.unit * (weights * planes).sum(0, keepdim=True).numpy(), [GaussianModel(level)]


def by_mode(sampler: Sampler, grid: BandGrid) -> tuple[np.ndarray, Left]:
    """For any noise. The weights follow its spectrum, and take its level as the mean over the field."""
    observation, (sampled, gaussian) = sampler.observation, sampler.by_kind()
    terms = [] if gaussian is None else gaussian.terms
    sources = [_at_modes(term, grid) for term in terms]
    weights = _weights(sources + ([] if sampled is None else [_measured(sampled, grid)]), _response(grid))
    combine = partial(grid.combined, weights.to(torch.complex64))
    left: Left = []
    for is_map in (False, True):
        alike = [(term, source) for term, source in zip(terms, sources, strict=True) if term.is_map == is_map]
        left += [_left_of(alike, weights, grid, observation)] if alike else []
    for part in () if sampled is None else sampled.model.parts:
        left.append(MappedPart(part.source, part.geometry, (1, *part.shape[1:]), inner=part, linear=combine))
    return grid.as_planes(
        combine(torch.from_numpy(observation.planes(sampler.observed)), has_signal=True)
    ), left


def worst_misfit(sampler: Sampler, grid: BandGrid, combined: np.ndarray) -> tuple[int, float] | None:
    """A band that has clearly more than its noise without the combined map, and by what factor."""
    signal = torch.from_numpy(np.nan_to_num((combined - np.nanmean(combined)) / grid.unit)).float()
    spectra = grid.bins.transform(grid.pad(signal.expand_as(sampler.observed)))
    rest = (
        sampler.observed - sampler.mean - grid.crop(grid.bins.inverse(spectra * _response(grid).to(spectra)))
    )
    variances = rest[:, grid.crop(grid.real)].var(1)
    excess = variances / (_MISFIT * sampler.variance + _AT_EDGES)
    band = int(excess.argmax())
    return (band, float((variances / sampler.variance)[band].sqrt())) if excess[band] > 1 else None


def _sharpest_gain(grid: BandGrid) -> Tensor:
    return grid.gains[0] if len(grid.gains) == 1 else grid.gains[grid.mixing != 0].abs().amax(0)


def _response(grid: BandGrid) -> Tensor:
    sharpest = _sharpest_gain(grid)
    ratios = (grid.gains / sharpest).where(sharpest.abs() > 1e-30, 1)
    return grid.mixing[:, None, None] * ratios


Sources = tuple[Tensor, Tensor]
"""A mixing of (channel, source, …), and the variance of each source, (source, …)."""


def _mixing(term: Covariance) -> Tensor:
    return (torch.eye(len(term.level)) if term.mixing is None else term.mixing).double()[..., None, None]


def _at_modes(term: Covariance, grid: BandGrid) -> Sources:
    variance = term.level.double().square().mean((1, 2), keepdim=True)
    return _mixing(term), variance if term.power is None else variance * grid.bins.of_power(term.power)


def _measured(sampler: Sampler, grid: BandGrid) -> Sources:
    """The root of the draws' covariance in each ring."""
    bins, channels = grid.bins, len(grid.mixing)
    count = int(np.clip(_NOISE_VALUES // sampler.observed.numel(), *_DRAWS))
    products = np.zeros((bins.rings, channels, channels))
    generator = sampler.generator("bands")
    for _ in range(count):
        draw = sampler.draw(1, generator)[0] - sampler.mean
        products += grid.ring_covariances(grid.spectra(draw, has_signal=False)) / count
    variances, axes = np.linalg.eigh(products)
    roots = axes * np.sqrt(variances.clip(0))[:, None] @ axes.swapaxes(1, 2)
    return grid.at_modes(roots).double(), torch.ones(channels, 1, 1)


def _weights(sources: list[Sources], response: Tensor) -> Tensor:
    """(C, …), which multiply the bands."""
    channels = len(response)
    shape = torch.broadcast_shapes(
        response.shape[1:], *(each.shape[-2:] for pair in sources for each in pair)
    )
    size, solved = max(1, _VALUES_AT_ONCE // (channels**2 * shape[0])), []
    for columns in (slice(first, first + size) for first in range(0, shape[1], size)):

        def cut(values: Tensor, columns: slice = columns) -> Tensor:
            return values.expand(*values.shape[:-2], *shape)[..., columns].movedim((-2, -1), (0, 1))

        roots = [cut(mixing) * cut(variance).sqrt()[..., None, :] for mixing, variance in sources]
        covariance = sum((each @ each.mT for each in roots), torch.zeros(()))
        ridge = _RIDGE * covariance.diagonal(0, -2, -1).mean(-1)[..., None, None] + 1e-30
        parts = torch.view_as_real(cut(response).to(torch.complex128))
        solved.append(
            torch.view_as_complex(
                torch.linalg.solve(covariance + ridge * torch.eye(channels), parts).contiguous()
            )
        )
    weights = torch.cat(solved, 1).movedim(-1, 0).conj()
    return weights / (weights * response).sum(0).real


def _passed(weights: Tensor, mixing: Tensor, variance: Tensor) -> Tensor:
    """The variance that each source gives the combined map."""
    return (weights[:, None] * mixing).sum(0).abs().square() * variance


def _left_of(
    terms: list[tuple[Covariance, Sources]], weights: Tensor, grid: BandGrid, observation: Observation
) -> GaussianModel:
    """Exact for even levels. Maps of σ become their mean, each weighed by what is left of its source."""
    power, variance = torch.zeros(()), torch.zeros(())
    for term, source in terms:
        passed, squares = (
            grid.bins.as_power(_passed(weights, *source), observation.shape[1:]),
            term.level.square(),
        )
        unevenness = squares / squares.mean((1, 2), keepdim=True).clamp_min(1e-30)
        power = power + passed.sum(0, keepdim=True)
        variance = variance + (passed.mean((1, 2), keepdim=True) * unevenness).sum(0, keepdim=True)
    shape = (power + 1e-60) / (power.mean() + 1e-60)
    model = GaussianModel(grid.unit * variance.sqrt().numpy())
    return (
        replace(model, power=shape.float().numpy(), traits=("correlated",)) if shape.std() > 1e-3 else model
    )
