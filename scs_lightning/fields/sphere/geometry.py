"""The geometry of a HEALPix sky. Both orders become the same field, and so give the same result."""

from dataclasses import dataclass
from functools import lru_cache, partial
from math import floor, isqrt, log2

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ...cpu.sizes import fast_length
from ...errors import InputError
from ...formats.healpix_order import NESTED, RING, can_nest, nside_of
from ..bins import Bins
from ..fourier import Shape
from ..geometry import Atlas, Geometry, LinearMap, Padding, real_pixels
from ..plane import PLANE
from . import strips
from .harmonics import Harmonics, degrees_of_power, filtered, frequency_of, mixed_stokes, to_ring_order
from .mollweide import mollweide
from .strips import STRIPS, StripAtlas, StripGrid, nside_of_field
from .transform import transform_for

_SMALLEST_NSIDE, _USUAL_SCALES, _MARGIN = 8, 7, 32
_BANDS = 32
_SMOOTHING = 0.12  # of ℓ, on either side: at ℓ = 30 that makes 500 modes, and an error of 6%
_NARROWEST_PICTURE, _WIDEST_PICTURE = 480, 1200
_MOST_MEAN_OF_STOKES = 3  # standard deviations: over a sphere, Q and U cannot be much further from zero


@dataclass(frozen=True)
class Sphere(Geometry):
    name: str
    place, axes, has_rows = "a sphere", 1, False
    smallest = f"nside {_SMALLEST_NSIDE}"
    spectrum_name, spectrum_axis = "$C_\\ell$", "multipole ℓ"

    def arrange(self, array: np.ndarray, name: str) -> np.ndarray:
        nside = nside_of(array.shape[-1]) if array.ndim in (1, 2) and array.size else None
        if nside is None:
            raise InputError(
                f"{name} has shape {array.shape}. Give a whole HEALPix map, (pixels,) or (C, pixels) with "
                "12 nside² pixels, and NaN or UNSEEN where the sky is cut."
            )
        if self.name == NESTED and not can_nest(nside):
            raise InputError(f'{name} has nside {nside}, and NESTED needs a power of two. Is it "{RING}"?')
        return array.reshape(-1, array.shape[-1]).take(strips.pixel_numbers(nside, self.name), axis=1)

    def put_back(self, field: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        places = strips.places(nside_of_field(field.shape), self.name)
        return field.reshape(len(field), -1).take(places, axis=1).reshape(shape)

    def for_user(self, fields: Tensor) -> Tensor:
        places = strips.places(nside_of_field(fields.shape), self.name)
        return strips.gather(fields, torch.from_numpy(places[None]))

    def from_user(self, fields: Tensor) -> Tensor:
        numbers = strips.pixel_numbers(isqrt(fields.shape[-1] // 12), self.name)
        return strips.gather(fields, torch.from_numpy(numbers))

    def user_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return *shape[:-2], 1, shape[-2] * shape[-1]

    def describe(self, shape: tuple[int, ...]) -> str:
        return f"{shape[0]} maps " * (shape[0] > 1) + f"of nside {nside_of_field(shape)}"

    def describe_part(self, shape: Shape, rows: np.ndarray, columns: np.ndarray) -> str:
        longitude, height = (each[rows, columns] for each in strips.directions(nside_of_field(shape)))
        across = np.mean(np.sqrt(1 - height**2) * np.exp(1j * longitude))
        east, north = np.degrees([np.angle(across), np.arctan2(height.mean(), abs(across))])
        return f"about longitude {east % 360:.0f}° and latitude {north:.0f}°"

    def stokes_centres(self, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """Q and U turn with the meridians, so a constant in them would be a whirl at each pole."""
        may_turn = (np.arange(len(means)) >= len(means) - 2)[:, None, None]
        return np.where(may_turn & (np.abs(means) < _MOST_MEAN_OF_STOKES * spreads), 0, means)

    def halve(self, fields: Tensor) -> Tensor:
        return strips.halve(fields)

    def double(self, fields: Tensor, like: Tensor) -> Tensor:
        return strips.double(fields, like)

    def blur(self, field: np.ndarray) -> np.ndarray:
        atlas = self.atlas((field.shape[1], field.shape[2]))
        charts = gaussian_filter(atlas.cut(torch.from_numpy(field)).numpy(), (0, 0, 1.5, 1.5))
        return atlas.join(torch.from_numpy(charts)).numpy()

    def atlas(self, shape: Shape) -> Atlas:
        return StripAtlas(nside_of_field(shape))

    def scales(self, shape: Shape) -> tuple[int, int]:
        most = floor(log2(nside := nside_of_field(shape)))
        return (min(_USUAL_SCALES, most - 1), most) if nside >= _SMALLEST_NSIDE else (0, 0)

    def wraps(self, periodic: bool) -> bool:
        return False

    def grid(self, shape: Shape, scales: int, periodic: bool, exact: bool) -> Shape:
        nside = nside_of_field(shape)
        margin = min(nside, 2 * 2**scales if exact else max(_MARGIN // 2, min(_MARGIN, nside // 4)))
        return fast_length(3 * nside + margin), fast_length(STRIPS * (nside + margin))

    def padding(self, shape: Shape, size: Shape, periodic: bool, good: Tensor | None) -> Padding:
        grid = _strip_grid(nside_of_field(shape), size)
        spread = grid if good is None else partial(_filled_onto, grid, self.filler(good))
        return Padding(torch.nn.Identity(), spread, grid.weights(real_pixels(shape, good)))

    def modes(
        self, shape: Shape, periodic: bool, good: Tensor | None, device: torch.device, margin: int = 0
    ) -> tuple[Padding, Bins]:
        same = torch.nn.Identity()
        padding = Padding(same, same if good is None else self.filler(good), real_pixels(shape, good))
        return padding, Harmonics(nside_of_field(shape), device)

    def frequencies(self, shape: Shape) -> np.ndarray:
        return frequency_of(degrees_of_power(shape), nside_of_field(shape))

    def power_of(self, spectrum: np.ndarray, shape: Shape) -> np.ndarray:
        """A C_ℓ that reaches 3 nside − 1 goes on at its last value. A shorter one is zero beyond its end."""
        if spectrum.ndim not in (1, 2):
            raise InputError(
                f"The spectrum has shape {spectrum.shape}. Give C_ℓ from ℓ = 0, or a row of it for each map."
            )
        rows, degrees, count = np.atleast_2d(spectrum), degrees_of_power(shape), shape[0]
        rows = np.pad(rows, [(0, 0), (0, 1)], "edge" if rows.shape[1] >= count else "constant")
        power = rows[:, degrees.clip(max=min(count, rows.shape[1] - 1))]
        return power * degrees.size / (4 * np.pi)

    def flat_power(self, power: Tensor, size: Shape) -> Tensor:
        """The shear of the faces is left out."""
        nside = nside_of_field(power.shape)
        known = frequency_of(np.arange(3 * nside + 1), nside)
        rows = [np.interp(PLANE.frequencies(size), known, row) for row in _by_degree(power)]
        return torch.from_numpy(np.stack(rows)).to(power).reshape(*power.shape[:-2], *size)

    def from_flat_power(self, power: np.ndarray) -> np.ndarray:
        shape = power.shape[1], power.shape[2]
        radius, wanted = PLANE.frequencies(shape).ravel(), self.frequencies(shape)
        ring = np.rint(np.minimum(radius, 0.55) * shape[0]).astype(int)
        counts = np.bincount(ring)
        means = [
            np.bincount(ring, each.ravel())[counts > 0] / counts[counts > 0] for each in (radius, *power)
        ]
        rounded = np.stack([np.interp(wanted, means[0], each) for each in means[1:]])
        return (rounded / rounded.mean((1, 2), keepdims=True)).astype(np.float32)

    def measure_power(self, samples: np.ndarray) -> np.ndarray:
        """The pseudo-C_ℓ, over the share of the sky that is seen."""
        transform, seen = transform_for(nside_of_field(samples.shape)), np.isfinite(samples[0]).mean()
        maps = to_ring_order(torch.from_numpy(np.nan_to_num(samples)))
        squares = (np.abs(transform.analyse(maps)) ** 2).mean(0) * (1 + (transform.order > 0))
        degree = np.arange(transform.count + 1)
        sums, modes = np.cumsum([0, *np.bincount(transform.degree, squares)]), degree**2
        reach = 1 + (_SMOOTHING * degree).astype(int)
        low, high = (degree - reach).clip(1), (degree + reach + 1).clip(3, transform.count)
        power = (sums[high] - sums[low]) / (modes[high] - modes[low]) / seen
        return power[degrees_of_power((samples.shape[1], samples.shape[2]))].astype(np.float32)

    def colour(self, white: Tensor, power: Tensor) -> Tensor:
        return filtered(white, np.sqrt(_by_degree(power)))

    def stokes_modes(self, spectra: np.ndarray) -> np.ndarray:
        """E and B begin at ℓ = 2. From 3 nside on they cannot be told apart, and the weaker goes on.

        T goes on by the same share. So an instrument's noise stays white, and a CMB ends as healpy's does.
        """
        degrees, spectra = degrees_of_power(spectra.shape[2:]), spectra.copy()
        is_rest = degrees == len(degrees)
        weaker, stronger = sorted(spectra[[-2, -1], [-2, -1], -1, -1])
        spectra[:-2, :-2, is_rest] *= weaker / stronger if stronger else 1
        has_both = (degrees >= 2) & ~is_rest
        spectra[-2:] *= has_both
        spectra[:, -2:] *= has_both
        spectra[[-2, -1], [-2, -1]] += weaker * is_rest
        return spectra

    def stokes_powers(self, spectra: np.ndarray) -> np.ndarray:
        """For Q and U these are means over the directions."""
        return np.stack([*spectra[:-2, 0], *[(spectra[-2, -2] + spectra[-1, -1]) / 2] * 2])

    def mix_stokes(self, fields: Tensor, gains: Tensor) -> Tensor:
        return mixed_stokes(fields, _by_degree(gains).reshape(*gains.shape[:2], -1))

    def spectrum(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """C_ℓ. On a cut sky it is that of the filled map, over the share that is seen."""
        field = field[np.isfinite(field).any(axis=(1, 2))][:4]
        if not len(field):
            return np.empty(0), np.empty(0)
        maps, unit = self._for_a_spectrum(field, np.nanmean(field, (1, 2), keepdims=True))
        coefficients = transform_for(nside_of_field(field.shape)).analyse(maps)
        degree, (power,) = _by_band([(np.abs(coefficients) ** 2).mean(0)], nside_of_field(field.shape))
        return degree, power * unit

    def polarised_spectra(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not np.isfinite(field[-2:]).any(axis=(1, 2)).all():
            return np.empty(0), np.empty((3, 0))
        (maps, unit), nside = self._for_a_spectrum(field[-2:], 0), nside_of_field(field.shape)
        e, b = transform_for(nside).analyse_polarised(maps)
        degree, powers = _by_band([np.abs(e) ** 2, np.abs(b) ** 2, (e * b.conj()).real], nside)
        return degree, powers * unit

    def _for_a_spectrum(self, field: np.ndarray, mean: np.ndarray | float) -> tuple[np.ndarray, float]:
        good, centred = np.isfinite(field), np.nan_to_num(field - mean)
        size = float(np.abs(centred).max()) or 1
        maps = torch.from_numpy(centred / size).float()
        maps = maps if good.all() else self.filler(torch.from_numpy(good))(maps[None])[0]
        return to_ring_order(maps), size**2 / good.mean()

    def picture(self, field: np.ndarray, longest: int | None = None) -> np.ndarray:
        """The nearest pixels and no means, which would hide the noise. What is off the sky is masked."""
        nside = nside_of_field(field.shape)
        view = mollweide(nside, longest or int(np.clip(8 * nside, _NARROWEST_PICTURE, _WIDEST_PICTURE)))
        values = np.where(view < 0, np.nan, field.reshape(len(field), -1)[:, view])
        return np.ma.masked_array(values, np.broadcast_to(view < 0, values.shape))


@lru_cache(maxsize=2)
def _strip_grid(nside: int, size: Shape) -> StripGrid:
    return StripGrid(nside, size)


def _filled_onto(grid: LinearMap, fill: LinearMap, fields: Tensor) -> Tensor:
    return grid(fill(fields))


def _by_degree(power: Tensor) -> np.ndarray:
    firsts = np.arange(power.shape[-2] + 1) ** 2
    return power.cpu().reshape(-1, power.shape[-2] * power.shape[-1]).numpy()[:, firsts]


def _by_band(powers: list[np.ndarray], nside: int) -> tuple[np.ndarray, np.ndarray]:
    transform = transform_for(nside)
    edges = np.unique(np.geomspace(2, transform.count, _BANDS).round()) - 0.5
    copies = 1.0 + (transform.order > 0)
    degree = transform.degree
    counts, *sums = (np.histogram(degree, edges, weights=copies * w)[0] for w in (1, degree, *powers))
    return sums[0] / counts, np.array(sums[1:]) / counts * transform.pixel_area
