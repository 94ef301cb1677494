"""What the user hears of impulses and lines: those that were replaced, and those that were left in y."""

from collections.abc import Iterator

import numpy as np

from ..methods.problem import Problem
from ..noise import Noise
from ..noise.gaussian import is_estimated_in_full
from ..noise.impulse import ImpulsePart
from ..noise.impulses.search import has_clear_impulses
from ..noise.lines.fitting import clearest_line
from ..noise.lines.peaks import describe
from ..noise.notices import of_impulses
from ..noise.periodic import PeriodicPart

_MOST_CHANNELS = 3  # that are searched for what is only named
_LINE_THAT_MATTERS = 0.2  # of the noise's variance
_ROUNDING = 1e-10  # of the image's variance: float32 leaves lines of less


def hints(problem: Problem, given: Noise) -> Iterator[str]:
    """`given` is the noise that the methods separate, before it was fitted."""
    model, is_default = problem.model, is_estimated_in_full(given)
    yield from of_impulses(model)
    has_impulses = any(isinstance(part, ImpulsePart) for part in model.taken_out.values())
    if not (is_default or has_impulses) and _leaves_impulses(problem):
        yield (
            "The image has impulses that the noise does not explain: they stay in the signal. "
            "To replace them, add ImpulseNoise() to the noise, as a NoiseSum."
        )
    periodic = [part for part in model.taken_out.values() if isinstance(part, PeriodicPart)]
    if periodic and not any(part.lines for part in periodic):
        yield (
            "No line stands out from the signal's spectrum: a weaker one stays in the signal, and the error "
            "bars do not allow for it. Give its frequency, as PeriodicNoise(frequencies)."
        )
    if is_default and not periodic and (line := _line_left(problem)):
        yield (
            f"The spectrum has a narrow line: at {line}. It is kept, since it may be the signal's. "
            "If it is hum or pickup, give PeriodicNoise() (--model.noise PeriodicNoise)."
        )


def _channels(problem: Problem) -> dict[int, np.ndarray]:
    """The first that vary, with NaN at their bad pixels."""
    observation = problem.observation
    pixels, good = observation.pixels.cpu(), observation.good
    pixels = pixels if good is None else pixels.where(good.cpu(), np.nan)
    return {index: pixels[index].numpy() for index in np.flatnonzero(~observation.constant)[:_MOST_CHANNELS]}


def _leaves_impulses(problem: Problem) -> bool:
    """Under a map of σ, or a noise that is not Gaussian, the outliers may be just that noise."""
    terms, observation = problem.model.terms, problem.observation
    if not terms or any(term.model.level.shape[1:] != (1, 1) for term in terms):
        return False
    planes = (observation.offset[n] + observation.scale[n] * plane for n, plane in _channels(problem).items())
    return has_clear_impulses(planes, observation.geometry)


def _line_left(problem: Problem) -> str | None:
    geometry, variances = problem.observation.geometry, problem.sampler.variance.tolist()
    for channel, plane in _channels(problem).items():
        line = clearest_line(plane, geometry)
        if line and line[1] > _LINE_THAT_MATTERS * variances[channel] > _ROUNDING:
            return f"{describe(line[0], geometry)} {geometry.spectrum_axis}"
    return None
