"""A batch of crops from the lessons, varied so that few images stand for many."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..restorers.trained.unet import BLOCK
from .teacher import Lesson

# An estimate lacks the finest detail, and regains it when it is shrunk. Tuned on photographs.
_SHRUNK, _MOST_SHRINKING = 0.7, 2.0  # the share of the crops; the factor
_CONTRASTS = -0.45, 0.35  # the logarithm of the factor on the signal


class Crops(NamedTuple):
    """The images are (N, 3, H, W). `shift` is their place on the network's grid."""

    signal: Tensor
    noise: Tensor
    level: Tensor | None
    good: Tensor | None
    shift: tuple[int, int] = (0, 0)


def crops_of(lessons: list[Lesson], side: int, are_exact: bool, chance: np.random.Generator) -> Crops:
    """One of each. Signals that `are_exact` are only turned, mirrored and varied in contrast."""
    signals, noises, levels, goods, _ = zip(
        *(_crop(each, side, are_exact, chance) for each in lessons), strict=True
    )

    def stack(parts: tuple[Tensor | None, ...]) -> Tensor | None:
        if all(each is None for each in parts):
            return None
        return torch.stack([torch.ones_like(signals[0]) if each is None else each for each in parts])

    level, noise = stack(levels), torch.stack(noises).float()
    images = torch.stack(signals), noise if level is None else noise * level, level, stack(goods)
    # Images seldom end at the end of a block, so the crops do not either.
    (down, bottom), (across, right) = np.sort(chance.integers(BLOCK, size=(2, 2))).tolist()
    cut: Any = (None if each is None else each[..., bottom:, right:] for each in images)
    return Crops(*cut)._replace(shift=(down, across))


def _crop(lesson: Lesson, side: int, is_exact: bool, chance: np.random.Generator) -> Crops:
    count, _, height, width = lesson.signal.shape
    is_shrunk = not is_exact and chance.random() < _SHRUNK
    span = max(side, min(int(side * _MOST_SHRINKING ** (chance.uniform(0.3, 1) * is_shrunk)), height, width))
    index, way = chance.integers(count), int(chance.integers(8))
    place: Any = (index, slice(None), *(_anywhere(length, span, chance) for length in (height, width)))
    colours = slice(None) if is_exact else chance.permutation(3).tolist()

    def cut(images: Tensor, outside: str = "replicate") -> Tensor:
        piece = _at_least(images[place].float(), side, outside)
        if span > side:
            piece = F.interpolate(piece[None], side, mode="bicubic", antialias=True)[0]
        piece = piece.rot90(way % 4, (1, 2))
        return piece.flip(2) if way >= 4 else piece

    signal = cut(lesson.signal)[colours] * np.exp(chance.uniform(*_CONTRASTS))
    good = lesson.good
    if good is None and min(height, width) < side:
        good = torch.ones_like(lesson.signal)
    # The noise is neither turned nor shrunk: it may have a direction, and it has its scale.
    noise = lesson.noise[chance.integers(len(lesson.noise))]
    noise = _at_least(
        noise[:, _anywhere(height, side, chance), _anywhere(width, side, chance)], side, "replicate"
    )
    return Crops(
        signal - signal.mean((1, 2), keepdim=True),
        -noise if lesson.is_symmetric and chance.random() < 0.5 else noise,
        None if lesson.level is None else cut(lesson.level).clamp_min(0),
        None if good is None else (cut(good, "constant") > 0.5).float(),
    )


def _anywhere(length: int, span: int, chance: np.random.Generator) -> slice:
    start = int(chance.integers(max(length - span, 0) + 1))
    return slice(start, start + span)


def _at_least(piece: Tensor, side: int, mode: str) -> Tensor:
    lacking = [0, max(0, side - piece.shape[2]), 0, max(0, side - piece.shape[1])]
    return F.pad(piece, lacking, mode) if any(lacking) else piece
