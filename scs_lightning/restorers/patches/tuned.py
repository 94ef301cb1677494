"""`plain`, on the CPU kernels."""

import numpy as np
import torch
from torch import Tensor

from ...cpu.lanes import CELL, aligned_zeros
from ...cpu.matrices import padded
from .matching import ROWS, SPAN, find_groups
from .regression import regress_groups
from .tiles import Fields, Grouping, Ridge, Tile, tiles

_BUFFERS = 11  # the matrices that `regress_groups` works in


def _flat(planes: list[Tensor]) -> np.ndarray:
    """With room at the end for a vector that starts on the last pixel."""
    flat = np.zeros((len(planes), planes[0].numel() + SPAN), np.float32)
    for row, plane in zip(flat, planes, strict=True):
        row[:-SPAN].reshape(plane.shape)[...] = plane.numpy()
    return flat


def rehearse() -> None:
    """Calls both kernels, and so compiles them."""
    grouping, image = Grouping(side=4, members=2, stride=4), torch.eye(8)
    groups = match(image, tiles(8, 8, grouping)[0], grouping)
    regress(Fields(image, image, image + 1, 0 * image), groups, grouping.side, Ridge())


def match(guide: Tensor, tile: Tile, grouping: Grouping) -> Tensor:
    groups = np.empty((len(tile.rows) * len(tile.columns), grouping.members, 2), np.uint8)
    height, width = guide.shape
    rows, columns = np.array(tile.rows, np.intp), np.array(tile.columns, np.intp)
    scratch, places = aligned_zeros((ROWS + 1) * SPAN), np.zeros((ROWS + 1) * SPAN, np.intp)
    find_groups(_flat([guide])[0], height, width, rows, columns, grouping.side, scratch, places, groups)
    return torch.from_numpy(groups)


def regress(fields: Fields, groups: Tensor, side: int, ridge: Ridge) -> Tensor:
    height, width = fields.noisy.shape
    size, length = padded(groups.shape[1]), padded(side * side)
    row_starts = np.arange(max(size, length), dtype=np.intp) * size
    indices = row_starts, *np.zeros((2, groups.shape[1]), np.intp)
    # The odd length keeps the buffers in different sets of the cache.
    scratch = tuple(aligned_zeros(_BUFFERS * (size * max(size, length) + 5 * CELL)).reshape(_BUFFERS, -1))
    scratch[0][: groups.shape[1]] = scratch[1][:side] = 1
    correlation = np.zeros(0, np.float32) if ridge.correlation is None else ridge.correlation.numpy().ravel()
    planes = _flat([plane for plane in fields if plane is not None])
    out = np.zeros_like(planes[:4])
    inside, keep = float(not ridge.pilot_is_noisy), float(ridge.keep)
    regress_groups(planes, width, groups.numpy(), side, inside, keep, correlation, scratch, indices, out)
    return torch.from_numpy(out[:, :-SPAN].reshape(4, height, width))
