"""The geometry of a flat image."""

from functools import partial
from math import floor, log2

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor
from torch.nn import functional as F

from ..cpu.sizes import fast_length
from ..errors import InputError
from ..formats.layout import has_channels_last
from ..formats.picture import format_shape
from .bins import Bins
from .fourier import Shape, reflect
from .gaps import TiltRemover, extend
from .geometry import Geometry, LinearMap, Padding, real_pixels
from .polar import Polar
from .polarisation import to_e_and_b, turning

_RINGS = 24
_LONGEST_FOR_A_SPECTRUM = 1024
_SMALLEST_SIDE, _USUAL_SCALES, _MARGIN = 16, 7, 32


class Plane(Geometry):
    name, place, axes = "plane", "a plane", 2
    smallest = f"{_SMALLEST_SIDE} pixels on each side"

    def arrange(self, array: np.ndarray, name: str) -> np.ndarray:
        if array.ndim == 1 and array.size:
            raise InputError(
                f"{name} has shape {array.shape}, with one axis. Give an image, or say what it is: "
                'geometry="line" for a series, or "sphere" or "sphere-nested" for a HEALPix map.'
            )
        if array.ndim not in (2, 3) or array.size == 0:
            raise InputError(
                f"{name} has shape {array.shape}. Give one image: (H, W), (C, H, W) or (H, W, C)."
            )
        if has_channels_last(array.shape):
            return np.moveaxis(array, 2, 0)
        return array if array.ndim == 3 else array[None]

    def put_back(self, field: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        return np.moveaxis(field, 0, 2) if has_channels_last(shape) else field.reshape(shape)

    def describe(self, shape: tuple[int, ...]) -> str:
        return format_shape(shape)

    def describe_part(self, shape: Shape, rows: np.ndarray, columns: np.ndarray) -> str:
        return f"in rows {rows.min()} to {rows.max()} and columns {columns.min()} to {columns.max()}"

    def scales(self, shape: Shape) -> tuple[int, int]:
        if (side := min(shape)) < _SMALLEST_SIDE:
            return 0, 0
        return min(_USUAL_SCALES, floor(log2(side / 1.5))), floor(log2(side))

    def grid(self, shape: Shape, scales: int, periodic: bool, exact: bool) -> Shape:
        """An exact margin is a whole mirror image, or wider than any wavelet. Kernels take a fast size."""
        margin = 4 * 2**scales if exact else _MARGIN
        height, width = (
            side
            if periodic and (exact or fast_length(side) == side)
            else fast_length(side + min(side, margin))
            for side in shape
        )
        return height, width

    def modes(
        self, shape: Shape, periodic: bool, good: Tensor | None, device: torch.device, margin: int = 0
    ) -> tuple[Padding, Bins]:
        height, width = (fast_length(side + max(_MARGIN, min(side, margin))) for side in shape)
        size = shape if periodic else (height, width)
        return self.padding(shape, size, periodic, good), Polar(size, device)

    def power_of(self, spectrum: np.ndarray, shape: Shape) -> np.ndarray:
        power = np.ascontiguousarray(self.arrange(spectrum, "The spectrum"))
        return (power + reflect(torch.from_numpy(power)).numpy()) / 2  # real noise is alike at k and −k

    def halve(self, fields: Tensor) -> Tensor:
        height, width = fields.shape[-2:]
        even = F.pad(fields, (0, width % 2, 0, height % 2)) if width % 2 or height % 2 else fields
        rows = even[..., ::2, :] + even[..., 1::2, :]  # several times as fast as avg_pool2d on a CPU
        return (rows[..., ::2] + rows[..., 1::2]) / 4

    def double(self, fields: Tensor, like: Tensor) -> Tensor:
        return F.interpolate(fields, scale_factor=2, mode="bilinear")[..., : like.shape[-2], : like.shape[-1]]

    def padding(self, shape: Shape, size: Shape, periodic: bool, good: Tensor | None) -> Padding:
        return Padding(
            detrend=torch.nn.Identity() if periodic else TiltRemover(shape, good),
            pad=partial(_pad, None if good is None else self.filler(good), size, periodic),
            weights=np.pad(
                real_pixels(shape, good), [(0, 0), (0, size[0] - shape[0]), (0, size[1] - shape[1])]
            ),
        )

    def blur(self, field: np.ndarray) -> np.ndarray:
        return gaussian_filter(field, (0, 1.5, 1.5))

    def frequencies(self, shape: Shape) -> np.ndarray:
        return np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1]))

    def measure_power(self, samples: np.ndarray) -> np.ndarray:
        shape = samples.shape[1], samples.shape[2]
        # The taper keeps the jump at the edges out of a steep spectrum.
        places = ((np.arange(side) + 0.5) / side for side in shape)
        rows, columns = (np.sin(np.pi / 2 * np.minimum(1, 8 * np.minimum(t, 1 - t))) ** 2 for t in places)
        window = np.outer(rows, columns) * ~np.isnan(samples[0])
        samples = np.nan_to_num(samples - np.nanmean(samples, axis=(1, 2), keepdims=True))
        power = np.mean([np.abs(np.fft.fft2(each * window)) ** 2 for each in samples], 0) / (window**2).sum()
        # Finely where a steep rise may lie within a few modes, and broadly elsewhere.
        width = np.array(shape) / np.sqrt(np.prod(shape))
        widths = 2 * width, max(2.5, min(shape) / 80) * width
        fine, broad = (gaussian_filter(power, each, mode="wrap") for each in widths)
        return (broad + (fine - broad) * np.exp(-((self.frequencies(shape) / 0.05) ** 2))).astype(np.float32)

    def colour(self, white: Tensor, power: Tensor) -> Tensor:
        gain = power[..., : white.shape[-1] // 2 + 1].sqrt().to(white)
        return torch.fft.irfft2(torch.fft.rfft2(white).mul_(gain), white.shape[-2:])

    def stokes_powers(self, spectra: np.ndarray) -> np.ndarray:
        angle = turning(spectra.shape[2:], is_whole=True).double().numpy()
        (ee, eb), (_, bb) = spectra[-2:, -2:]
        q = np.cos(angle) ** 2 * ee + np.sin(angle) ** 2 * bb - np.sin(2 * angle) * eb
        return np.stack([*spectra[:-2, 0], q, ee + bb - q]).clip(0)

    def mix_stokes(self, fields: Tensor, gains: Tensor) -> Tensor:
        shape = fields.shape[-2], fields.shape[-1]
        angle, gains = turning(shape).to(fields), gains[..., None, :, : shape[1] // 2 + 1].to(fields)
        modes = to_e_and_b(torch.fft.rfft2(fields).transpose(0, 1), angle)
        mixed = torch.stack([(row * modes).sum(0) for row in gains])
        return torch.fft.irfft2(to_e_and_b(mixed, -angle).transpose(0, 1), shape).contiguous()

    def spectrum(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (windowed := self._windowed(field[:4])) is None:
            return np.empty(0), np.empty(0)
        spectra, shape = windowed
        frequency, (power,) = self._by_ring([(np.abs(spectra) ** 2).sum(0)], shape)
        return frequency, power

    def polarised_spectra(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (windowed := self._windowed(field[-2:])) is None:
            return np.empty(0), np.empty((3, 0))
        spectra, shape = windowed
        e, b = to_e_and_b(torch.from_numpy(spectra), turning(shape).double()).numpy() * 2**0.5
        return self._by_ring([np.abs(e) ** 2, np.abs(b) ** 2, (e * b.conj()).real], shape)

    def _windowed(self, field: np.ndarray) -> tuple[np.ndarray, Shape] | None:
        """Spectra whose powers add up to the channels' mean power, or None if no pixel is good."""
        field = self.picture(field, _LONGEST_FOR_A_SPECTRUM).astype(np.float64)
        good, (height, width) = np.isfinite(field), field.shape[1:]
        if not good.any():
            return None
        # The window keeps the jump at the edges out of the spectrum.
        window = good * np.outer(np.hanning(height + 2)[1:-1], np.hanning(width + 2)[1:-1])
        field = np.where(good, field, 0)
        field -= field.sum((1, 2), keepdims=True) / good.sum((1, 2), keepdims=True).clip(1)
        return np.fft.rfft2(field * window) / np.sqrt((window**2).sum()), (height, width)

    def _by_ring(self, powers: list[np.ndarray], shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        radius = self.frequencies(shape)[:, : shape[1] // 2 + 1]
        edges = np.geomspace(min(0.25, 1.5 / min(shape)), 0.5, _RINGS + 1)
        counts, *sums = (np.histogram(radius, edges, weights=w)[0] for w in (None, radius, *powers))
        means = np.array(sums)[:, counts > 0] / counts[counts > 0]
        return means[0], means[1:]

    def picture(self, field: np.ndarray, longest: int | None = None) -> np.ndarray:
        """A crop and not a reduction, which would average away the very noise that is to be seen."""
        longest = longest or max(field.shape)
        top, left = (max(0, side - longest) // 2 for side in field.shape[1:])
        return field[:, top : top + longest, left : left + longest]


def _pad(fill: LinearMap | None, size: Shape, periodic: bool, images: Tensor) -> Tensor:
    return extend(images if fill is None else fill(images), size, periodic)


PLANE = Plane()


def require_plane(geometry: Geometry, what: str, instead: str) -> None:
    if geometry.name != PLANE.name:
        raise InputError(f"{what} takes flat images only, and this is on {geometry.place}. Use {instead}.")
