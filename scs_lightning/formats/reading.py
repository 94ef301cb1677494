"""Opening a file by its content, choosing one of its images, and wording what goes wrong."""

import os
import re
import shlex
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from typing import BinaryIO

from ..errors import InputError, InputWarning
from ..errors.limits import check_size
from .compression import GZIP
from .fills import Fill, check_fill, with_fills
from .healpix_columns import bare_name
from .healpix_order import NESTED, RING
from .layout import StoredArray
from .names import FITS_SUFFIXES, GZIPPED_FITS_SUFFIXES, KNOWN_FORMATS, TEXT_SUFFIXES
from .picture import LINE, PLANE, Picture, Shape, StoredImage, UnusableFileError
from .stacks import Stack

FilePath = str | os.PathLike[str]

# First bytes, name and module. The module is imported on use, as Astropy alone takes a second.
_FORMATS = (
    (rb"\x89PNG\r\n\x1a\n", "PNG", "png"),
    (rb"\xff\xd8\xff", "JPEG", "photos"),
    (rb"BM", "BMP", "photos"),
    (rb"RIFF....WEBP", "WebP", "photos"),
    (rb"(RIFF|RIFX|RF64|BW64)....WAVE", "WAV", "wav"),
    (rb"[0-9 \x00]{6}[DRQM][ \x00]", "miniSEED", "miniseed"),
    (rb"II[*+]\x00|MM\x00[*+]", "TIFF", "tiff"),
    (rb"\x93NUMPY", ".npy", "npy"),
    (rb"PK(\x03\x04|\x05\x06)", ".npz", "npy"),
    (rb"SIMPLE", "FITS", "fits"),
    (rb"fLaC", "FLAC", "flac"),
    (rb"[0-9]{6}V[ *]", "SEED", "miniseed"),
)
# These may be gzipped too. Their marks lie deep in the header, where an image's bytes may happen to match.
_VOLUMES = ((rb".{344}n\+1\x00|.{4}n\+2\x00", "NIfTI", "nifti"), (rb".{208}MAP[ \x00]", "MRC", "mrc"))
_TEXT = rb"\xff\xfe|\xfe\xff|(\x00?[^\x00-\x08\x0e-\x19])+\x00?$"
# Formats that are not read, by their first bytes: each one's name, and what to save it as.
_AS_SOUND, _AS_ARRAY, _AS_PICTURE = "WAV or FLAC", "a NumPy array, TIFF or FITS", "PNG or TIFF"
_UNREAD = (
    (rb"OggS|ID3", "compressed sound", _AS_SOUND),
    (rb"MS\x03", "miniSEED 3", "miniSEED 2"),
    (rb"\x89HDF", "HDF5", _AS_ARRAY),
    (rb".{344}ni1\x00|.{4}ni2\x00", "the header of a NIfTI pair", "one .nii file"),
    (rb"CDF[\x01\x02\x05]", "NetCDF", _AS_ARRAY),
    (rb"MATLAB 5", "a MATLAB file", _AS_ARRAY),
    (rb"PAR1", "Parquet", "CSV"),
    (rb"\xd0\xcf\x11\xe0", "an Office document", "CSV"),
    (rb"FORM....AIF", "AIFF", _AS_SOUND),
    (rb"%PDF", "PDF", _AS_PICTURE),
    (rb".{128}DICM", "DICOM", _AS_ARRAY),
    (rb"GIF8", "GIF", _AS_PICTURE),
    (rb"....ftyp(hei|mif1|avif)", "HEIF or AVIF", _AS_PICTURE),
    (rb"....ftypcrx |FUJIFILMCCD-RAW|IIRO|IIU\x00", "a camera's raw file", "a 16-bit TIFF"),
)
_NOISE_MAPS = {
    "variance": ("VAR", "VARIANCE", "STAT"),
    "sigma": ("ERR", "ERROR", "ERRORS", "SIGMA", "RMS", "STDDEV", "UNCERT", "UNC"),
    "weight": ("WHT", "WEIGHT", "WEIGHTS", "WGT", "IVAR", "INVVAR"),
}
ALL = "all"
_MOST_LISTED = 12
_SELECT_REMEDY = "Choose one with --data.select, by its number or its name."


def read_picture(
    path: FilePath,
    select: int | str | None = None,
    *,
    check: Callable[[Shape, str], None] = check_size,
    fill: Fill = "auto",
    channel_axis: int | None = None,
    geometry: str = PLANE,
    as_bands: bool = False,
) -> Picture:
    """Read one image.

    Args:
        path: A file of any known format, whatever its suffix.
        select: The number or the name of the image, in a file that holds several. `all` gives every plane
            of a stack, a film or a cube, one after another.
        check: Sees the shape and the file's name before any pixel is decoded, and may refuse them.
        fill: The value that stands for no data; `auto` looks for one and warns, and `none` does not.
        channel_axis: The axis of a NumPy or FITS array that holds the channels, counted as NumPy does.
            0 takes the pages of a stack as channels.
        geometry: That of such an array. Other files say their own.
        as_bands: The maps of a HEALPix table are its channels, whatever their names.

    Raises:
        InputError: If the file is unreadable, ambiguous or too large.
    """
    check_fill(fill)
    with open_images(path) as images:
        if as_bands and select is None and images[0].geometry in (RING, NESTED):
            select = 0
        hint = _hint(images, path)
        remedy = _SELECT_REMEDY + (f" It has a noise map: {hint}" if hint else "")
        are_channels = channel_axis == 0 and select is None and len(images) > 1 and images[0].is_frame
        image = Stack(images) if are_channels else choose(images, select, remedy, geometry=geometry)
        if isinstance(image, StoredArray):
            image.channel_axis = channel_axis
        has_names = isinstance(image, StoredArray) or (
            image.geometry == LINE and not image.answers_to_any_name
        )
        if has_names and image.name and select not in (None, ALL) and not image.is_chosen:
            message = f"{path} has no image {select!r}; its only one is used: {image.describe()}."
            warnings.warn(message, InputWarning, stacklevel=2)
        check(image.shape, os.fspath(path))
        picture = replace(image.read(), geometry=image.geometry, frame=image.frame)
    return with_fills(picture, fill, os.fspath(path))


def probe(path: FilePath, select: int | str | None = None, geometry: str = PLANE) -> Shape:
    """The (C, H, W) that `read_picture` would give, from the header alone."""
    with open_images(path) as images:
        return choose(images, select, _SELECT_REMEDY, geometry=geometry).shape


@contextmanager
def open_images(path: FilePath) -> Iterator[list[StoredImage]]:
    """The images of a file. Whatever fails while it is open becomes an InputError that names it."""
    with _opened(path) as file:
        format_name, module_name = _recognise(file, path)
        module = import_module(f".{module_name}", __package__)
        file.seek(0)
        try:
            yield module.list_images(file)
        except UnusableFileError as error:
            raise InputError(f"{path} {error}") from None
        except (InputError, InputWarning):
            raise
        except MemoryError as error:
            raise InputError(f"{path} does not fit in the free memory. Save a smaller part of it.") from error
        except Exception as error:  # decoders raise every type there is on damaged bytes
            cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            raise InputError(
                f"{path} cannot be read as {format_name} ({cause}). "
                "It is probably truncated or damaged: copy or export it again."
            ) from error


def has_known_format(path: FilePath) -> bool:
    with _opened(path) as file:
        head = file.read(512)
    return head.startswith(GZIP) or any(re.match(mark, head, re.DOTALL) for mark, _, _ in _FORMATS + _VOLUMES)


def _opened(path: FilePath) -> BinaryIO:
    try:
        return open(path, "rb")
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened: {error.strerror}. Check the path and its permissions."
        ) from error


def choose(
    images: list[StoredImage],
    select: int | str | None,
    remedy: str,
    *,
    strict: bool = False,
    geometry: str = PLANE,
) -> StoredImage:
    """The image that `select` names. Unless `strict`, a file's only image does for any `select`."""
    for image in images:
        if isinstance(image, StoredArray):
            image.geometry = geometry
    if geometry == PLANE and not any(_is(image, select) for image in images if image.is_vector):
        images = [image for image in images if not image.is_vector] or images
    is_unnamed = images[0].answers_to_any_name and not (strict or any(_is(each, select) for each in images))
    if select in (None, ALL) or is_unnamed:
        images = [image for image in images if image.is_default] or images
    if select == ALL and not any(_is(image, select) for image in images):
        if len(images) > 1 and images[0].is_frame:
            return Stack(images)
        if len(images) == 1 and isinstance(images[0], StoredArray):
            images[0].is_stack = True
    for image in images:
        image.is_chosen = _is(image, select)
    if len(images) == 1 and not strict:
        return images[0]
    matches = images if select is None else [image for image in images if _is(image, select)]
    if len(matches) == 1:
        return matches[0]
    listed = ", ".join(image.describe() for image in images[:_MOST_LISTED])
    listed += ", …" * (len(images) > _MOST_LISTED)
    problem = "" if select is None else f", and {len(matches) or 'none'} of them match {select!r}"
    if images[0].is_frame and not strict:
        remedy += " --data.select all separates every one. --data.channel_axis 0 makes them channels."
    elif select == ALL:
        problem = ", and `all` takes only the planes of one stack or cube"
    raise UnusableFileError(
        f"holds {len(images)} image{'s' * (len(images) > 1)}{problem}: {listed}. {remedy}"
    )


def noise_map_hint(path: FilePath, select: int | str | None) -> str | None:
    """How to use a file's extensions or columns of variance, error or weight, if it has any."""
    if not os.fspath(path).lower().endswith(FITS_SUFFIXES + GZIPPED_FITS_SUFFIXES + TEXT_SUFFIXES):
        return None
    with open_images(path) as images:
        is_open = select is None and images[0].geometry in (RING, NESTED)
        chosen = None if is_open else choose(images, select, _SELECT_REMEDY)
        return _hint([image for image in images if image is not chosen], path)


def _hint(images: list[StoredImage], path: FilePath) -> str | None:
    options = [
        f"--model.noise.{option} {shlex.quote(f'{path}[{image.name}]')}"
        for image in images
        for option, names in _NOISE_MAPS.items()
        if _last_word(image) in names and not image.is_vector
    ]
    if any(bare_name(image.name) == "QQ" for image in images):
        options = [f"--model.noise.covariance {shlex.quote(f'{path}[COV]')}"]
    return f"to take the noise from it, add {' or '.join(dict.fromkeys(options))}." if options else None


def _last_word(image: StoredImage) -> str:
    """A table of a series names the errors after their values, as in flux_err."""
    return image.name.upper().rpartition("_")[2] if image.geometry == LINE else image.name.upper()


def _is(image: StoredImage, select: int | str | None) -> bool:
    return str(select).lower() in (str(image.index), image.name.lower())


def _recognise(file: BinaryIO, path: FilePath) -> tuple[str, str]:
    if not (head := file.read(512)):
        raise InputError(f"{path} is empty (0 bytes). Copy or export it again.")
    if (
        os.fspath(path).lower().endswith(TEXT_SUFFIXES)
        and not head.startswith(b"SIMPLE  =")
        and re.match(_TEXT, head)
    ):
        return "a table", "text"
    is_gzipped = head.startswith(GZIP)
    with suppress(zlib.error):  # the reader of FITS describes the damage
        head = zlib.decompressobj(31).decompress(head + file.read(8192), 512) if is_gzipped else head
    for signature, format_name, module_name in _VOLUMES if is_gzipped else _FORMATS + _VOLUMES:
        if re.match(signature, head, re.DOTALL):
            return format_name, module_name
    if is_gzipped:
        return "gzipped FITS", "fits"
    for signature, format_name, instead in _UNREAD:
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"{path} is {format_name}, which is not read. Save it as {instead}.")
    raise InputError(f"{path} is not an image of a known format. Save it as {KNOWN_FORMATS}.")
