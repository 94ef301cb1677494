"""Files that go with an image: σ maps, spectra, masks and banks of noise."""

import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..errors.limits import check_readable
from .folders import find_images
from .healpix_order import NESTED, RING, reordered
from .layout import NARROWEST, StoredArray, has_channels_last, may_have_bands_last
from .picture import LINE, PLANE, Setting, StoredImage, UnusableFileError, as_floats, format_shape
from .reading import FilePath, choose, open_images
from .spectra import read_healpy_table

BRACKET_REMEDY = "Choose one by adding its number or its name in brackets to the path, as in maps.fits[1]."


def read_array(path: FilePath) -> np.ndarray:
    """One image as floats with NaN at bad pixels: (H, W) if it has one channel, else (C, H, W).

    H is 1 for a series or a sky.

    `maps.fits[ERR]` or `maps.npz[1]` picks an image in a file that holds several.
    """
    file, select = split_selector(path)
    with open_images(file) as images:
        image = choose(images, select, BRACKET_REMEDY, strict=True)
        if image.is_vector:
            image.geometry = LINE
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


def setting_of(source: Any) -> Setting:
    """Of a file, or of the first in a folder. An array has none, nor has a table of spectra."""
    if not isinstance(source, str | os.PathLike) or read_healpy_table(source):
        return Setting()
    first = Path(source) / find_images(Path(source))[0][0] if os.path.isdir(source) else source
    file, select = split_selector(first)
    with open_images(file) as images:
        if images[0].geometry == PLANE:
            return Setting()
        image = images[0] if select is None else choose(images, select, BRACKET_REMEDY, strict=True)
        return Setting(image.geometry, image.frame)


def split_selector(path: FilePath) -> tuple[str, str | None]:
    """`maps.fits[ERR]` as the file and the image in it, unless a file has that very name."""
    text = os.fspath(path)
    found = re.fullmatch(r"(.+)\[([^\[\]/]+)\]", text)
    return (found[1], found[2]) if found and not os.path.exists(text) else (text, None)


def _read_file(file: str, select: str | None) -> np.ndarray:
    with open_images(file) as images:
        if select is not None or isinstance(images[0], StoredArray) or images[0].geometry != PLANE:
            images = [choose(images, select, BRACKET_REMEDY, strict=True)]
        if images[0].is_vector:
            images[0].geometry = LINE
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
    first = setting_of(folder)
    for name in names:
        values, setting = read_array(folder / name), setting_of(folder / name)
        values = values.reshape(-1, *values.shape[-2:])
        if not samples:
            check_readable((len(names) * len(values), *values.shape[1:]), f"The bank in {folder}")
        elif {setting.geometry, first.geometry} == {RING, NESTED} and setting.frame == first.frame:
            values = reordered(values, setting.geometry or "", first.geometry or "")
        elif setting != first:
            raise InputError(
                f"{name} differs from {folder / names[0]} in its kind, rate or coordinates. Convert it."
            )
        samples.append(values)
    if first.geometry == LINE:  # recordings may have any length
        longest = max(sample.shape[2] for sample in samples)
        samples = [
            np.pad(each, [(0, 0), (0, 0), (0, longest - each.shape[2])], constant_values=np.nan)
            for each in samples
        ]
    for name, sample in zip(names, samples, strict=True):
        _require_same_shape(samples[0].shape, str(folder / names[0]), sample.shape, name)
    return np.stack(samples)


def _require_same_shape(first: tuple[int, ...], first_name: str, shape: tuple[int, ...], name: str) -> None:
    if shape != first:
        raise InputError(
            f"The samples differ in size: {first_name} is {format_shape(first)}, but {name} is "
            f"{format_shape(shape)}. Keep only samples of the image's size."
        )
