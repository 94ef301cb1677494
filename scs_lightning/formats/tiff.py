"""TIFF of every depth and colour type, through tifffile."""

import io
import warnings
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ..errors import InputWarning
from . import raster
from .names import TIFF_SUFFIXES
from .picture import Picture, Placement, Shape, StoredImage, UnusableFileError, Writer
from .tiff_metadata import Metadata
from .values import from_eight_bits, require_real

_PROFILE_TAG, _NO_DATA_TAG = 34675, 42113
_GEOTIFF_TAGS = (33550, 33922, 34264, 34735, 34736, 34737)
_RAW_COLOURS, _RAW_TAGS = (
    (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW),
    (50706, 50752),
)  # DNG's version; CR2's slices
_COLOUR_CHANNELS = {
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}


@dataclass(frozen=True)
class _TiffWriter(Writer):
    photometric: PHOTOMETRIC
    packed_bits: int | None  # when samples are not whole bytes
    alpha_kind: EXTRASAMPLE | None
    compressed: bool
    profile: bytes | None
    no_data: str | None
    geotiff_tags: list[tuple[Any, ...]]
    metadata: Metadata
    channel_pages: bool  # whether each channel is a page
    transposed: bool
    suffixes = TIFF_SUFFIXES

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        if not self.channel_pages:
            return self.encode_stack([values], [like])
        likes = [replace(like, pixels=plane[None]) for plane in like.pixels]
        return self.encode_stack([plane[None] for plane in values], likes)

    def encode_stack(self, values: list[np.ndarray], likes: list[Picture]) -> bytes:
        photometric, bits, like, channels = self.photometric, self.packed_bits, likes[0], len(values[0])
        if channels < _COLOUR_CHANNELS[photometric]:  # the mean of the channels: of light, or of ink
            photometric = PHOTOMETRIC.MINISBLACK if photometric == PHOTOMETRIC.RGB else PHOTOMETRIC.MINISWHITE
        samples = np.stack([self._samples(*page) for page in zip(values, likes, strict=True)])
        extra = [EXTRASAMPLE.UNSPECIFIED] * (channels - _COLOUR_CHANNELS[photometric])
        if like.alpha is not None and self.alpha_kind is not None:
            extra.append(self.alpha_kind)
        page_axes = "YXS"[: samples.ndim - 1]
        lengths, described = self.metadata.options(len(values), page_axes, like.placement, self.transposed)
        file = io.BytesIO()
        tifffile.imwrite(
            file,
            samples.reshape(*lengths, *samples.shape[1:]),
            photometric=photometric,
            planarconfig="contig" if "S" in page_axes else None,
            extrasamples=extra or None,
            bitspersample=bits,
            compression="zlib" if self.compressed and not bits else None,
            iccprofile=raster.fitting_profile(self.profile, channels),
            extratags=self._extra_tags(like),
            **described,
        )
        return file.getvalue()

    def pixel_micron(self) -> tuple[float, float] | None:
        return self.metadata.pixel_micron()

    def _samples(self, values: np.ndarray, like: Picture) -> np.ndarray:
        bits, blank = self.packed_bits, None if self.no_data is None else float(self.no_data)
        values = np.minimum(values, 2**bits - 1) if bits and bits > 8 else values
        samples = raster.samples_to_write(values, like, blank)
        if not bits or bits >= 8:
            return samples
        return from_eight_bits(samples, bits).astype(bool if bits == 1 else np.uint8)

    def _extra_tags(self, like: Picture) -> list[Any]:
        tags: list[Any] = [] if self.no_data is None else [(_NO_DATA_TAG, "s", 0, self.no_data, True)]
        if like.placement == Placement():
            return tags + self.geotiff_tags
        if self.geotiff_tags:
            message = "GeoTIFF coordinates do not follow a resize or a crop, so the output has none."
            warnings.warn(message, InputWarning, stacklevel=2)
        return tags


class _TiffImage(StoredImage):
    """One page, or the pages that ImageJ or OME metadata declare to be the channels of one image."""

    is_frame = True

    def __init__(self, pages: list[Any], index: int, metadata: Metadata) -> None:
        self.pages, self.page, self.index, self.metadata = pages, pages[0], index, metadata
        self.orientation = int(self.page.tags.valueof(raster.ORIENTATION_TAG, 1))
        last = self.page.extrasamples[-1] if self.page.extrasamples else EXTRASAMPLE.UNSPECIFIED
        self.alpha_kind = None if last == EXTRASAMPLE.UNSPECIFIED else EXTRASAMPLE(last)

    @property
    def shape(self) -> Shape:
        channels = len(self.pages) * self.page.samplesperpixel - (self.alpha_kind is not None)
        if self._has_palette():
            channels = len(self._palette().T)
        return raster.upright_shape((channels, self.page.imagelength, self.page.imagewidth), self.orientation)

    def read(self) -> Picture:
        page, channels = self.page, self.shape[0]
        photometric = self._decoded_photometric(channels)
        samples = np.concatenate([_decode(each) for each in self.pages], axis=-1)
        require_real(samples.dtype)
        bits = page.bitspersample
        packed = bits if isinstance(bits, int) and bits % 8 and samples.dtype.kind in "bu" else None
        if self._has_palette():
            samples = np.dstack([self._palette()[samples[..., 0].astype(int)], samples[..., 1:]])
            packed = None
        elif packed and packed < 8:
            samples = np.rint(samples * (255 / (2**packed - 1))).astype(np.uint8)
        no_data = page.tags.valueof(_NO_DATA_TAG)
        geotiff = [page.tags[code] for code in _GEOTIFF_TAGS if code in page.tags and self.orientation == 1]
        writer = _TiffWriter(
            photometric=photometric,
            packed_bits=packed,
            alpha_kind=self.alpha_kind,
            compressed=page.compression != COMPRESSION.NONE,
            profile=page.tags.valueof(_PROFILE_TAG),
            no_data=no_data,
            geotiff_tags=[(tag.code, tag.dtype, tag.count, tag.value, True) for tag in geotiff],
            metadata=self.metadata,
            channel_pages=len(self.pages) > 1,
            transposed=self.orientation in (5, 6, 7, 8),
        )
        blank = None if no_data is None else float(no_data)
        picture = raster.picture_from_samples(samples, channels, self.orientation, writer, blank)
        return replace(picture, data_range=2.0**packed - 1) if packed and packed > 8 else picture

    def _has_palette(self) -> bool:
        # In ImageJ's files a palette only colours the display of measured values.
        return self.page.photometric == PHOTOMETRIC.PALETTE and not self.page.parent.is_imagej

    def _palette(self) -> np.ndarray:
        """(entries, 1 or 3) in 8 bits. The standard asks for 16, but some writers store 8."""
        colours = self.page.colormap.T
        colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
        return colours[:, :1] if (colours == colours[:, :1]).all() else colours

    def _decoded_photometric(self, channels: int) -> PHOTOMETRIC:
        stored = PHOTOMETRIC(self.page.photometric)
        if stored in _COLOUR_CHANNELS:
            return stored
        if stored == PHOTOMETRIC.PALETTE:
            return PHOTOMETRIC.RGB if self._has_palette() and channels == 3 else PHOTOMETRIC.MINISBLACK
        if stored == PHOTOMETRIC.YCBCR and self.page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG):
            return PHOTOMETRIC.RGB
        raise UnusableFileError(f"is a TIFF in the colour space {stored.name}. Convert it to RGB or grey.")


def list_images(file: BinaryIO) -> list[StoredImage]:
    with raster.captured_log("tifffile") as remarks:
        tiff = tifffile.TiffFile(file, name="image.tif")
        pages: list[Any] = [page.aspage() for page in tiff.pages]
        # A file that leads with a preview keeps its image beneath that page.
        pages += [each.aspage() for page in pages if page.is_reduced for each in page.pages or ()]
        described = tiff.series[0] if tiff.is_imagej or tiff.is_ome or tiff.is_shaped else None
    # tifffile only logs a broken chain of pages, and goes on with those before the break.
    if not pages or any("page offset" in remark or "offset to" in remark for remark in remarks):
        raise ValueError("its list of pages is cut short")
    if _is_raw(pages):
        raise UnusableFileError(
            "is a camera's raw file, and only its preview could be read as a picture. "
            "Develop it to a 16-bit TIFF first, with the noise reduction off."
        )
    if described is not None and described.is_truncated:
        raise UnusableFileError("is a stack that lists only its first page. Save it as an ordinary TIFF.")
    if any(page.imagedepth > 1 for page in pages):
        raise UnusableFileError("is a volumetric TIFF. Save its planes as pages, or as a NumPy array.")
    full = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages
    metadata = Metadata.of(tiff, full[0], described)
    if described is not None and described.axes == "CYX" and described.shape[0] == len(full):
        return [_TiffImage(full, 0, metadata)]
    return [_TiffImage([page], index, metadata) for index, page in enumerate(full)]


def _is_raw(pages: list[Any]) -> bool:
    """DNG, and the makers' own formats that are TIFF inside."""
    every = [*pages, *(each.aspage() for page in pages for each in page.pages or ())]
    return any(
        page.photometric in _RAW_COLOURS or any(tag in page.tags for tag in _RAW_TAGS) for page in every
    )


def _decode(page: Any) -> np.ndarray:
    """(H, W, S), whether the samples are interleaved or in planes."""
    ends = [start + length for start, length in zip(page.dataoffsets, page.databytecounts, strict=True)]
    if max(ends) > page.parent.filehandle.size:
        raise ValueError("it ends before its pixels do")
    planes, _, height, width, interleaved = page.shaped
    with raster.captured_log("tifffile"):
        samples = page.asarray(maxworkers=1).reshape(planes, height, width, interleaved)
    return np.moveaxis(samples, 0, -1).reshape(height, width, -1)
