"""The modes of a sky.

Harmonics up to ℓ = 3 nside − 1 hold three quarters of a map's degrees of freedom. The pixels of what they
leave out stand for one more, finest ring of modes, so that `inverse` undoes `transform` exactly.
"""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...formats.healpix_order import RING
from ..bins import Bins
from ..fourier import Shape
from .strips import STRIPS, nside_of_field, pixel_numbers, places
from .transform import transform_for

_LEFT_OUT = 0.25  # of the degrees of freedom
_DEGREE_OF_THE_REST = 3.45  # in nside
_MOST_EVEN_RINGS = 80  # skies often end sharply at some ℓ


def frequency_of(degree: np.ndarray, nside: int) -> np.ndarray:
    """In cycles per side of a pixel."""
    return np.sqrt(degree * (degree + 1.0) / (12 * np.pi)) / nside


def degrees_of_power(shape: Shape) -> np.ndarray:
    """A power lists the modes by ℓ, each 2ℓ + 1 times. All from 3 nside on stand for the rest."""
    return np.sqrt(np.arange(shape[0] * shape[1])).astype(int).clip(max=shape[0]).reshape(shape)


def to_ring_order(fields: Tensor) -> np.ndarray:
    """(…, H, W) → (N, pixels)."""
    flat = fields.detach().cpu().float().reshape(-1, fields.shape[-2] * fields.shape[-1]).numpy()
    return flat.take(places(nside_of_field(fields.shape), RING), axis=1)


def from_ring_order(maps: np.ndarray, nside: int) -> Tensor:
    return torch.from_numpy(maps.take(pixel_numbers(nside, RING), axis=1))


class Harmonics(Bins):
    """Spectra are (1, entries): the coefficients, then the rest's pixels, two to a complex number."""

    has_band_edges = True

    def __init__(self, nside: int, device: torch.device) -> None:
        self._nside, self._transform = nside, transform_for(nside)
        degree, order = self._transform.degree, self._transform.order
        self._split, pairs = len(degree), 6 * nside**2
        frequency = frequency_of(np.append(degree, np.full(pairs, _DEGREE_OF_THE_REST * nside)), nside)
        # E and B begin at ℓ = 2.
        copies = np.append((1 + (order > 0)) * (degree >= 2), np.full(pairs, 2 * _LEFT_OUT))
        frequencies, weights = (
            torch.tensor(each[None], dtype=torch.float32, device=device) for each in (frequency, copies)
        )
        super().__init__(
            (3 * nside, STRIPS * nside),
            frequencies,
            float(frequency[3]),
            weights,
            even_rings=min(nside / 3, _MOST_EVEN_RINGS),
        )
        self.octaves = min(self.octaves, nside.bit_length() - 1)

    @property
    def extent(self) -> int:
        return 3 * self._nside

    @cached_property
    def areas(self) -> Tensor:  # type: ignore[override]
        return from_ring_order(self._transform.areas[None], self._nside).to(self.frequency)

    def of_power(self, power: Tensor) -> Tensor:
        degree = np.pad(self._transform.degree, (0, 6 * self._nside**2), constant_values=3 * self._nside)
        return power.flatten(-2)[..., None, degree**2]

    def as_power(self, values: Tensor, shape: Shape) -> Tensor:
        by_degree = torch.cat([values[..., 0, : 3 * self._nside], values[..., 0, -1:]], -1)
        return by_degree[..., degrees_of_power(shape)]

    def average(self, values: Tensor) -> Tensor:
        return (values * self._copies).mean((-2, -1)) / self._copies.mean()

    def transform(self, planes: Tensor) -> Tensor:
        maps = to_ring_order(planes)
        coefficients = self._transform.analyse(maps)
        spectra = self._packed(coefficients, maps - self._transform.synthesise(coefficients))
        return spectra.reshape(*planes.shape[:-2], 1, -1)

    def inverse(self, spectra: Tensor) -> Tensor:
        coefficients, rest = self._unpacked(spectra)
        return self._fields(self._transform.synthesise(coefficients) + rest, spectra)

    def blur(self, planes: Tensor, width: float) -> Tensor:
        """Without a second transform for the rest, which a blur leaves little of."""
        degrees = np.arange(self._transform.count + 1)
        gains = np.exp(-2 * (np.pi * width * frequency_of(degrees, self._nside)) ** 2)
        return filtered(planes, gains[None])

    def to_e_and_b(self, planes: Tensor, sign: int) -> Tensor:
        maps = to_ring_order(planes[-2:]) * np.array([[1], [sign]], np.float32)
        coefficients = self._transform.analyse_polarised(maps)
        both = self._packed(coefficients, maps - self._transform.synthesise_polarised(coefficients))[:, None]
        return torch.cat([self.transform(planes[:-2]), both]) if len(planes) > 2 else both

    def from_e_and_b(self, spectra: Tensor, sign: int) -> Tensor:
        coefficients, rest = self._unpacked(spectra[-2:])
        maps = (self._transform.synthesise_polarised(coefficients) + rest) * np.array(
            [[1], [sign]], np.float32
        )
        both = self._fields(maps, spectra[-2:])
        return torch.cat([self.inverse(spectra[:-2]), both]) if len(spectra) > 2 else both

    def without_aliases(self, planes: Tensor, spectra: Tensor, sign: int) -> Tensor:
        """Near 3 nside some harmonics look alike on the pixels, and count twice. The rest shows how much."""
        excess = self.to_e_and_b(planes, sign) - spectra
        excess[..., : self._split] = 0
        return planes + self.from_e_and_b(excess, sign)

    def _packed(self, coefficients: np.ndarray, rest: np.ndarray) -> Tensor:
        pairs = (rest * np.float32((2 * _LEFT_OUT) ** -0.5)).view(np.complex64)
        return torch.from_numpy(np.concatenate([coefficients, pairs], 1)).to(self.frequency.device)

    def _unpacked(self, spectra: Tensor) -> tuple[np.ndarray, np.ndarray]:
        flat = spectra.cpu().to(torch.complex64).reshape(-1, spectra.shape[-1]).numpy()
        pairs = flat[:, self._split :] * np.float32((2 * _LEFT_OUT) ** 0.5)
        return flat[:, : self._split], pairs.view(np.float32)

    def _fields(self, maps: np.ndarray, spectra: Tensor) -> Tensor:
        fields = from_ring_order(maps, self._nside).to(spectra.device)
        return fields.reshape(*spectra.shape[:-2], *self.shape)


def filtered(fields: Tensor, gains: np.ndarray) -> Tensor:
    """(…, C, H, W) under gains of (1 or C, 3 nside + 1): one for each ℓ, and the last for the rest."""
    nside = nside_of_field(fields.shape)
    transform, maps = transform_for(nside), to_ring_order(fields)
    gains = np.tile(gains, (len(maps) // len(gains), 1)).astype(np.float32)
    beyond = (gains - gains[:, -1:]).take(transform.degree, axis=1)
    maps = gains[:, -1:] * maps + transform.synthesise(transform.analyse(maps) * beyond)
    return from_ring_order(maps, nside).reshape(fields.shape).to(fields)


def mixed_stokes(fields: Tensor, gains: np.ndarray) -> Tensor:
    """(N, C, H, W) of (I,) Q and U under matrices of (C, C, 3 nside + 1) between (T,) E and B.

    The last is for the rest: it is diagonal, and the same for E and B.
    """
    nside, gains = nside_of_field(fields.shape), gains.astype(np.float32)
    transform, maps = transform_for(nside), to_ring_order(fields).reshape(*fields.shape[:2], -1)
    beyond = (gains - gains[..., -1:]).take(transform.degree, axis=2)
    mixed = gains[..., -1] @ maps
    for sky, out in zip(maps, mixed, strict=True):
        scalar = [transform.analyse(sky[:1])] if len(sky) > 2 else []
        coefficients = (beyond * np.concatenate([*scalar, transform.analyse_polarised(sky[-2:])])).sum(1)
        out[-2:] += transform.synthesise_polarised(coefficients[-2:])
        if scalar:
            out[:1] += transform.synthesise(coefficients[:1])
    return from_ring_order(mixed.reshape(-1, maps.shape[2]), nside).reshape(fields.shape).to(fields)
