"""All the pages or frames of a file as one picture, whose planes are theirs in turn."""

from dataclasses import dataclass, replace

import numpy as np

from .picture import PLANE, Picture, Shape, StoredImage, UnusableFileError, Writer, format_shape


@dataclass(frozen=True, eq=False)
class StackWriter(Writer):
    pages: list[Picture]  # without their pixels
    suffixes: tuple[str, ...]
    replaces_lossy: bool

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        count = len(self.pages) if len(values) > 1 else 1  # their mean, or the one signal of bands
        bad = [None] * count if like.bad is None else np.split(like.bad, count)
        likes = [
            replace(page, pixels=pixels, bad=flags, placement=like.placement)
            for page, pixels, flags in zip(self.pages[:count], np.split(like.pixels, count), bad, strict=True)
        ]
        return likes[0].writer.encode_stack(np.split(values, count), likes)

    def pixel_micron(self) -> tuple[float, float] | None:
        return self.pages[0].writer.pixel_micron()

    def of_one_channel(self) -> Writer:
        return self


class Stack(StoredImage):
    def __init__(self, pages: list[StoredImage]) -> None:
        self.pages = pages
        if other := next((page for page in pages if page.shape != pages[0].shape), None):
            raise UnusableFileError(
                f"has pages of {format_shape(pages[0].shape)} and of {format_shape(other.shape)}, so is no "
                "stack. Choose one with --data.select, by its number."
            )

    @property
    def shape(self) -> Shape:
        channels, height, width = self.pages[0].shape
        return len(self.pages) * channels, height, width

    def read(self) -> Picture:
        pages = [page.read() for page in self.pages]
        first, pixels = pages[0], np.concatenate([page.pixels for page in pages])
        marks = [np.zeros(page.pixels.shape, bool) if page.bad is None else page.bad for page in pages]
        bad = np.concatenate(marks)
        hollow = [replace(page, pixels=page.pixels[:, :0, :0].copy(), bad=None) for page in pages]
        writer = StackWriter(hollow, first.writer.suffixes, first.writer.replaces_lossy)
        fills = tuple({value for page in pages for value in page.fills})
        return Picture(pixels, writer, bad if bad.any() else None, first.data_range, fills=fills)


def channels_of_a_plane(picture: Picture) -> int:
    """How many planes are the colours of one image: a page's or a photograph's, but not an array's."""
    if isinstance(picture.writer, StackWriter):
        return len(picture.writer.pages[0].pixels)
    return 1 if hasattr(picture.writer, "layout") or picture.geometry != PLANE else len(picture.pixels)
