"""Warnings about inputs that can be used, but are probably mistakes."""

import warnings

import torch
from torch import Tensor

from .errors import InputWarning
from .problem import Problem
from .representations import WPH

_TOO_STRONG = 1.2  # σ over the image's spread; one realisation of pink noise alone strays by a tenth
_TOO_WEAK = 0.01  # σ over the typical step between neighbours
_ROUNDING = 12**-0.5  # the noise of rounding to integers
_PLAIN_JUMP = 2.5  # the step across the wrap-around over the step between neighbours


def advise(problem: Problem, is_integer: bool) -> None:
    """The text before the first colon names the kind of warning."""
    if problem.observation.constant.all():
        return
    observation, sigma = problem.observation, problem.sigma
    varying = torch.from_numpy(~observation.constant)
    pixels = (
        observation.pixels
        if observation.good is None
        else observation.pixels.where(observation.good, torch.nan)
    )
    pixels, levels = pixels[varying], problem.sampler.variance.sqrt()[varying]
    steps = [_root_mean_square(pixels.diff(dim=axis)) for axis in (1, 2)]
    spread = float(observation.scale.ravel()[~observation.constant].mean())
    if levels.max() > _TOO_STRONG:
        _warn(
            f"The noise has more power than the image: its σ is {sigma:.3g}, and the image's standard "
            f"deviation is {spread:.3g}. Give the noise in the image's own units."
        )
    elif levels.max() < _TOO_WEAK * min(steps) or (is_integer and sigma < _ROUNDING):
        _warn(
            f"The noise is too weak to matter: its σ is {sigma:.3g}, and the image's standard deviation is "
            f"{spread:.3g}. Give the noise in the image's own units, such as 0–255 for 8 bits."
        )
    if isinstance(problem.representation, WPH) and problem.representation.periodic:
        jumps = [_root_mean_square(pixels.select(axis, 0) - pixels.select(axis, -1)) for axis in (1, 2)]
        if any(jump > _PLAIN_JUMP * step for jump, step in zip(jumps, steps, strict=True)):
            _warn(
                "The image jumps across its edges: periodic statistics count that jump as structure. "
                "Use WPH(periodic=False), or --model.representation.periodic false."
            )


def _root_mean_square(values: Tensor) -> float:
    return float(values.square().nanmean().sqrt())


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=5)
