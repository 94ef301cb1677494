"""Writing a FITS image under the header, depth and scaling of the one that was read."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from ..errors import InputWarning
from ..errors.warning_filters import filtered
from .compression import packed
from .fits_wcs import follow_placement
from .layout import Layout
from .picture import Picture, Writer
from .values import to_file_type, to_integers

_RAW_TYPES = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}
# The BZERO by which FITS stores the integer types that it lacks.
_OTHER_SIGN = {("u1", -(2**7)): "i1", ("i2", 2**15): "u2", ("i4", 2**31): "u4", ("i8", 2**63): "u8"}
_SCALING_CARDS = ("BSCALE", "BZERO", "BLANK")


@dataclass(frozen=True)
class Scaling:
    """physical = zero + scale × raw."""

    raw_type: str
    scale: float
    zero: float
    blank: int | None

    @classmethod
    def of(cls, header: Any) -> "Scaling":
        blank = header.get("BLANK")
        blank = int(blank) if header["BITPIX"] > 0 and isinstance(blank, int | float) else None
        scale, zero = float(header.get("BSCALE", 1)), float(header.get("BZERO", 0))
        if scale == 0:
            raise ValueError("its BSCALE is zero")
        return cls(_RAW_TYPES[header["BITPIX"]], scale, zero, blank)

    @property
    def data_range(self) -> float | None:
        raw = np.dtype(self.raw_type)
        return None if raw.kind == "f" else abs(self.scale) * (2 ** (8 * raw.itemsize) - 1)

    def to_physical(self, raw: np.ndarray) -> np.ndarray:
        if (self.scale, self.zero) == (1, 0):
            return raw
        if self.scale == 1 and (other := _OTHER_SIGN.get((self.raw_type, self.zero))):  # type: ignore[arg-type]
            return _flip_sign_bit(raw, other)
        return raw.astype(np.float64) * self.scale + self.zero

    def to_raw(self, values: np.ndarray, like: Picture) -> np.ndarray:
        raw_type, gaps = np.dtype(self.raw_type), np.isnan(values)
        if raw_type.kind == "f":
            return ((values - self.zero) / self.scale).astype(raw_type)
        if like.pixels.dtype.kind == "f":
            filled = np.where(gaps, like.pixels, values)
            raw = to_integers((filled - self.zero) / self.scale, raw_type, self.blank)
        else:
            raw = to_file_type(values, like, None if self.blank is None else self.blank + int(self.zero))
            raw = raw if raw.dtype == raw_type else _flip_sign_bit(raw, self.raw_type)
        if self.blank is not None and like.bad is not None:
            raw[gaps & like.bad] = self.blank
        return raw


@dataclass(frozen=True, eq=False)
class FitsWriter(Writer):
    header: Any
    primary_header: Any  # None when the image is itself the primary HDU
    wcs_extensions: list[Any]
    layout: Layout
    scaling: Scaling
    tiled: bool
    suffixes: tuple[str, ...]

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        raw = self.scaling.to_raw(values, like)
        with tolerating_old_headers():
            header = writable(self.header)
            axes = self.layout.axes
            column_axis, row_axis = (self.layout.ndim - axes[i % len(axes)] for i in (-1, -2))
            follow_placement(header, like.placement, row_axis, column_axis)
            self._update_extremes(header, raw)
            if like.history:
                header.add_history(like.history)
            hdus = [self._image_hdu(self.layout.to_stored(raw), header), *self.wcs_extensions]
            if self.primary_header is not None:
                hdus.insert(0, fits.PrimaryHDU(header=writable(self.primary_header)))
            return fits_bytes(hdus, self.header, self.suffixes)

    def of_one_channel(self) -> Writer | None:
        """The header's first two axes must stay those of the image."""
        are_last = sorted(self.layout.axes[-2:]) == [self.layout.ndim - 2, self.layout.ndim - 1]
        return replace(self, layout=self.layout.of_one_channel()) if are_last else None

    def pixel_arcmin(self) -> tuple[float, float] | None:
        if "CTYPE1" not in self.header and "PLTRAH" not in self.header:  # the latter is a DSS plate's
            return None
        from astropy.wcs import WCS, utils  # slow to import

        with (
            tolerating_old_headers(),
            suppress(ValueError, KeyError),
        ):  # coordinates that are broken give none
            if (
                sky := WCS(self.header, fits.HDUList([fits.PrimaryHDU(), *self.wcs_extensions]), naxis=2)
            ).is_celestial:
                across, down = 60 * utils.proj_plane_pixel_scales(sky)
                return float(down), float(across)
        return None

    def _image_hdu(self, raw: np.ndarray, header: Any) -> Any:
        if self.tiled:
            # Without quantisation: the default for floats is lossy, and would add noise of its own.
            hdu = fits.CompImageHDU(raw, header, compression_type="GZIP_2", quantize_level=0.0)
        else:
            hdu = (fits.PrimaryHDU if self.primary_header is None else fits.ImageHDU)(raw, header)
        # Astropy takes the data for physical values if these cards are there from the start.
        # It also drops EXTEND from a file with no extension.
        for keyword in (*_SCALING_CARDS, "EXTEND"):
            if keyword in self.header and (keyword != "BLANK" or self.scaling.blank is not None):
                hdu.header[keyword] = (self.header[keyword], self.header.comments[keyword])
        return hdu

    def _update_extremes(self, header: Any, raw: np.ndarray) -> None:
        valid = np.isfinite(raw) if self.scaling.blank is None else raw != self.scaling.blank
        for keyword, extreme in (("DATAMIN", np.min), ("DATAMAX", np.max)):
            if keyword in header and valid.any():
                header[keyword] = extreme(self.scaling.to_physical(raw[valid])).item()


@contextmanager
def tolerating_old_headers() -> Iterator[None]:
    """Archives are full of cards that break the standard. Missing pixels still raise."""
    with filtered("ignore", AstropyWarning):
        yield


def fits_bytes(hdus: list[Any], former_header: Any, suffixes: tuple[str, ...]) -> bytes:
    file, checksum = io.BytesIO(), "CHECKSUM" in former_header or "DATASUM" in former_header
    fits.HDUList(hdus).writeto(file, output_verify="silentfix+ignore", checksum=checksum)
    return packed(file.getvalue(), suffixes)


def writable(header: Any) -> Any:
    """A copy with broken cards mended, and without the cards that describe the old bytes."""
    cards = []
    for card in header.copy().cards:
        try:
            card.verify("silentfix+ignore")
        except ValueError:
            message = f"The FITS card {card.keyword} is broken beyond repair, so the output lacks it."
            warnings.warn(message, InputWarning, stacklevel=2)
            continue
        if card.keyword not in (*_SCALING_CARDS, "CHECKSUM", "DATASUM"):
            cards.append(card)
    return fits.Header(cards)


def _flip_sign_bit(values: np.ndarray, dtype: str) -> np.ndarray:
    """Shift by half the range, exactly, between a signed and an unsigned type."""
    unsigned = values.view(f"u{values.itemsize}")
    return (unsigned ^ unsigned.dtype.type(1 << (8 * values.itemsize - 1))).view(dtype)
