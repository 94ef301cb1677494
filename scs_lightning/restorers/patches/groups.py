"""A pass of ridge regression over groups of similar patches, tile by tile."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib import import_module
from types import ModuleType

from torch import Tensor
from torch.nn import functional as F

from ...cpu.choice import has_kernels, or_plain
from ...cpu.threads import map_parallel, thread_count
from . import plain
from .tiles import REACH, Fields, Grouping, Ridge, tiles

_TILES_AT_ONCE = 128  # bounds the memory
_LEAST_VARIANCE = 1e-6  # of the mean: a σ map may hold zeros


class Groups:
    """The patches that are alike in `guide`, (H, W), ready to restore any plane of that size."""

    def __init__(self, guide: Tensor, grouping: Grouping) -> None:
        # Even a patch in a corner must find a full group.
        side = min(grouping.side, min(guide.shape) - 2)
        candidates = min(REACH + 1, guide.shape[0] - side + 1) * min(REACH + 1, guide.shape[1] - side + 1)
        self._grouping = replace(grouping, side=side, members=min(grouping.members, candidates))
        self._form: ModuleType = import_module(".tuned", __package__) if has_kernels(guide.device) else plain
        self._tiles = tiles(guide.shape[0], guide.shape[1], self._grouping)
        self._groups = self._match([guide[tile.window] for tile in self._tiles])

    def drop_kernels(self) -> None:
        self._form = plain

    @or_plain
    def _match(self, guides: list[Tensor]) -> list[Tensor]:
        return list(self._each(lambda n: self._form.match(guides[n], self._tiles[n], self._grouping)))

    def _each(self, task: Callable[[int], Tensor]) -> Iterator[Tensor]:
        """The task's result for each tile in turn, so that sums do not depend on the threads."""
        workers = 1 if self._form is plain else thread_count()
        for first in range(0, len(self._tiles), _TILES_AT_ONCE):
            count = min(_TILES_AT_ONCE, len(self._tiles) - first)
            yield from map_parallel(partial(_shifted, task, first), count, workers)

    @or_plain
    def restore(
        self,
        observed: Tensor,
        noisy: Tensor,
        pilot: Tensor,
        variance: Tensor,
        ridge: Ridge,
        white_share: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        """ΘZ, and the same with τ of the noise left in. Z is `noisy`; `variance` is of `observed`'s noise.

        Of that variance, `white_share` is white, and only the rest has the ridge's correlation.
        """
        side = self._grouping.side
        given = variance.expand_as(noisy)
        variance = (_box_sum(given.clamp_min(_LEAST_VARIANCE), side, 0) / side**2).clamp_min(_LEAST_VARIANCE)
        removed = _box_sum((observed - noisy).square(), side, 0) / side**2 / variance
        planes = [noisy, pilot, variance.sqrt(), removed]
        if white_share is not None:
            planes.append((_box_sum(given * white_share, side, 0) / side**2 / variance).clamp_max(1))
        fields = [Fields(*(plane[tile.window] for plane in planes)) for tile in self._tiles]
        sums = noisy.new_zeros(4, *noisy.shape)
        parts = self._each(lambda n: self._form.regress(fields[n], self._groups[n], side, ridge))
        for tile, part in zip(self._tiles, parts, strict=True):
            sums[:, *tile.window] += part
        weight, kept = (_box_sum(corners, side, side - 1) for corners in sums[2:])
        return sums[0] / weight, (sums[0] - sums[1] + kept * noisy) / weight


def _shifted(task: Callable[[int], Tensor], first: int, item: int) -> Tensor:
    return task(first + item)


def _box_sum(plane: Tensor, side: int, back: int) -> Tensor:
    """Sums over squares that start `back` pixels above and left of each pixel."""
    plane = F.pad(plane, (back, side - 1 - back) * 2)
    if not has_kernels(plane.device):
        return plane.unfold(0, side, 1).sum(2).unfold(1, side, 1).sum(2)
    for axis in (0, 1):  # more operations, which a CPU does faster
        length = plane.shape[axis] - side + 1
        total = plane.narrow(axis, 0, length).clone()
        for shift in range(1, side):
            total += plane.narrow(axis, shift, length)
        plane = total
    return plane
