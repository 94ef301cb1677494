"""Pixel values between a file's number type and floats."""

import numpy as np

from .picture import Picture, UnusableFileError

HEALPIX_UNSEEN = -1.6375e30


def require_real(dtype: np.dtype) -> None:
    if dtype.kind == "c":
        raise UnusableFileError(
            "holds complex values. Save the real and imaginary parts as two planes, or use .npy."
        )
    require_numbers(dtype)


def require_numbers(dtype: np.dtype) -> None:
    if dtype.kind == "O":
        raise UnusableFileError("holds pickled Python objects, which are never loaded. Save a numeric array.")
    if dtype.kind not in "biufc":
        raise UnusableFileError(f"holds values of type {dtype}, not plain numbers. Save a numeric array.")


def native(values: np.ndarray) -> np.ndarray:
    """C-ordered and in native byte order, with booleans as 0 and 1."""
    dtype = np.dtype(np.uint8) if values.dtype.kind == "b" else values.dtype.newbyteorder("=")
    return np.require(values, dtype, ["C", "W"])


def is_blank(floats: np.ndarray) -> np.ndarray:
    """Where floats are not finite, or are HEALPix's UNSEEN, which has often passed through float32."""
    low, high = HEALPIX_UNSEEN * 1.00001, HEALPIX_UNSEEN * 0.99999
    unseen = floats.itemsize >= 4 and (floats > low) & (floats < high)
    return ~np.isfinite(floats) | unseen


def find_bad(values: np.ndarray, blank: float | None = None) -> np.ndarray | None:
    """`blank` is the file's own mark for a bad pixel."""
    bad = np.zeros(values.shape, bool) if blank is None else values == blank
    if values.dtype.kind == "f":
        bad |= is_blank(values)
    return bad if bad.any() else None


def full_range(dtype: np.dtype) -> float | None:
    if dtype.kind == "f":
        return None
    return 1.0 if dtype.kind == "b" else float(2 ** (8 * dtype.itemsize) - 1)


def to_integers(values: np.ndarray, dtype: np.dtype, blank: float | None = None) -> np.ndarray:
    """Round and clip to `dtype`, stepping around the value that would mark a pixel as blank."""
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    # The largest 64-bit integers round up as floats, and would wrap around.
    ceiling = float(high) if float(high) <= high else np.nextafter(float(high), 0)
    integers = np.clip(np.rint(np.nan_to_num(values)), low, ceiling).astype(dtype)
    if blank is not None and low <= blank <= high:
        integers[integers == blank] = int(blank) + (1 if blank < high else -1)
    return integers


def to_file_type(values: np.ndarray, like: Picture, blank: float | None = None) -> np.ndarray:
    """Floats in the type of `like.pixels`. Integers have no NaN, so bad pixels get their old values."""
    if like.pixels.dtype.kind == "f":
        return values.astype(like.pixels.dtype)
    return np.where(np.isnan(values), like.pixels, to_integers(values, like.pixels.dtype, blank))


def from_eight_bits(values: np.ndarray, bits: int) -> np.ndarray:
    """0–255 to the nearest of the levels that 1, 2 or 4 bits hold."""
    return np.rint(values * ((2**bits - 1) / 255)).astype(np.uint8)
