"""With no noise given: the needlet ILC of Delabrouille et al. (2009), with its weights shrunk.

Differences between bands hold no signal. So in each octave, the reference band is regressed on them, and
what they explain is taken away: first over the whole field, and then in ever smaller neighbourhoods. A
regression also removes signal by chance. So each step is shrunk as far as chance explains it, and a
neighbourhood gets weights of its own only where the other components call for them.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..fields.arrays import squared
from .grid import BandGrid

_LEAST_RATIO = 1e-2  # of a band's beam to the reference's: below it, the band fades out
_CHANCE = 4.0  # times the fall in variance that chance gives on average
_LIKELY_SLOPE = 0.7  # a prior on each step: under a bright signal, chance alone gives far larger ones
_FEWEST_MODES = 40  # in a neighbourhood
_CELLS = {1: 14, 2: 28}  # that `Geometry.blur` averages over, on a line and on a surface
_FEWEST_CELLS = 190  # in the whole field, which is nside 4
_RIDGE = 1e-9


class _Octave(NamedTuple):
    window: Tensor
    slopes: Tensor  # (C − 1, …) on the grid
    chance: float  # the mean square of the error that uncertain slopes give, over the signal's


class InternalCombination:
    """Attributes: `reference`, the sharpest band that sees the signal. The combined map has its beam."""

    def __init__(self, grid: BandGrid, bands: Tensor) -> None:
        self._grid, bins, mixing = grid, grid.bins, grid.mixing.float()
        gains = grid.gains.expand(len(mixing), -1, -1)
        sharpness = bins.average(squared(gains)) * (mixing != 0)
        self.reference = int((mixing.abs() * (sharpness == sharpness.max())).argmax())
        self._others = [band for band in range(len(mixing)) if band != self.reference]
        ratios = (grid.gains / gains[self.reference]).where(gains[self.reference].abs() > 1e-30, 1)
        self.equalising = ratios.conj() / (squared(ratios) + _LEAST_RATIO**2) * (1 + _LEAST_RATIO**2)
        self._response = mixing[:, None, None] * (ratios * self.equalising).real
        self.spectra = grid.spectra(bands, has_signal=True) * self.equalising
        self._octaves = list(self._fit())

    def _parts(self, spectra: Tensor) -> Tensor:
        """The reference band as the signal, and then each other band less the signal that this predicts."""
        first = spectra[self.reference] / self._response[self.reference]
        return torch.cat([first[None], (spectra - self._response * first)[self._others]])

    def __call__(self, spectra: Tensor) -> Tensor:
        """(1, H, W), from the spectra of bands that have the reference's beam."""
        bins, parts = self._grid.bins, self._parts(spectra)
        taken = sum((bins.inverse(parts[1:] * each.window) * each.slopes).sum(0) for each in self._octaves)
        return self._grid.crop((bins.inverse(parts[0]) - taken)[None])

    def of_levels(self, levels: np.ndarray) -> float:
        """What becomes of a constant in each band, under the mean weights of the coarsest octave."""
        mixing, slopes = self._grid.mixing.numpy(), self._octaves[-1].slopes.mean((1, 2)).double().numpy()
        first = levels[self.reference] / mixing[self.reference]
        return float(first - slopes @ (levels - mixing * first)[self._others])

    @property
    def chance(self) -> Tensor:
        """At the modes."""
        return sum((each.window * each.chance for each in self._octaves), torch.zeros(()))

    def quiet(self) -> Tensor:
        """On the grid: one where the bands differ least, and small where other components are bright."""
        bins, real = self._grid.bins, self._grid.real
        detail = bins.inverse(self._parts(self.spectra)[1:] * bins.frequency.clamp_max(0.1))
        power = bins.blur(detail.square(), bins.extent / 64).clamp_min(1e-30)
        excess = (power / power[:, real].median(1).values[:, None, None]).amax(0)
        return bins.blur(1 / (1 + (excess / 2).square()), bins.extent / 64) * real

    def _fit(self) -> Iterator[_Octave]:
        """Each octave starts from the whole field's weights in the one before, which had more modes."""
        bins, real, parts = self._grid.bins, self._grid.real, self._parts(self.spectra)
        count = max(2, bins.extent.bit_length() - 2)
        overall = self._first_slopes(bins.octave(0, count))
        for window in (bins.octave(octave, count) for octave in range(count)):
            planes = bins.inverse(parts * window).double()
            planes = (planes - planes[:, real].mean(1)[:, None, None]) * real
            rest, differences = planes[0] - (overall * planes[1:]).sum(0), planes[1:]
            density, fields = self._density(rest, window), torch.cat([rest[None], differences]).flatten(1)
            step, chance = _regress(
                (fields @ fields.T)[..., None, None], density * real.sum(), is_overall=True
            )
            slopes = overall = overall + step
            for depth in self._depths(density):
                step, more = self._nearby(
                    planes[0] - (slopes * differences).sum(0), differences, depth, density
                )
                slopes, chance = slopes + step, chance + more
            yield _Octave(window, slopes.float(), chance)

    def _first_slopes(self, window: Tensor) -> Tensor:
        """Each band weighs as the inverse of what the others cannot predict of it, whatever the signal is."""
        bands = self._grid.bins.inverse(self.spectra * window)[:, self._grid.real].double()
        mixing, covariance = self._grid.mixing, bands @ bands.T
        weights = mixing * torch.linalg.inv(covariance + 1e-12 * covariance.diagonal().diag()).diagonal()
        return -(weights / (weights @ mixing))[self._others, None, None]

    def _density(self, plane: Tensor, window: Tensor) -> float:
        """The octave's degrees of freedom for each pixel."""
        bins = self._grid.bins
        power = bins.at_modes(bins.by_ring(bins.mean(squared(bins.transform(plane.float()))))).double()
        power = power * (window > 0)
        return float(bins.average(power) ** 2 / (bins.average(power.square()) + 1e-300))

    def _depths(self, density: float) -> list[int]:
        """How often the field is halved for each size of neighbourhood, from the widest."""
        dimensions, pixels = self._grid.geometry.dimensions, self._grid.real.numel()
        areas = {depth: 2 ** (depth * dimensions) for depth in range(32, 0, -2 // dimensions)}
        fewest = max(_FEWEST_MODES, 10 * len(self._others)) / _CELLS[dimensions]
        return [
            depth
            for depth, area in areas.items()
            if area * density >= fewest and pixels >= area * _FEWEST_CELLS / 2
        ]

    def _nearby(self, rest: Tensor, differences: Tensor, depth: int, density: float) -> tuple[Tensor, float]:
        geometry, fields = self._grid.geometry, torch.cat([rest[None], differences])
        first, second = torch.triu_indices(len(fields), len(fields))
        products, cells = (fields[a] * fields[b] for a, b in zip(first, second, strict=True)), []
        for product in chain([self._grid.real.double()], products):
            shapes, product = [], product[None, None]
            for _ in range(depth):
                shapes.append(product.shape)
                product = geometry.halve(product)
            cells.append(product[0, 0])
        cover, *means = torch.from_numpy(geometry.blur(torch.stack(cells).numpy()))
        moments = cover.new_zeros(len(fields), len(fields), *cover.shape)
        moments[first, second] = moments[second, first] = torch.stack(means)
        modes = density * cover * _CELLS[geometry.dimensions] * 2 ** (depth * geometry.dimensions)
        step, chance = _regress(moments, modes, is_overall=False)
        step = step[None]
        for shape in reversed(shapes):
            step = geometry.double(step, rest[:1, :1].expand(1, len(differences), *shape[-2:]))
        return step[0], chance


def _regress(moments: Tensor, modes: Tensor, is_overall: bool) -> tuple[Tensor, float]:
    """The shrunk slopes of the first field on the others, from their (n, n, h, w) products.

    Also the mean square that their error puts in that field, as a share of its own. A neighbourhood that
    takes no step is taken to need none.
    """
    moments, count = moments.movedim((0, 1), (-2, -1)), len(moments) - 1
    gram, cross = moments[..., 1:, 1:], moments[..., 1:, 0]
    ridge = _RIDGE * gram.diagonal(0, -2, -1) + _RIDGE * moments[..., :1, 0] + 1e-100
    explained = (torch.linalg.solve(gram + ridge.diag_embed(), cross) * cross).sum(-1)
    left, by_chance = (moments[..., 0, 0] - explained).clamp_min(0), count / (modes - count).clamp_min(1e-9)
    ridge = ridge + (left * by_chance / count / _LIKELY_SLOPE**2)[..., None]
    slopes = torch.linalg.solve(gram + ridge.diag_embed(), cross)
    share = (1 - (_CHANCE * by_chance * left / (explained + 1e-100)).square()).clamp(0, 1)
    freedom = torch.linalg.solve(gram + ridge.diag_embed(), gram).diagonal(0, -2, -1).mean(-1)
    error = by_chance * freedom * (1 if is_overall else share)
    error = error + is_overall * (1 - share).square() * (slopes * cross).sum(-1) / (left + 1e-100)
    return (slopes * share[..., None]).movedim(-1, 0), float(error.clamp_max(1).mean())
