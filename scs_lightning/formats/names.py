"""File names: which are images, and what their results are called."""

import re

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
MINISEED_SUFFIXES = (".mseed", ".miniseed", ".msd", ".ms", ".seed", ".mseed3", ".ms3")
FLAC_SUFFIXES = (".flac",)
NIFTI_SUFFIXES, GZIPPED_NIFTI_SUFFIXES = (".nii",), (".nii.gz",)
MRC_SUFFIXES, GZIPPED_MRC_SUFFIXES = (".mrc", ".mrcs", ".st", ".ali", ".rec"), (".mrc.gz", ".map.gz")
TABLE_SUFFIXES = (".csv", ".tsv")
TEXT_SUFFIXES = (*TABLE_SUFFIXES, ".txt", ".dat")
KNOWN_FORMATS = (
    "PNG, JPEG, TIFF, BMP, WebP, FITS, NIfTI, MRC, .npy or .npz, or a series as WAV, FLAC, miniSEED or CSV"
)
# A day of one channel in a seismic archive: network, station, location, channel, type, year and day.
_ARCHIVED_DAY = re.compile(r"(^|/)\w*\.\w+\.[\w-]*\.\w{3}\.[A-Z]\.\d{4}\.\d{3}$")

_RASTER_SUFFIXES = PNG_SUFFIXES + JPEG_SUFFIXES + BMP_SUFFIXES + WEBP_SUFFIXES + TIFF_SUFFIXES
_ARRAY_SUFFIXES = NPY_SUFFIXES + NPZ_SUFFIXES + FITS_SUFFIXES + GZIPPED_FITS_SUFFIXES
_VOLUME_SUFFIXES = NIFTI_SUFFIXES + GZIPPED_NIFTI_SUFFIXES + MRC_SUFFIXES + GZIPPED_MRC_SUFFIXES
_SERIES_SUFFIXES = WAV_SUFFIXES + FLAC_SUFFIXES + MINISEED_SUFFIXES
_SUFFIXES = _RASTER_SUFFIXES + _ARRAY_SUFFIXES + _VOLUME_SUFFIXES + _SERIES_SUFFIXES


def is_image_name(name: str) -> bool:
    """Whether the suffix, in any case, is that of a known format. Text does not count."""
    return name.lower().endswith(_SUFFIXES) or bool(_ARCHIVED_DAY.search(name))


def without_suffix(name: str) -> str:
    """The name less its image suffix, which may be double: `a/b.fits.gz` gives `a/b`."""
    lowered = name.lower()
    return next((name[: -len(each)] for each in _SUFFIXES + TEXT_SUFFIXES if lowered.endswith(each)), name)


def output_name(relative_name: str, picture: Picture) -> str:
    """The input's name, with a suffix appended if the input is lossy or is not what its name says."""
    writer = picture.writer
    if relative_name.lower().endswith(writer.suffixes) and not writer.replaces_lossy:
        return relative_name
    if writer.suffixes == MINISEED_SUFFIXES and _ARCHIVED_DAY.search(relative_name):
        return relative_name
    return relative_name + writer.suffixes[0]
