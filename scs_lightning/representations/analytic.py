"""The representations of the paper's section 2, whose minimisers are known (see `minimisers`)."""

from math import ceil, log2
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..errors.checks import size_text
from ..fields.arrays import as_floats, squared
from ..fields.domain import Domain
from ..fields.plane import PLANE
from ..formats import read_array
from .base import Representation
from .encoder import Encoder, Statistics

Values = str | Path | list[list[float]] | list[list[list[float]]] | np.ndarray | Tensor


class Linear(Representation):
    """φ(x) = Ax, under the key `values`.

    Args:
        matrix: A, with a column for each value of the flattened (C, H, W) image. None is the identity.

    Example:
        >>> scs.Linear(np.ones((1, 4))).statistics(np.eye(2))["values"].round()
        array([2.])
    """

    def __init__(self, matrix: Values | None = None) -> None:
        super().__init__()
        self.matrix = None if matrix is None else _finite_tensor(matrix, "Linear's matrix")
        if self.matrix is not None and self.matrix.ndim != 2:
            raise InputError(
                f"Linear's matrix has shape {tuple(self.matrix.shape)}. Give one of (K, pixels)."
            )

    def forward(self, images: Tensor) -> Statistics:
        if self.matrix is None:
            return {"values": images}
        if self.matrix.shape[1] != images[0].numel():
            raise InputError(
                f"Linear's matrix has {self.matrix.shape[1]} columns, but the image has "
                f"{images[0].numel()} values. Give a column for each value."
            )
        return {"values": images.flatten(1) @ self.matrix.to(images).T}

    def _encoder(self, domain: Domain) -> Encoder:
        if self._overrides(Linear):
            return super()._encoder(domain)
        return (_PointwiseEncoder if self.matrix is None else _HomogeneousEncoder)(self, domain, degree=1)


class Square(Representation):
    """φ(x) = x², pixel by pixel, under the key `values`.

    Example:
        >>> scs.Square().statistics(np.array([[2.0, 3.0]]))["values"].round()
        array([[4., 9.]])
    """

    def forward(self, images: Tensor) -> Statistics:
        return {"values": images.square()}

    def _encoder(self, domain: Domain) -> Encoder:
        if self._overrides(Square):
            return super()._encoder(domain)
        return _PointwiseEncoder(self, domain, degree=2)


class PowerSpectrum(Representation):
    """φ(x) = (‖ψ₁ ⋆ x‖², …, ‖ψ_K ⋆ x‖²) for each channel, under the key `power`.

    Args:
        filters: The ψ in Fourier space, (K, H, W) with DC at [0, 0]. None gives disjoint octave
            rings, finest first, which cover every frequency but DC.

    Example:
        >>> power = scs.PowerSpectrum().statistics(x)["power"]
        >>> round(float(power.sum()) / x.size, 2)  # the variance, by Parseval
        1.0
    """

    def __init__(self, filters: Values | None = None) -> None:
        super().__init__()
        self.filters = None if filters is None else _finite_tensor(filters, "PowerSpectrum's filters")
        if self.filters is not None and self.filters.ndim == 2:
            self.filters = self.filters[None]

    def forward(self, images: Tensor) -> Statistics:
        periodogram = squared(torch.fft.fft2(images, norm="ortho"))
        gains = self._gains(images.shape[-2], images.shape[-1]).to(periodogram)
        return {"power": periodogram.flatten(-2) @ gains.flatten(1).T}

    def _gains(self, height: int, width: int) -> Tensor:
        """|ψ|² in Fourier space, (K, H, W)."""
        if self.filters is None:
            return _octave_rings(height, width)
        if height == 1 and self.filters.shape[::2] == (1, width):  # (K, T), for a series
            return self.filters.square().transpose(0, 1)
        if self.filters.shape[1:] != (height, width):
            raise InputError(
                f"PowerSpectrum's filters are {size_text(self.filters.shape)}, but the image is "
                f"{height}×{width}. Give them as (K, {height}, {width})."
            )
        return self.filters.square()

    def _encoder(self, domain: Domain) -> Encoder:
        if self._overrides(PowerSpectrum):
            return super()._encoder(domain)
        if not domain.geometry.has_rows:
            raise InputError(
                f"PowerSpectrum's filters are Fourier's, which {domain.geometry.place} does not have. "
                'Use WPH(classes="S11"), the power in each octave.'
            )
        return _PowerEncoder(self, domain)


def _finite_tensor(values: Values, name: str) -> Tensor:
    floats = as_floats(read_array(Path(values)) if isinstance(values, str | Path) else values, name)
    if np.isnan(floats).any():
        raise InputError(f"{name} must be finite. Replace the NaN and infinite values.")
    return torch.from_numpy(floats)


def _octave_rings(height: int, width: int) -> Tensor:
    if height * width == 1:
        raise InputError("A single pixel has no spectrum. Use Square, or a larger image.")
    radius = torch.from_numpy(PLANE.frequencies((height, width)))
    # Ring k holds 2^-(k+2) < |f| ≤ 2^-(k+1); the first takes the corners too.
    ring = (-torch.log2(radius) - 1 + 1e-5).floor().clamp_min(0)
    rings = ring == torch.arange(ceil(log2(max(height, width))))[:, None, None]
    return rings[rings.flatten(1).any(1)].float()


class _HomogeneousEncoder(Encoder):
    """For φ(cx) = c^degree φ(x): any unit gives the same minimiser, so pick one that float32 can square."""

    def __init__(self, representation: Representation, domain: Domain, degree: int) -> None:
        size = domain.scale if self.ignores_mean else np.hypot(domain.scale, domain.offset)
        super().__init__(representation, domain, unit=float(size.max()))
        self._degree = degree

    def to_units(self, key: str, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return values * self.unit**self._degree


class _PointwiseEncoder(_HomogeneousEncoder):
    per_channel = True

    def embed(self, images: Tensor) -> Tensor:
        good = self.domain.good
        return images if good is None else images * good

    def to_units(self, key: str, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        good, geometry = self.domain.good, self.domain.geometry
        values = values if good is None else np.where(geometry.for_user(good).cpu(), values, np.nan)
        return super().to_units(key, values.reshape(len(values), *values.shape[-geometry.axes :]), scale)


class _PowerEncoder(_HomogeneousEncoder):
    per_channel = True

    def __init__(self, representation: PowerSpectrum, domain: Domain) -> None:
        gains = representation._gains(*domain.shape[1:])
        self.ignores_mean = not gains[:, 0, 0].any()
        super().__init__(representation, domain, degree=2)
        self._gains = gains.float().to(domain.device)
        self._disjoint = bool(((gains > 0).sum(0) <= 1).all())
        if self.ignores_mean:
            self._shift = torch.zeros_like(self._shift)

    def encode(self, embedded: Tensor) -> Statistics:
        spectrum = torch.fft.fft2(embedded * self._gain + self._shift, norm="ortho")
        good = self.domain.good
        if good is None:
            return {"power": squared(spectrum).flatten(-2) @ self._gains.flatten(1).T}
        # The good pixels stand for the whole image.
        share = good / good.float().mean((-2, -1), keepdim=True)
        bands = (torch.fft.ifft2(spectrum * gain.sqrt(), norm="ortho") for gain in self._gains)
        return {"power": torch.stack([(squared(band) * share).sum((-2, -1)) for band in bands], -1)}

    def weights(self, target: Statistics, noise: Tensor) -> Statistics:
        # Disjoint bands are separate problems, so weighing them speeds the descent and moves no minimiser.
        power = torch.maximum(target["power"], self.of(noise)["power"])
        power = power.clamp_min(1e-9 * power.max()) if self._disjoint else power.max()
        return {"power": power.clamp_min(1e-12) ** -2}
