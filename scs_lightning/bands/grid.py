"""The bands of an observation in modes."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import torch
from torch import Tensor

from ..fields.observation import Observation
from ..fields.spectral_grid import SpectralGrid
from ..instrument.convolution import Convolution
from ..instrument.transfer import Transfer, are_alike, at_modes
from ..optimising.conjugate import solve

_ROUNDS, _RIDGE = 2, 1e-5  # of completing the bands; of each one's power
_MOST_STEPS, _SETTLED = 200, 1e-4  # of conjugate gradients; a fall in χ², for each value, that ends them


class BandGrid(SpectralGrid):
    """Each band is on its standardised scale, and a pixel that is bad in one is bad in all.

    Attributes:
        unit: Of the signal, in the user's units, such that the largest of `mixing` is one.
        mixing: a, (C,).
        gains: H of each band, (1 or C, …).
    """

    def __init__(
        self, observation: Observation, mixing: np.ndarray, transfers: tuple[Transfer, ...], may_wrap: bool
    ) -> None:
        good = None if observation.good is None else observation.good.all(0).expand(observation.shape)
        shared, relative = replace(observation, good=good, exposures=None), mixing / observation.scale.ravel()
        along = observation.tensor(relative / np.linalg.norm(relative))[:, None, None]
        # Under one beam the signal passes any weights, so only the rest can leave a mark at the edges.
        rest = shared.pixels - are_alike(transfers) * along * (along * shared.pixels).sum(0)
        beam = Convolution.of(transfers, replace(shared, pixels=rest), may_wrap)
        super().__init__(shared, beam.periodic, beam.margin)
        self.unit, self.geometry = 1 / abs(relative).max(), observation.geometry
        self.mixing, self.gains = torch.from_numpy(relative * self.unit), at_modes(transfers, self.bins)

    def spectra(self, bands: Tensor, has_signal: bool) -> Tensor:
        laid = self.pad(bands)
        for _ in range(_ROUNDS if has_signal and len(self.gains) > 1 and not self.real.all() else 0):
            laid = self._completed(laid)
        return self.bins.transform(laid)

    def _completed(self, laid: Tensor) -> Tensor:
        """With the likeliest values in holes and margins, under the bands' own covariance in each ring.

        A wider beam sees further beyond an edge, so after any plain fill the bands would disagree there.
        """
        bins = self.bins
        covariances = self.ring_covariances(bins.transform(laid))
        # A coarse ring has too few modes to show how all the bands go together.
        ridge = (_RIDGE + len(laid) / bins.modes.sum(1).clip(1) ** 2)[:, None] * covariances.diagonal(0, 1, 2)
        variances, axes = np.linalg.eigh(covariances + ridge[:, None] * np.eye(len(laid)))

        def under(exponent: float) -> Callable[[Tensor], Tensor]:
            powers = np.where(variances > 0, variances.clip(1e-20) ** exponent, 0)
            matrix = self.at_modes(axes * powers[:, None] @ axes.swapaxes(1, 2))
            return lambda planes: bins.inverse((matrix * bins.transform(planes)).sum(1)) * ~self.real

        precision = under(-1)
        return laid + solve(precision, under(0.5), -precision(laid), _MOST_STEPS, 0, _SETTLED * laid.numel())

    def ring_covariances(self, spectra: Tensor) -> np.ndarray:
        """(rings, C, C)."""
        bins, spectra = self.bins, spectra.to(torch.complex128)
        products = np.zeros((bins.rings, len(spectra), len(spectra)))
        for a, b in combinations_with_replacement(range(len(spectra)), 2):
            product = bins.by_ring(bins.mean((spectra[a] * spectra[b].conj()).real))
            products[:, a, b] = products[:, b, a] = product[:, 0]
        return products

    def at_modes(self, matrices: np.ndarray) -> Tensor:
        """(rings, C, C) → (C, C, …)."""
        entries = [self.bins.at_modes(each[:, None]) for each in matrices.reshape(len(matrices), -1).T]
        return torch.stack(entries).unflatten(0, matrices.shape[1:])

    def combined(self, weights: Tensor, bands: Tensor, has_signal: bool = False) -> Tensor:
        """(1, H, W) from (C, H, W), both in the user's units, under weights of (C, …) at the modes."""
        standardised = bands.cpu().double() / torch.from_numpy(self._observation.scale)
        standardised = self.masked(standardised.nan_to_num())
        means = self.pad(standardised).mean((1, 2), keepdim=True)  # taken out, for the sake of float32
        detail = self.bins.inverse(
            (self.spectra((standardised - means).float(), has_signal) * weights).sum(0, keepdim=True)
        )
        mean = weights[:, 0, 0].real.double() @ means.flatten()
        return (self.unit * (self.crop(detail).double() + mean)).to(bands.device)

    def as_planes(self, field: Tensor) -> np.ndarray:
        """With NaN at the bad pixels."""
        good = self._observation.good
        return (field if good is None else field.where(good[:1], torch.nan)).double().numpy()
