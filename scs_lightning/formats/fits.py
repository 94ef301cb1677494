"""Reading FITS images through Astropy: scaled, tile-compressed, gzipped, in any extension."""

import gzip
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from .compression import unpacked
from .fits_writer import FitsWriter, Scaling, tolerating_old_headers
from .healpix import are_polarised, is_sky, list_skies, stokes_across_tables
from .layout import StoredArray
from .names import FITS_SUFFIXES, GZIPPED_FITS_SUFFIXES
from .picture import Picture, StoredImage, UnusableFileError
from .values import find_bad, native

# Extensions that are part of another's coordinate system, and not images in their own right.
_WCS_EXTENSIONS = ("WCSDVARR", "D2IMARR", "WCS-TAB")


class _FitsImage(StoredArray):
    channels_may_trail = False

    def __init__(self, hdus: Any, index: int, gzipped: gzip.GzipFile | None) -> None:
        self.hdus, self.hdu, self.index, self.gzipped = hdus, hdus[index], index, gzipped
        self.name, self.stored_shape = self.hdu.name, tuple(self.hdu.shape)
        self.header = self.hdu.header.copy()
        self.scaling = Scaling.of(self.header)

    def read_values(self) -> tuple[np.ndarray, np.ndarray | None]:
        with tolerating_old_headers():
            raw = native(np.asarray(self.hdu.data))
        _check_the_stream(self.gzipped)
        bad = find_bad(raw, self.scaling.blank)
        values = self.scaling.to_physical(raw)
        if bad is not None and values.dtype.kind == "f":
            values[bad] = np.nan
        return values, bad

    def read(self) -> Picture:
        pixels, bad = self.read_image()
        with tolerating_old_headers():
            writer = FitsWriter(
                header=self.header,
                primary_header=self.hdus[0].header.copy() if self.index else None,
                wcs_extensions=[hdu.copy() for hdu in self.hdus if hdu.name in _WCS_EXTENSIONS],
                layout=self.layout,
                scaling=self.scaling,
                tiled=isinstance(self.hdu, fits.CompImageHDU),
                suffixes=GZIPPED_FITS_SUFFIXES if self.gzipped else FITS_SUFFIXES,
            )
        return Picture(pixels, writer, bad, self.scaling.data_range)


def _check_the_stream(gzipped: gzip.GzipFile | None) -> None:
    """Gzip checks its CRC only at the end of the stream, where Astropy ignores errors."""
    if gzipped is not None:
        gzipped.seek(0)
        while gzipped.read(1 << 24):
            pass


def list_images(file: BinaryIO) -> list[StoredImage]:
    source, is_gzipped = unpacked(file)
    gzipped = source if is_gzipped else None
    if source.read(6) != b"SIMPLE":
        raise UnusableFileError("is gzipped, but is not FITS, NIfTI or MRC. Unpack it first.")
    source.seek(0)
    with tolerating_old_headers():
        # Scaling is ours to do: Astropy's goes through float32, and forgets how to write the file back.
        hdus = fits.open(source, memmap=False, do_not_scale_image_data=True, uint=False, lazy_load_hdus=False)
        images: list[StoredImage] = [
            _FitsImage(hdus, index, gzipped)
            for index, hdu in enumerate(hdus)
            if hdu.is_image and len(hdu.shape) >= 2 and 0 not in hdu.shape and hdu.name not in _WCS_EXTENSIONS
        ]
        suffixes = GZIPPED_FITS_SUFFIXES if gzipped else FITS_SUFFIXES
        # Beside an image, a table of the sky is its footprint or the like.
        tables = [] if images else filter(is_sky, hdus)
        skies = [sky for table in tables for sky in list_skies(hdus, table, suffixes)]
        skies += stokes_across_tables(skies)
    if skies:
        _check_the_stream(gzipped)
    if any(
        sky.is_default and are_polarised(sky) for sky in skies
    ):  # WMAP's weights have a table of their own
        for sky in skies:
            sky.is_default &= are_polarised(sky)
    for index, sky in enumerate(skies):
        sky.index = index
        images.append(sky)
    if not images:
        raise UnusableFileError(
            "is a FITS file with no image of two or more axes, and no HEALPix table. "
            "Any other table must first be projected on a grid."
        )
    return images
