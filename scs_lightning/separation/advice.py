"""Warnings about inputs that can be used, but are probably mistakes.

The text before a message's first colon names its kind, so that a set of images hears each kind once.
"""

import warnings
from functools import reduce

import numpy as np
import torch
from torch import Tensor

from ..errors import InputWarning
from ..errors.checks import size_text
from ..fields.observation import Observation
from ..formats.healpix_order import NESTED, RING, can_nest, faces, nside_of
from ..formats.layout import may_have_bands_last
from ..methods.problem import Problem
from ..noise import Noise
from ..noise.check import disagreement
from ..noise.gaussian import has_plain_spectra
from ..noise.notices import IF_CORRELATED, of_the_doubt
from ..noise.spectra import AS_A_DICT
from ..representations.wavelets.representation import WaveletRepresentation
from .hints import hints

_TOO_STRONG = 1.2  # σ over the image's spread; one realisation of pink noise alone strays by a tenth
_TOO_STRONG_IN_DETAIL = 1.5
_TOO_WEAK = 0.01  # σ over the typical step between neighbours
_ROUNDING = 12**-0.5  # the noise of rounding to integers
_SURELY_SMOOTHER = 8  # for pure noise, this is four standard deviations of the contrast between two orders
_PLAIN_JUMP = {1: 5, 2: 2.5}  # the step across the edge over that between neighbours, by dimensions
_WIDEST_RANGE = 1e5
_STEEP_RISE = {1: 20, 2: 4}  # of a spectrum behind a beam, by dimensions: a series may have tones
_FLOOR_THAT_MATTERS = 0.2  # of the noise's power: a σ that is 9% low
_LEAST_PIXELS = 256  # fewer say little about their own spread


def advise(problem: Problem, given: Noise, is_combined: bool, follows_edges: bool) -> bool:
    """Warns, and says if the noise was found wrong. `given` is the noise left in y, before it was fitted.

    If `is_combined`, the problem is that of several bands' combination.
    """
    of_the_beam = _of_the_beam(problem, given)
    mistake, drowned, problem = None, problem.drowned, problem.as_observed()
    observation, messages = problem.observation, [_of_the_precision(problem), _of_the_layout(problem)]
    messages += [_of_plain_spectra(problem), _of_the_order(observation)]
    if observation.findings:
        messages.append(f"The repeats differ from the image: {'; '.join(observation.findings)}.")
    if drowned is not None:
        messages.append(
            f"The noise drowns some pixels: {int(drowned.where.any(0).sum())} are filled in from their "
            "surroundings, and the error bars take them to be like the rest. Mask them to leave them out."
        )
    if not observation.constant.all() and observation.pixels[0].numel() >= _LEAST_PIXELS:
        pixels = _varying(observation, observation.pixels)
        level = _of_the_level(problem, pixels, is_estimated=not given.describes_level())
        level = None if is_combined and not given.describes_level() else level
        doubt = of_the_doubt(problem.sampler, level)
        mistake = of_the_beam or (None if doubt else level or _of_the_fit(problem, pixels, given))
        messages += [
            *hints(problem, given),
            mistake or doubt,
            None if follows_edges else _of_the_edges(problem),
        ]
    for message in filter(None, messages):
        warnings.warn(message, InputWarning, stacklevel=5)
    return mistake is not None


def _of_the_precision(problem: Problem) -> str | None:
    observation, encoder = problem.observation, problem.encoder
    if observation.is_crushed:
        return (
            "A few extreme values swamp the rest of the image: in float32 its detail is lost. "
            "If they stand for no data, mark them as bad, with a mask or with --data.fill."
        )
    spread, mean = observation.scale.max(), abs(observation.offset).max()
    is_in_range = _WIDEST_RANGE**-2 < spread / encoder.unit < _WIDEST_RANGE**2
    if encoder.ignores_mean or (mean < _WIDEST_RANGE * spread and is_in_range):
        return None
    return (
        f"Float32 is too coarse for this image: {type(problem.representation).__name__} sees it as it is, "
        f"with a mean of {mean:.3g} and a standard deviation of {spread:.3g}. Centre it and scale it first."
    )


def _of_the_layout(problem: Problem) -> str | None:
    style, blank = problem.observation.style, np.flatnonzero(problem.observation.blank)
    if len(blank):
        listed = ", ".join(map(str, blank[:12])) + ", …" * (len(blank) > 12)
        return f"Some planes have no good pixel: {listed}. They stay as they are."
    is_as_given = style.shape == problem.observation.shape
    if is_as_given and style.shape[0] == style.shape[1] and may_have_bands_last(style.shape):
        size = size_text(style.shape)
        return f"The first axis is taken for the channels: if the last of {size} holds them, move it first."
    return None


def _of_the_order(observation: Observation) -> str | None:
    """In the wrong order, many pixels that are taken for neighbours lie far apart."""
    given, pixels = observation.geometry.name, _varying(observation, observation.pixels)[:1].cpu().numpy()
    if given not in (RING, NESTED) or not pixels.size or not can_nest(nside := nside_of(pixels.size) or 0):
        return None
    # Signs alone, so that a few bright sources cannot decide.
    signs = np.nan_to_num(np.sign(pixels - np.nanmedian(pixels)))
    signs, other = observation.geometry.put_back(signs, (signs.size,)), NESTED if given == RING else RING
    own, rival = (
        np.mean(each[:, 1:] * each[:, :-1]) + np.mean(each[..., 1:] * each[..., :-1])
        for each in (signs[faces(nside, order)] for order in (given, other))
    )
    if rival - own < _SURELY_SMOOTHER * np.sqrt(np.count_nonzero(signs)) / signs.size:
        return None
    names = {RING: "RING", NESTED: "NESTED"}
    return (
        f"The sky's pixels may be in {names[other]} order: neighbours agree less in {names[given]}. "
        f'If they are, give geometry="{other}" (--data.geometry {other}), or mend the file\'s ORDERING.'
    )


def _of_plain_spectra(problem: Problem) -> str | None:
    """A C_ℓ for each of I, Q and U is easily meant as TT, EE and BB."""
    observation, channels = problem.observation, problem.observation.shape[0]
    may_be_stokes = observation.stokes or (observation.stokes is None and channels == 3)
    if observation.geometry.has_rows or not may_be_stokes:
        return None
    if not any(has_plain_spectra(part.source, channels) for part in problem.model.parts):
        return None
    return (
        "The rows of the spectrum are taken as those of the maps, each on its own: the noise has as much "
        f"B as E. If they are {'TT, ' * (channels == 3)}EE and BB, give {AS_A_DICT}."
    )


def _of_the_level(problem: Problem, pixels: Tensor, is_estimated: bool) -> str | None:
    observation, sampler = problem.observation, problem.sampler
    level = float(sampler.variance[torch.from_numpy(~observation.constant)].max().sqrt())
    spread = observation.scale.ravel()[~observation.constant].mean()
    figures = f"σ is {problem.sampler.sigma:.3g}, and the image's standard deviation is {spread:.3g}"
    is_weak = level < _TOO_WEAK * max(_steps(pixels)) or (
        observation.data_range and sampler.sigma < _ROUNDING
    )
    if is_weak and problem.model.beam is None:  # behind a beam, any noise matters
        if is_estimated:
            return (
                f"Next to no white noise was found: {figures}. If there is some, give its sigma, or repeats."
            )
        return (
            f"The noise is too weak to matter: {figures}. "
            "Give the noise in the image's own units, such as 0–255 for 8 bits."
        )
    if level > _TOO_STRONG and not is_estimated:
        return f"The noise has more power than the image: {figures}. Give the noise in the image's own units."
    return None


def _of_the_beam(problem: Problem, given: Noise) -> str | None:
    if (modes := problem.deconvolution) is None:
        return None
    if modes.rise > _STEEP_RISE[problem.observation.geometry.dimensions]:
        return (
            "The image is sharper than the beam allows: undone, the beam leaves a spectrum that rises "
            f"{modes.rise:.0f}-fold to the finest scales. Check that it is not given too wide, and the noise."
        )
    if not given.describes_level() or modes.floor_share < _FLOOR_THAT_MATTERS:
        return None
    return (
        f"The image has more fine detail than the beam and the noise explain: σ is "
        f"{problem.sampler.sigma:.3g}, and where the beam lets nothing through it looks "
        f"{(1 + modes.floor_share) ** 0.5:.3g} times that. The excess is taken for noise. Check both."
    )


def _is_too_fine(problem: Problem, pixels: Tensor) -> bool:
    """Whether the noise has more fine detail than the image. Even a small image can tell that."""
    sampler = problem.sampler
    if sampler.covariance is None:
        return False  # the power of sparse noise varies too much from one draw to the next
    sample = _varying(problem.observation, sampler.draw(1, sampler.generator("advice"))[0])
    noise, detail = (_root_mean_square(reduce(_diff, _axes(planes), planes)) for planes in (sample, pixels))
    return noise > _TOO_STRONG_IN_DETAIL * detail


def _of_the_fit(problem: Problem, pixels: Tensor, given: Noise) -> str | None:
    if not given.describes_level() and getattr(given, "color", None) != "white":
        return None
    seen = disagreement(problem.sampler)
    if given.describes_level() and _is_too_fine(problem, pixels):
        seen = seen or f"its σ is {problem.sampler.sigma:.3g}. If it is correlated, {IF_CORRELATED}"
        return f"The noise has more power than the image at the finest scale: {seen}"
    return seen and f"The noise does not fit the image: {seen}"


def _jumps_plainly(observation: Observation) -> bool:
    """The user chose periodic statistics, so only a jump that outweighs the image's own steps is named."""
    pixels = _varying(observation, observation.pixels)
    jumps = [_root_mean_square(pixels.select(axis, 0) - pixels.select(axis, -1)) for axis in _axes(pixels)]
    limit = _PLAIN_JUMP[observation.geometry.dimensions]
    return any(jump > limit * step for jump, step in zip(jumps, _steps(pixels), strict=True))


def _of_the_edges(problem: Problem) -> str | None:
    representation, observation = problem.representation, problem.observation
    if not (isinstance(representation, WaveletRepresentation) and representation.periodic):
        return None
    if observation.geometry.wraps(True) and _jumps_plainly(observation):
        return (
            "The image jumps across its edges: periodic statistics count that jump as structure. "
            f"Use {type(problem.representation).__name__}(periodic=False), "
            "or --model.representation.periodic false."
        )
    return None


def _varying(observation: Observation, planes: Tensor) -> Tensor:
    """The channels where the image is not constant, with NaN at its bad pixels."""
    good, constant = observation.good, torch.from_numpy(observation.constant)
    return (planes if good is None else planes.where(good, torch.nan))[~constant]


def _steps(pixels: Tensor) -> list[float]:
    return [_root_mean_square(_diff(pixels, axis)) for axis in _axes(pixels)]


def _axes(planes: Tensor) -> list[int]:
    return [axis for axis in (1, 2) if planes.shape[axis] > 1]


def _diff(planes: Tensor, axis: int) -> Tensor:
    return planes.diff(dim=axis)


def _root_mean_square(values: Tensor) -> float:
    return float(values.square().nanmean().sqrt())
