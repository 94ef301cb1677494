"""The sphere as four strips side by side, (3 nside, 4 nside), each of three faces from pole to pole.

Rows run to the north-east and columns to the north-west. A strip gets a margin from its true neighbours.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ...formats.healpix_order import RING, faces, rings
from ..fourier import Shape
from ..gaps import rising
from ..geometry import Atlas

STRIPS = 4
_FACES = [[11, 4, 0], [8, 5, 1], [9, 6, 2], [10, 7, 3]]  # of each strip, from the south
_CHART_MARGIN, _OVERLAP = 24, 6
_OTHER_POLE = np.radians(20)  # its latitude


def nside_of_field(shape: tuple[int, ...]) -> int:
    return shape[-1] // STRIPS


@lru_cache(maxsize=2)
def pixel_numbers(nside: int, order: str) -> np.ndarray:
    """The HEALPix number of each pixel of a field."""
    return np.concatenate(list(faces(nside, order)[_FACES].reshape(STRIPS, 3 * nside, nside)), axis=1)


@lru_cache(maxsize=2)
def places(nside: int, order: str) -> np.ndarray:
    """Where each HEALPix pixel lies in a flattened field."""
    numbers = pixel_numbers(nside, order).ravel()
    inverse = np.empty_like(numbers)
    inverse[numbers] = np.arange(len(numbers))
    return inverse


def directions(nside: int) -> tuple[np.ndarray, np.ndarray]:
    """The longitude of each pixel of a field, and the sine of its latitude."""
    counts, longitudes, heights = rings(nside)
    numbers, firsts = pixel_numbers(nside, RING), np.cumsum(counts) - counts
    ring = np.searchsorted(firsts, numbers, side="right") - 1
    return longitudes[ring] + 2 * np.pi * (numbers - firsts[ring]) / counts[ring], heights[ring]


def with_margins(nside: int, down: int, across: int) -> Tensor:
    """(strips, 3 nside + 2 down, nside + 2 across) places in a flattened field."""
    n = nside
    strip, row, column = np.mgrid[:STRIPS, -down : 3 * n + down, -across : n + across]
    crossings = (  # each is where it applies, and the strip, row and column beyond that edge
        lambda r, c: ((c < 0) & (r >= n), 1, r - n, c + n),
        lambda r, c: ((c < 0) & (r < n), 1, -1 - c, r),
        lambda r, c: ((c >= n) & (r < 2 * n), -1, r + n, c - n),
        lambda r, c: ((c >= n) & (r >= 2 * n), -1, 4 * n - 1 - c, r - 2 * n),
        lambda r, c: ((r < 0) & (c >= 0) & (c < n), -1, c, -1 - r),
        lambda r, c: ((r >= 3 * n) & (c >= 0) & (c < n), 1, 2 * n + c, 4 * n - 1 - r),
    )
    while len((out := np.nonzero((row < 0) | (row >= 3 * n) | (column < 0) | (column >= n)))[0]):
        k, r, c = strip[out], row[out], column[out]
        for crossing in crossings:
            crosses, step, new_row, new_column = crossing(r, c)
            k, r, c = k + step * crosses, np.where(crosses, new_row, r), np.where(crosses, new_column, c)
        strip[out], row[out], column[out] = k % STRIPS, r, c
    return torch.from_numpy((row * STRIPS + strip) * n + column)


def gather(fields: Tensor, where: Tensor) -> Tensor:
    """(…, H, W) → (…, *where.shape)."""
    taken = fields.flatten(-2).index_select(-1, where.flatten().to(fields.device))
    return taken.unflatten(-1, where.shape)


def _faded(length: int, margin: int) -> Tensor:
    fade = rising(margin).float()
    return torch.cat([fade, torch.ones(length), fade.flip(0)])


class StripGrid:
    """The strips on a periodic grid. In each gap, the margins of its two sides fade into each other."""

    def __init__(self, nside: int, size: Shape) -> None:
        self._nside, self._size = nside, size
        self._down, self._across = down, across = size[0] - 3 * nside, size[1] // STRIPS - nside
        self._places = with_margins(nside, down, across).transpose(0, 1).contiguous()
        self._fade = (_faded(3 * nside, down)[:, None] * _faded(nside, across))[:, None]

    def __call__(self, fields: Tensor) -> Tensor:
        strips, down, across = gather(fields, self._places) * self._fade.to(fields), self._down, self._across
        before, own, after = strips.split([down, 3 * self._nside, down], -3)
        before, own, after = torch.cat([own, after + before], -3).split([across, self._nside, across], -1)
        return torch.cat([own, after + before.roll(-1, -2)], -1).flatten(-2)

    def weights(self, real: np.ndarray) -> np.ndarray:
        """Of (C, H, W), with zeros in the gaps."""
        strips = real.reshape(*real.shape[:2], STRIPS, -1)
        return np.pad(strips, [(0, 0), (0, self._down), (0, 0), (0, self._across)]).reshape(-1, *self._size)


class StripAtlas(Atlas):
    """Each strip with a margin is a chart. Beside an edge, the charts of both sides are blended."""

    def __init__(self, nside: int) -> None:
        self.margin = margin = min(nside, _CHART_MARGIN)
        super().__init__((3 * nside, STRIPS * nside))
        self._places = with_margins(nside, margin, margin)
        overlap = min(_OVERLAP, nside // 4)
        fades = (_faded(length - 2 * overlap, 2 * overlap) for length in (3 * nside, nside))
        down, across = (F.pad(fade, (margin - overlap,) * 2) for fade in fades)
        self._weights = (down[:, None] * across).expand_as(self._places)

    def cut(self, fields: Tensor) -> Tensor:
        return gather(fields, self._places).movedim(-3, 0)

    def join(self, charts: Tensor) -> Tensor:
        weights = self._weights.to(charts)
        return self._added(charts.movedim(0, -3) * weights) / self._added(weights)

    def turning(self) -> Tensor:
        """To the meridians of two other poles, which lie far from the strip on either side."""
        longitude, height = (each.ravel()[self._places.numpy()] for each in directions(self.shape[0] // 3))
        to_the_pole = np.pi / 2 * (np.arange(STRIPS)[:, None, None] - 1) - longitude
        north = np.sqrt(1 - height**2) * np.tan(_OTHER_POLE) - height * np.cos(to_the_pole)
        return torch.from_numpy(2 * np.arctan2(np.sin(to_the_pole), north)).float()

    def _added(self, charts: Tensor) -> Tensor:
        sums = charts.new_zeros(*charts.shape[:-3], self.shape[0] * self.shape[1])
        sums.index_add_(-1, self._places.flatten().to(charts.device), charts.flatten(-3))
        return sums.unflatten(-1, self.shape)


def halve(fields: Tensor) -> Tensor:
    """(N, C, H, W) at half the nside. After nside 1 comes the mean of the sky."""
    nside = nside_of_field(fields.shape)
    half = (nside + 1) // 2
    if nside % 2 == 0:
        return F.avg_pool2d(fields, 2)
    return F.adaptive_avg_pool2d(fields, (3 * half, STRIPS * half) if nside > 1 else 1)


def double(fields: Tensor, like: Tensor) -> Tensor:
    """Undoes `halve`, by interpolating across the edges of the faces too."""
    if fields.shape[-1] == 1:
        return fields.expand_as(like)
    nside, strips = nside_of_field(like.shape), gather(fields, _with_one_more(nside_of_field(fields.shape)))
    finer = F.interpolate(strips.flatten(1, 2), (3 * nside + 4, nside + 4), mode="bilinear")[..., 2:-2, 2:-2]
    return finer.unflatten(1, (-1, STRIPS)).transpose(2, 3).flatten(-2)


@lru_cache(maxsize=12)
def _with_one_more(nside: int) -> Tensor:
    return with_margins(nside, 1, 1)
