"""A noise's closed form on an observation's own scale, as the restorer and the expansion take it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import torch
from torch import Tensor

from ..fields.geometry import Geometry
from ..fields.observation import Observation
from .gaussian_model import LocalGaussian
from .polarised import Polarised

_FINE = 0.25  # cycles per pixel


@dataclass(frozen=True)
class Covariance:
    """ε = mixing × (level × white noise filtered by √power).

    A sum such as a spectrum plus a map has no such form. It then has the whole level and the mean spectrum,
    and `terms` has the exact sum. `polarised` and `correlation` tie the sources as in `GaussianModel`:
    `times` heeds them, and all else takes each source on its own.
    """

    level: Tensor  # (C, 1, 1), or (C, H, W) for a map
    power: Tensor | None  # (1 or C, H, W) with a mean of one; None if white
    mixing: Tensor | None = None  # (channel, source); None if the channels are independent
    terms: tuple["Covariance", ...] = ()
    polarised: Polarised | None = None
    correlation: np.ndarray | None = None

    @classmethod
    def of(cls, local: LocalGaussian, observation: Observation, gain: np.ndarray) -> "Covariance":
        """`gain`, (C, 1, 1), takes each channel from the user's units."""
        mixing, polarised, correlation = local.model.mixing, local.model.polarised, local.model.correlation
        power = None if local.model.power is None else observation.tensor(local.model.power)
        if mixing is None:
            return cls(observation.tensor(local.level * gain), power, None, (), polarised, correlation)
        mixing = mixing * gain[:, 0]
        lengths = np.linalg.norm(mixing, axis=0)
        level = observation.tensor(local.level * lengths[:, None, None])
        axes = observation.tensor(mixing / np.where(lengths > 0, lengths, 1))
        return cls(level, power, axes, (), polarised, correlation)

    @classmethod
    def sum(cls, terms: Sequence["Covariance"]) -> "Covariance":
        """Of independent noises."""
        if len(terms) == 1:
            return terms[0]
        terms = tuple(each for term in terms for each in term.exact)
        if any(term.mixing is not None for term in terms):
            between = reduce(torch.add, (term._between_channels() for term in terms))
            axes = torch.linalg.eigh(between).eigenvectors.flip(1).to(terms[0].level)
            return replace(cls.sum([term.along(axes.T) for term in terms]), mixing=axes, terms=terms)
        level = reduce(torch.add, (term.level.square() for term in terms)).sqrt()
        if all(term.power is None for term in terms):
            return cls(level, None)
        shares = [term.level.square().mean((1, 2), keepdim=True) + 1e-30 for term in terms]
        powers = (s if term.power is None else s * term.power for s, term in zip(shares, terms, strict=True))
        power = reduce(torch.add, powers) / reduce(torch.add, shares)
        return cls(level, power, terms=terms if any(term.is_map for term in terms) else ())

    @property
    def exact(self) -> tuple["Covariance", ...]:
        """Terms whose sum it is, each of which has the simple form."""
        return self.terms or (self,)

    @property
    def is_map(self) -> bool:
        return self.level.shape[1:] != (1, 1)

    def times(self, field: Tensor, geometry: Geometry) -> Tensor:
        """One term's matrix, applied to (C, H, W)."""
        mixing = torch.eye(len(field)).to(field) if self.mixing is None else self.mixing
        sources = torch.tensordot(mixing.T, field, 1) * self.level
        if self.polarised is not None:
            sources = self.polarised.times(sources, geometry)
        elif self.correlation is not None:
            rows = torch.from_numpy(self.correlation).to(field)
            sources = sources if self.power is None else geometry.colour(sources[None], self.power)[0]
            sources = (rows * (rows * sources[:, None]).sum(0)).sum(1)
            sources = sources if self.power is None else geometry.colour(sources[None], self.power)[0]
        elif self.power is not None:
            sources = geometry.colour(sources[None], self.power**2)[0]
        return torch.tensordot(mixing, sources * self.level, 1)

    def along(self, axes: Tensor) -> "Covariance":
        """Of each row of `axes` × ε on its own. Exact unless the sources' maps and spectra both differ."""
        if self.terms:
            return Covariance.sum([term.along(axes) for term in self.terms])
        shares = (axes if self.mixing is None else axes @ self.mixing).square()
        variance, power = self.level.square(), self.power
        if power is not None and len(power) > 1:
            power = torch.tensordot(shares * variance.mean((1, 2)) + 1e-30, power, 1)
            power = power / power.mean((1, 2), keepdim=True)
        return Covariance(torch.tensordot(shares, variance, 1).sqrt(), power)

    def by_channel(self) -> "Covariance":
        return self if self.mixing is None else self.along(torch.eye(len(self.mixing)).to(self.mixing))

    def split(self) -> tuple["Covariance", Tensor | None]:
        """Of independent channels: the correlated terms as one, and the variance of any white ones beside."""
        white = [term.level.square() for term in self.terms if term.power is None]
        if not white:
            return self, None
        correlated = Covariance.sum([term for term in self.terms if term.power is not None])
        return correlated, reduce(torch.add, white)

    def fine_variance(self, geometry: Geometry) -> Tensor:
        """Of independent channels: in proportion to the noise's power at the finest scales, by pixel."""

        def of(term: Covariance) -> Tensor:
            if term.power is None or not self.terms:
                return term.level.square()
            is_fine = torch.from_numpy(
                geometry.frequencies((term.power.shape[1], term.power.shape[2])) > _FINE
            )
            return term.level.square() * term.power[:, is_fine].mean(1)[:, None, None]

        return reduce(torch.add, map(of, self.exact))

    def _between_channels(self) -> Tensor:
        variances = self.level.square().mean((1, 2)).double().cpu()
        mixing = torch.eye(len(variances)) if self.mixing is None else self.mixing.cpu()
        return mixing.double() * variances @ mixing.double().T
