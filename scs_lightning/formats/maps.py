"""Files that go with an image: σ maps, spectra, masks and banks of noise."""

import math
import os
import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..errors.limits import check_readable
from .folders import find_images
from .layout import NARROWEST, StoredArray, has_channels_last, may_have_bands_last
from .picture import StoredImage, UnusableFileError, as_floats, format_shape
from .reading import FilePath, choose, open_images

_BRACKET_REMEDY = "Choose one by adding its number or its name in brackets to the path, as in maps.fits[1]."


def read_array(path: FilePath) -> np.ndarray:
    """One image as floats with NaN at bad pixels: (H, W) if it has one channel, else (C, H, W).

    `maps.fits[ERR]` or `maps.npz[1]` picks an image in a file that holds several.
    """
    file, select = split_selector(path)
    with open_images(file) as images:
        image = choose(images, select, _BRACKET_REMEDY, strict=True)
        if isinstance(image, StoredArray) and may_have_bands_last(image.stored_shape):
            # No option can say otherwise here, and the wrong reading would not fit the image.
            image.channel_axis = None if image.stored_shape[2] < NARROWEST else 0
        check_readable(image.shape, file)
        values = image.read().floats()
    return values[0] if len(values) == 1 else values


def read_stack(path: FilePath) -> np.ndarray:
    """Samples as floats with NaN at bad pixels: (N, H, W) if they have one channel, else (N, C, H, W).

    They are the files of a folder, the pages or frames of a file, or the first axis of an array.
    """
    stack = _read_folder(Path(path)) if os.path.isdir(path) else _read_file(*split_selector(path))
    return stack[:, 0] if stack.shape[1] == 1 else stack


def split_selector(path: FilePath) -> tuple[str, str | None]:
    """`maps.fits[ERR]` as the file and the image in it, unless a file has that very name."""
    text = os.fspath(path)
    found = re.fullmatch(r"(.+)\[([^\[\]/]+)\]", text)
    return (found[1], found[2]) if found and not os.path.exists(text) else (text, None)


def _read_file(file: str, select: str | None) -> np.ndarray:
    with open_images(file) as images:
        if select is not None or isinstance(images[0], StoredArray):
            images = [choose(images, select, _BRACKET_REMEDY, strict=True)]
        if isinstance(images[0], StoredArray) and len(images[0].stored_shape) > 2:
            return _read_cube(images[0], file)
        return _read_pages(images, file)


def _read_cube(array: StoredArray, file: str) -> np.ndarray:
    shape = array.stored_shape
    if len(shape) > 4 or 0 in shape:
        raise UnusableFileError(
            f"holds an array of shape {shape}. Save samples as (N, H, W) or (N, C, H, W)."
        )
    trailing = array.channels_may_trail and has_channels_last(shape[1:])
    height, width = shape[1:3] if trailing else shape[-2:]
    check_readable((math.prod(shape) // (height * width), height, width), file)
    stored, bad = array.read_values()
    if stored.dtype.kind == "c":  # samples of Q + iU
        return np.stack([as_floats(part, bad) for part in (stored.real, stored.imag)], 1)
    values = as_floats(stored, bad)
    values = np.ascontiguousarray(np.moveaxis(values, 3, 1)) if trailing else values
    return values.reshape(shape[0], -1, height, width)


def _read_pages(images: list[StoredImage], file: str) -> np.ndarray:
    channels, height, width = images[0].shape
    for image in images:
        _require_same_shape(images[0].shape, f"page 0 of {file}", image.shape, f"page {image.index}")
    check_readable((len(images) * channels, height, width), file)
    return np.stack([image.read().floats() for image in images])


def _read_folder(folder: Path) -> np.ndarray:
    names, _ = find_images(folder)
    samples: list[np.ndarray] = []
    for name in names:
        values = read_array(folder / name)
        samples.append(values.reshape(-1, *values.shape[-2:]))
        if len(samples) == 1:
            check_readable((len(names) * len(samples[0]), *values.shape[-2:]), f"The bank in {folder}")
        _require_same_shape(samples[0].shape, str(folder / names[0]), samples[-1].shape, name)
    return np.stack(samples)


def _require_same_shape(first: tuple[int, ...], first_name: str, shape: tuple[int, ...], name: str) -> None:
    if shape != first:
        raise InputError(
            f"The samples differ in size: {first_name} is {format_shape(first)}, but {name} is "
            f"{format_shape(shape)}. Keep only samples of the image's size."
        )
