"""File names: which are images, and what their results are called."""

from .picture import Picture

PNG_SUFFIXES = (".png",)
JPEG_SUFFIXES = (".jpg", ".jpeg", ".jpe", ".jfif")
BMP_SUFFIXES = (".bmp",)
WEBP_SUFFIXES = (".webp",)
TIFF_SUFFIXES = (".tif", ".tiff")
NPY_SUFFIXES = (".npy",)
NPZ_SUFFIXES = (".npz",)
FITS_SUFFIXES = (".fits", ".fit", ".fts", ".fits.fz", ".fz")
GZIPPED_FITS_SUFFIXES = (".fits.gz", ".fit.gz", ".fts.gz")

WAV_SUFFIXES = (".wav", ".wave")
MINISEED_SUFFIXES = (".mseed", ".miniseed", ".msd")
KNOWN_FORMATS = "PNG, JPEG, TIFF, BMP, WebP, FITS, .npy or .npz, or a series as WAV or miniSEED"

_RASTER_SUFFIXES = PNG_SUFFIXES + JPEG_SUFFIXES + BMP_SUFFIXES + WEBP_SUFFIXES + TIFF_SUFFIXES
_ARRAY_SUFFIXES = NPY_SUFFIXES + NPZ_SUFFIXES + FITS_SUFFIXES + GZIPPED_FITS_SUFFIXES
_SUFFIXES = _RASTER_SUFFIXES + _ARRAY_SUFFIXES + WAV_SUFFIXES + MINISEED_SUFFIXES


def is_image_name(name: str) -> bool:
    """Whether the suffix, in any case, is that of a format that can be read."""
    return name.lower().endswith(_SUFFIXES)


def without_suffix(name: str) -> str:
    """The name less its image suffix, which may be double: `a/b.fits.gz` gives `a/b`."""
    lowered = name.lower()
    return next((name[: -len(suffix)] for suffix in _SUFFIXES if lowered.endswith(suffix)), name)


def output_name(relative_name: str, picture: Picture) -> str:
    """The input's name, with a suffix appended if the input is lossy or is not what its name says."""
    writer = picture.writer
    if relative_name.lower().endswith(writer.suffixes) and not writer.replaces_lossy:
        return relative_name
    return relative_name + writer.suffixes[0]
