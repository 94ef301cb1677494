"""What one pass over groups of patches is given, and how an image is cut up for it."""

from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

REACH = 18  # pixels, how far a patch looks for its like; tuned for PSNR against time
_TILE = 96  # pixels a side of the work that a thread takes at once
# Added to Q's diagonal: a share of the noise, and enough of Q's own trace for float32 to invert it.
RIDGE, ROUNDING = 1e-4, 1e-6
LEAST_NOISE_LEFT = 0.05  # of the noise's σ, so that the last passes stay well conditioned


@dataclass(frozen=True)
class Grouping:
    side: int  # of a patch
    members: int  # of a group
    stride: int  # between reference patches
    phase: int = 0  # shifts the reference patches


class Fields(NamedTuple):
    """One channel of one tile. All but the first two are indexed by a patch's top left corner."""

    noisy: Tensor
    pilot: Tensor
    level: Tensor  # the noise's standard deviation in each patch
    removed: Tensor  # the share of the noise's variance that earlier passes took from each patch
    white: Tensor | None = None  # the share of that variance which is white, if the rest is correlated


class Ridge(NamedTuple):
    """With X the pilot's patches and D the noise's covariance between patches, Q = XXᵀ + D.

    R is Q⁻¹ on the vectors that sum to zero, and the estimate is ΘZ with Θ = I − DR.
    """

    pilot_is_noisy: bool = False  # then XXᵀ holds D already
    keep: float = 0.0  # τ, the share of the original noise to leave in z
    correlation: Tensor | None = None  # by offset, with zero at [2 REACH, 2 REACH]; None if white


@dataclass(frozen=True)
class Tile:
    window: tuple[slice, slice]  # all that the tile's groups can touch
    rows: list[int]  # of the reference patches, within the window
    columns: list[int]


def tiles(height: int, width: int, grouping: Grouping) -> list[Tile]:
    across = _spans(width, grouping)
    return [Tile((ys, xs), rows, columns) for ys, rows in _spans(height, grouping) for xs, columns in across]


def _spans(length: int, grouping: Grouping) -> list[tuple[slice, list[int]]]:
    last = length - grouping.side
    corners = sorted({0, *range(grouping.phase, last, grouping.stride), last})
    count, spans = -(-length // _TILE), []
    for index in range(count):
        own = corners[len(corners) * index // count : len(corners) * (index + 1) // count]
        start = max(own[0] - REACH, 0)
        spans.append((slice(start, min(own[-1] + REACH + grouping.side, length)), [c - start for c in own]))
    return spans
