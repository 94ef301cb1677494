"""y and its repeats, as one mean."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from .arrays import as_numpy, planes_like
from .geometry import Geometry
from .matching import Match, match

_LEAST_IN_COMMON = 0.1  # of y's good pixels
_APART = "is left out, since once shifted it has too few good pixels in common with the others"


@dataclass(frozen=True)
class Exposures:
    stack: np.ndarray  # (N, C, H, W), y first, with NaN where one is bad or sees nothing
    weights: np.ndarray  # (N,): y's variance over that of each
    spread: np.ndarray | None  # (1, H, W) or (1, 1, 1): the mean's σ over y's σ/√N, unless that is one


def read_repeats(repeats: Any, first: np.ndarray, geometry: Geometry) -> list[np.ndarray]:
    """`repeats` is None, a list of images, an array that stacks them, or one image."""
    if repeats is None:
        return []
    if not isinstance(repeats, list | tuple):
        repeats = as_numpy(repeats, "repeats", may_be_complex=True)
        size = repeats.size * (1 + np.iscomplexobj(repeats))
        is_one = size == first.size and repeats.ndim <= geometry.axes + 1
        repeats = [repeats] if is_one or repeats.ndim <= geometry.axes else list(repeats)
    others = [planes_like(each, first.shape, "A repeat", geometry) for each in repeats]
    for index, other in enumerate(others):
        if any(np.array_equal(other, earlier, equal_nan=True) for earlier in (first, *others[:index])):
            raise InputError(
                "A repeat is a copy of the image or of another repeat, so their difference holds no noise. "
                "Give only the other exposures."
            )
    return others


def combine(
    first: np.ndarray, others: list[np.ndarray], geometry: Geometry, as_given: bool
) -> tuple[np.ndarray, Exposures | None, tuple[str, ...]]:
    """The weighted mean, the exposures unless y is alone, and what was found of each repeat in words.

    A pixel that is bad in one is bad, unless that one was shifted. `as_given` matches none of them to y.
    """
    itself = Match(first, np.ones((1, 1, 1), bool), 1.0, ())
    matches = [replace(itself, planes=each) if as_given else match(first, each, geometry) for each in others]
    matches = _with_pixels_in_common(matches, ~np.isnan(first).all(0))
    findings = tuple(f"repeat {n} {', '.join(m.findings)}" for n, m in enumerate(matches, 1) if m.findings)
    used = [itself, *(each for each in matches if each.weight)]
    if len(used) == 1:
        return first, None, findings
    depth = sum((each.weight * each.seen for each in used), np.zeros((1, 1, 1)))
    total = sum((each.weight * np.where(each.seen, each.planes, 0) for each in used), np.zeros_like(first))
    stack = np.stack([np.where(each.seen, each.planes, np.nan) for each in used])
    spread = None if (depth == len(used)).all() else np.sqrt(len(used) / depth)
    return total / depth, Exposures(stack, np.array([each.weight for each in used]), spread), findings


def _with_pixels_in_common(matches: list[Match], good: np.ndarray) -> list[Match]:
    """The noise is measured where all exposures count, so a repeat may not leave too little of that."""
    kept, common = [], good
    for each in matches:
        left = common & each.seen[0] if each.weight else common
        is_apart = left.sum() < _LEAST_IN_COMMON * good.sum()
        kept.append(replace(each, weight=0.0, findings=(_APART,)) if is_apart else each)
        common = common if is_apart else left
    return kept
