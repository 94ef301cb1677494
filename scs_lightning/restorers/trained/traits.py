"""A few numbers that describe an image and its noise. Beyond those that it has seen, a network may fail."""

from collections.abc import Iterator
from math import inf, log2
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from .units import NoiseUnits

_SIDE, _BLOCK = 384, 16  # pixels: of the part that is looked at, and of the blocks in it
_QUIET = 0.25  # the quantile of the blocks whose finest detail is mostly noise
_SCATTER = 8.0  # over the root of the pixels' number: about how far a trait strays by chance
_OTHER_UNITS = log2(30)  # a σ that is further off is taken for one in other units, as of 16 bits or of 0 to 1


class Trait(NamedTuple):
    of: str  # the image or the noise
    margin: float  # how far it may lie beyond all that were seen
    below: str
    above: str


_CHECK_SIGMA = "Check the noise that was given"
# Ratios are in octaves. Of two that are out of range, the earlier is named.
TRAITS = {
    "colour": Trait(
        "image", 0.5, "it is grey, and they were in colour", "it is in colour, and they were grey"
    ),
    "kurtosis": Trait("noise", 0.7, "it is less sparse", "it is more sparse"),
    "along rows": Trait("noise", 0.15, "it is rougher along the rows", "it is smoother along the rows"),
    "along columns": Trait(
        "noise", 0.15, "it is rougher down the columns", "it is smoother down the columns"
    ),
    "large scales": Trait(
        "noise", 1.0, "it has less power at large scales", "it has more power at large scales"
    ),
    "in brightness": Trait(
        "noise", 0.2, "its channels have less in common", "its channels have more in common"
    ),
    "sigma": Trait("noise", 0.7, "its σ is smaller", "its σ is larger"),
    "floor": Trait(
        "image",
        0.6,
        f"it has less fine detail than its noise alone would. {_CHECK_SIGMA}",
        f"even its flattest parts have more fine detail beside the noise. {_CHECK_SIGMA}",
    ),
    "contrast": Trait(
        "image", 1.0, "it is fainter beside its noise", "it has more contrast beside its noise"
    ),
}


_OF_WHITE = {
    "kurtosis": log2(3),
    "along rows": 0,
    "along columns": 0,
    "large scales": 1,
    "in brightness": 1 / 3,
}


def traits_of(units: NoiseUnits, noisy: Tensor) -> Tensor:
    """In the order of `TRAITS`, with NaN for those that it lacks. `noisy` is (C, H, W), without holes."""
    sampler, level = units.sampler, 1 if units.level is None else _middle(units.level).clamp_min(0.05)
    colours = _middle(units.even_noise(sampler.generator("traits")))
    noise, image = colours.sum(1), _middle(units.into(noisy))
    power = noise.square().mean()
    found: dict[str, Any] = {
        "colour": float(units.is_colour),
        "kurtosis": (noise.square().square().mean() / power**2).log2(),
        "along rows": (noise[..., 1:] * noise[..., :-1]).mean() / power,
        "along columns": (noise[:, 1:] * noise[:, :-1]).mean() / power,
        "in brightness": power / colours.square().sum(1).mean() / 3 if units.is_colour else torch.nan,
        "sigma": log2(sampler.sigma),
    }
    if min(noise.shape[1:]) >= 2 * _BLOCK:
        means = F.avg_pool2d(torch.stack([noise, image.sum(1)]), 4)
        own, whole = (means.diff(dim=2).square().mean((1, 2, 3)) + means.diff().square().mean((1, 2, 3))) / 4
        found["large scales"] = (16 * own / power + 1).log2()
        found["contrast"] = ((whole - own).clamp_min(0) / power + 0.01).log2() / 2
        if sampler.covariance is not None:  # the quiet blocks of a sparse noise hold none
            found["floor"] = (_floor(image / level) / _floor(colours)).log2()
    return torch.tensor([float(found.get(name, torch.nan)) for name in TRAITS]).nan_to_num(torch.nan, 99, -99)


def no_ranges() -> Tensor:
    """(traits, 2): the least and the most of each, before any is seen."""
    return torch.tensor([inf, -inf]).repeat(len(TRAITS), 1)


def widened(ranges: Tensor, traits: Tensor) -> Tensor:
    return torch.stack([ranges[:, 0].fmin(traits), ranges[:, 1].fmax(traits)], 1)


def differences(traits: Tensor, ranges: dict[str, list[float]], pixels: int) -> Iterator[str]:
    """In words: one for the noise and one for the image, at the most."""
    said, chance = set(), _SCATTER / pixels**0.5
    for (name, trait), value in zip(TRAITS.items(), traits.tolist(), strict=True):
        low, high = ranges.get(name, (-inf, inf))
        beyond = max(low - value, value - high)
        if name == "sigma" and beyond > _OTHER_UNITS:
            continue
        if beyond > trait.margin + chance * (name != "colour") and trait.of not in said:
            said.add(trait.of)
            how = trait.below if value < low else trait.above
            yield f"The {trait.of} is unlike those that the denoiser was trained on: {how}."


def knows_only_white(ranges: dict[str, list[float]]) -> bool:
    """Whether the noises that it has seen were near to that, in the middle of their range."""
    return all(
        abs(sum(ranges.get(name, (value, value))) / 2 - value) < TRAITS[name].margin
        for name, value in _OF_WHITE.items()
    )


def _middle(images: Tensor) -> Tensor:
    top, left = (max(0, side - _SIDE) // 2 for side in images.shape[2:])
    return images[..., top : top + _SIDE, left : left + _SIDE]


def _floor(images: Tensor) -> Tensor:
    finest = images.diff(dim=2).diff(dim=3).square().mean(1)
    return F.avg_pool2d(finest, _BLOCK).flatten().quantile(_QUIET) + 1e-12
