"""Warnings about inputs that can be used, but are probably mistakes.

The text before a message's first colon names its kind, so that a set of images hears each kind once.
"""

import warnings

import torch
from torch import Tensor

from ..errors import InputWarning
from ..methods.problem import Problem
from ..representations import WPH

_TOO_STRONG = 1.2  # σ over the image's spread; one realisation of pink noise alone strays by a tenth
_TOO_STRONG_IN_DETAIL = 1.5
_TOO_WEAK = 0.01  # σ over the typical step between neighbours
_ROUNDING = 12**-0.5  # the noise of rounding to integers
_PLAIN_JUMP = 2.5  # the step across the wrap-around over the step between neighbours
_WIDEST_RANGE = 1e5
_LEAST_PIXELS = 256  # fewer say little about their own spread


def advise(problem: Problem, is_integer: bool, is_estimated: bool) -> None:
    observation, messages = problem.observation, [_of_the_precision(problem)]
    if not observation.constant.all() and observation.pixels[0].numel() >= _LEAST_PIXELS:
        pixels = _varying(problem, observation.pixels)
        messages += [_of_the_level(problem, pixels, is_integer, is_estimated), _of_the_edges(problem, pixels)]
    for message in filter(None, messages):
        warnings.warn(message, InputWarning, stacklevel=5)


def _of_the_precision(problem: Problem) -> str | None:
    observation, encoder = problem.observation, problem.encoder
    spread, mean = observation.scale.max(), abs(observation.offset).max()
    if encoder.ignores_mean or (
        mean < _WIDEST_RANGE * spread and _WIDEST_RANGE**-2 < spread / encoder.unit < _WIDEST_RANGE**2
    ):
        return None
    return (
        f"Float32 is too coarse for this image: {type(problem.representation).__name__} sees it as it is, "
        f"with a mean of {mean:.3g} and a standard deviation of {spread:.3g}. Centre it and scale it first."
    )


def _of_the_level(problem: Problem, pixels: Tensor, is_integer: bool, is_estimated: bool) -> str | None:
    observation, sampler = problem.observation, problem.sampler
    level = float(sampler.variance[torch.from_numpy(~observation.constant)].max().sqrt())
    spread = observation.scale.ravel()[~observation.constant].mean()
    figures = f"σ is {problem.sampler.sigma:.3g}, and the image's standard deviation is {spread:.3g}"
    if level < _TOO_WEAK * max(_steps(pixels)) or (is_integer and problem.sampler.sigma < _ROUNDING):
        if is_estimated:
            return f"Next to no white noise was found: {figures}. Describe any other noise."
        return (
            f"The noise is too weak to matter: {figures}. "
            "Give the noise in the image's own units, such as 0–255 for 8 bits."
        )
    if is_estimated:
        return None
    if level > _TOO_STRONG:
        return f"The noise has more power than the image: {figures}. Give the noise in the image's own units."
    if sampler.covariance is None:
        return None  # the power of sparse noise varies too much from one draw to the next
    sample = _varying(problem, sampler.draw(1, sampler.generator("advice"))[0])
    noise, detail = (_root_mean_square(planes.diff(dim=1).diff(dim=2)) for planes in (sample, pixels))
    if noise > _TOO_STRONG_IN_DETAIL * detail:
        return (
            f"The noise has more power than the image at the finest scale: {figures}. If the noise is "
            "correlated, as under a telescope's beam, give its spectrum or a bank of samples."
        )
    return None


def _of_the_edges(problem: Problem, pixels: Tensor) -> str | None:
    if not (isinstance(problem.representation, WPH) and problem.representation.periodic):
        return None
    jumps = [_root_mean_square(pixels.select(axis, 0) - pixels.select(axis, -1)) for axis in (1, 2)]
    if any(jump > _PLAIN_JUMP * step for jump, step in zip(jumps, _steps(pixels), strict=True)):
        return (
            "The image jumps across its edges: periodic statistics count that jump as structure. "
            "Use WPH(periodic=False), or --model.representation.periodic false."
        )
    return None


def _varying(problem: Problem, planes: Tensor) -> Tensor:
    """The channels where the image is not constant, with NaN at its bad pixels."""
    good, constant = problem.observation.good, torch.from_numpy(problem.observation.constant)
    return (planes if good is None else planes.where(good, torch.nan))[~constant]


def _steps(pixels: Tensor) -> list[float]:
    return [_root_mean_square(pixels.diff(dim=axis)) for axis in (1, 2)]


def _root_mean_square(values: Tensor) -> float:
    return float(values.square().nanmean().sqrt())
