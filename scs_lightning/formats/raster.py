"""What the photographic formats share: interleaved samples, alpha, orientation and colour profiles."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from PIL import Image

from .fills import nearest_to_tag
from .picture import Picture, Shape, Writer
from .values import find_bad, full_range, native, to_file_type

ORIENTATION_TAG = 274

# For each EXIF orientation: whether to transpose, then the steps along rows and along columns.
_UPRIGHT = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
_AS_STORED = (False, 1, 1)  # also for invalid orientations, as in every viewer
_PROFILE_CHANNELS = {b"GRAY": 1, b"RGB ": 3, b"CMYK": 4}


def upright_shape(shape: Shape, orientation: int) -> Shape:
    channels, height, width = shape
    transposed, _, _ = _UPRIGHT.get(orientation, _AS_STORED)
    return (channels, width, height) if transposed else shape


def picture_from_samples(
    samples: np.ndarray, channels: int, orientation: int, writer: Writer, blank: float | None = None
) -> Picture:
    """A picture from (H, W) or (H, W, S) samples. One sample beyond the `channels` is alpha."""
    planes = np.moveaxis(np.atleast_3d(samples), -1, 0)
    transposed, row_step, column_step = _UPRIGHT.get(orientation, _AS_STORED)
    planes = native((planes.swapaxes(1, 2) if transposed else planes)[:, ::row_step, ::column_step])
    pixels = planes[:channels]
    alpha = planes[channels] if len(planes) > channels else None
    blank = None if blank is None else nearest_to_tag(pixels, blank)
    with np.errstate(over="ignore"):
        bad = find_bad(pixels, blank)
    fills = () if blank is None or bad is None else (blank,)
    return Picture(pixels, writer, bad, full_range(pixels.dtype), alpha, fills=fills)


def samples_to_write(values: np.ndarray, like: Picture, blank: float | None = None) -> np.ndarray:
    """(H, W, S) in the file's type with alpha last, or (H, W) for plain grey."""
    planes = [*to_file_type(values, like, blank), *([] if like.alpha is None else [like.alpha])]
    return planes[0] if len(planes) == 1 else np.stack(planes, axis=-1)


def encode_film(values: list[np.ndarray], likes: list[Picture], kind: str, **options: Any) -> bytes:
    """An animation, in one of Pillow's formats."""
    first, *others = (Image.fromarray(samples_to_write(*frame)) for frame in zip(values, likes, strict=True))
    file = io.BytesIO()
    first.save(file, kind, save_all=True, append_images=others, **options)
    return file.getvalue()


def fitting_profile(profile: bytes | None, channels: int) -> bytes | None:
    """The ICC profile, unless it describes another colour space than the one being written."""
    return profile if profile and _PROFILE_CHANNELS.get(profile[16:20]) == channels else None


@contextmanager
def captured_log(library: str) -> Iterator[list[str]]:
    """Collect a decoder's remarks, which it would print without saying which file they are about."""
    messages: list[str] = []

    def capture(record: logging.LogRecord) -> bool:
        messages.append(record.getMessage())
        return False

    logger = logging.getLogger(library)
    logger.addFilter(capture)
    try:
        yield messages
    finally:
        logger.removeFilter(capture)
