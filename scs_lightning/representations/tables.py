"""Statistics as a table, with a row for each coefficient that says which channel, scale and angle it is."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import combinations, combinations_with_replacement, product
from math import isqrt, pi, sqrt
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..fields.arrays import as_numpy
from ..fields.geometry import Geometry
from .encoder import CROSS, channel_pairs
from .octaves import wavelength

if TYPE_CHECKING:
    from astropy.table import Table

# How many wavelets each class joins, and which of their scales go together.
_WAVELETS = {"C01": (2, combinations), "S3": (2, combinations_with_replacement)}
_WAVELETS |= {"S4": (3, combinations_with_replacement)}
_SUFFIXES = "", "2", "3"


class Sampling(NamedTuple):
    """The size of a pixel, as far as it is known."""

    arcmin: float | None = None
    micron: float | None = None
    hertz: float | None = None
    nside: int | None = None

    @classmethod
    def on(cls, geometry: Geometry, shape: tuple[int, ...]) -> "Sampling":
        """That of an array, which only a sky has."""
        return cls(nside=None if geometry.has_rows else isqrt(shape[-2] * shape[-1] // 12))

    def of(self, pixels: float) -> dict[str, float]:
        """That wavelength in physical units."""
        arcmin = sqrt(pi / 3) / self.nside * 10800 / pi if self.nside else self.arcmin
        sizes = {
            "wavelength_arcmin": arcmin and pixels * arcmin,
            "ell": arcmin and 360 * 60 / (pixels * arcmin),
            "wavelength_micron": self.micron and pixels * self.micron,
            "frequency_hz": self.hertz and self.hertz / pixels,
        }
        return {name: size for name, size in sizes.items() if size}


def label_names(classes: tuple[str, ...] | None) -> list[str]:
    """Of the columns that say what a row is. `classes` are those of a wavelet representation."""
    if classes is None:
        return ["class", "channel", "index"]
    most = max(_WAVELETS.get(name, (1,))[0] for name in classes)
    wavelets = [name + suffix for suffix in _SUFFIXES[:most] for name in ("scale", "angle")]
    return ["class", "channel", "channel2", *wavelets, *(f"wavelength{each}" for each in _SUFFIXES[:most])]


@lru_cache(maxsize=64)
def labels(
    key: str, shape: tuple[int, ...], is_of_wavelets: bool, sampling: Sampling
) -> list[dict[str, Any]]:
    """For each coefficient of a class of that shape, in the order of `ravel`."""
    if not is_of_wavelets:
        return [{"class": key, "index": " ".join(map(str, at))} for at in np.ndindex(shape)]
    count, together = _WAVELETS.get(key.removesuffix(CROSS), (1, combinations))
    *leading, groups = shape[:-count]
    scales = next(n for n in range(64) if len(list(together(range(n), count))) == groups)
    channels: list[dict[str, int]] = [{"channel": n} for n in range(leading[0] if leading else 1)]
    if key.endswith(CROSS):
        pairs = zip(*channel_pairs(round(0.5 + sqrt(leading[0] + 0.25))), strict=True)
        channels = [{"channel": first, "channel2": second} for first, second in pairs]
    rows = []
    for own, js, angles in product(channels, together(range(scales), count), np.ndindex(shape[-count:])):
        row = {"class": key, **own, **sampling.of(wavelength(js[0]))}
        for end, j, angle in zip(_SUFFIXES, js, angles, strict=False):
            row |= {f"scale{end}": j, f"angle{end}": angle, f"wavelength{end}": wavelength(j)}
        rows.append(row)
    return rows


def table_of(
    statistics: Mapping[str, Any],
    errors: Mapping[str, Any] | None,
    classes: tuple[str, ...] | None,
    sampling: Sampling,
) -> "Table":
    from astropy.table import MaskedColumn, Table  # slow to import

    arrays = {key: as_numpy(values, key, may_be_complex=True) for key, values in statistics.items()}
    rows = [row for key, each in arrays.items() for row in labels(key, each.shape, bool(classes), sampling)]
    table = Table()
    for name in [*label_names(classes), *sampling.of(1)]:
        if any(is_known := [name in row for row in rows]):
            cells = [row.get(name, 0) for row in rows]
            table[name] = cells if all(is_known) else MaskedColumn(cells, mask=np.logical_not(is_known))
    values = np.concatenate([each.ravel() for each in arrays.values()])
    table["real"], table["imag"] = values.real, values.imag
    if errors is not None:
        table["error"] = np.concatenate([as_numpy(errors[key], key).ravel() for key in arrays])
    return table
