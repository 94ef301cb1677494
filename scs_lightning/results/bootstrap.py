"""What a result makes only when asked: its components, and plausible truths that are separated again."""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..errors.checks import whole_number
from ..errors.progress import tqdm
from ..fields.observation import Observation
from ..methods.problem import Problem
from ..noise import Noise
from ..noise.observation_model import ObservationModel
from ..representations.encoder import Statistics
from ..representations.gradients import default_modes
from .components import components
from .truths import Truths
from .uncertainty import FEWEST_TRUTHS, RIVALS, statistics_misses

Separator = Callable[[Any, Noise, int], tuple[np.ndarray, np.ndarray]]
"""From an image, its noise and a seed to `signal` and `denoised`, as (C, H, W) in the user's units."""

Kind = Literal["plausible", "noisier", "smooth", "sharpest"]
"""Of a truth. All but the first are rivals: one under the alternative to an estimated noise; `denoised` after
a second denoising, for a signal with no texture, whose faint bumps are all false; and one with all the power
that a beam could hide."""

_TRUTHS, _SAMPLES = 16, 32  # for φ's correlations: their product is far above the size of S11
_NOT_PICKLED = (
    "This result is a copy, and its method or representation holds a function that pickle "
    "cannot store. Measure on the original, or define that function at the top of a module."
)


class Replica(NamedTuple):
    """As (C, H, W) in the user's units, with NaN at bad pixels."""

    truth: np.ndarray
    noisy: np.ndarray
    signal: np.ndarray
    denoised: np.ndarray


class Given(NamedTuple):
    """y with all its bands, its model, and what `denoised` explains of it, on the standardised scale."""

    observation: Observation
    model: ObservationModel
    explained: Tensor


class Bootstrap:
    """Makes its draws when they are first needed, and keeps them.

    Args:
        separator: Or why the separation cannot be repeated.
    """

    def __init__(
        self,
        problem: Problem,
        signal: Tensor,
        denoised: Tensor | None,
        is_shrunk: bool,
        separator: Separator | str,
        given: Given,
    ) -> None:
        # Not the problem itself, whose filters and tables are many times the image.
        self.observation = replace(problem.observation)
        self.model, self._representation, self._seed = problem.model, problem.representation, problem.seed
        self.signal, self.denoised = signal.clone(), denoised
        self._is_shrunk, self._separator = is_shrunk, separator
        self._given = given._replace(observation=replace(given.observation))
        self._made: dict[tuple[Kind, int], Replica] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A result pickles even if its method holds a lambda. It then says why it cannot measure."""
        return vars(self) | ({} if _pickles(self._separator) else {"_separator": _NOT_PICKLED})

    def __reduce_ex__(self, protocol: Any) -> Any:
        return super().__reduce_ex__(protocol) if _pickles(self._representation) else (str, (_NOT_PICKLED,))

    @contextmanager
    def truths(self) -> Iterator[Truths]:
        problem = Problem(replace(self.observation), self.model, self._representation, self._seed)
        with problem.at_work(), torch.no_grad():
            yield Truths(problem, self.signal, self.denoised)

    @cached_property
    def statistics_misses(self) -> Statistics:
        with self.truths() as truths:
            return statistics_misses(truths, _TRUTHS, _SAMPLES, self._is_shrunk)

    @cached_property
    def components(self) -> list[Any]:
        observation, model, explained = self._given
        with default_modes(), torch.no_grad():
            images = components(model, observation, explained, self._seed)
        return [observation.style.image(each) for each in images]

    def replicas(self, draws: int, progress: bool, *, with_bounds: bool = False) -> dict[Kind, list[Replica]]:
        """The nth of each kind has the same random numbers in its noise."""
        if isinstance(self._separator, str):
            raise InputError(self._separator)
        counts: dict[Kind, int] = {"plausible": max(whole_number("draws", draws, least=2), FEWEST_TRUTHS)}
        counts |= {"noisier": RIVALS} if self.model.alternative else {}
        counts |= {"smooth": RIVALS} if with_bounds else {}
        counts |= {"sharpest": RIVALS} if with_bounds and self.model.beam else {}
        wanted = [(kind, index) for kind, count in counts.items() for index in range(count)]
        if missing := [key for key in wanted if key not in self._made]:
            self._make(missing, self._separator, progress)
        return {kind: [self._made[kind, index] for index in range(count)] for kind, count in counts.items()}

    def _make(self, keys: list[tuple[Kind, int]], separator: Separator, progress: bool) -> None:
        observation, model, seed = self.observation, self.model, self._seed
        smooth = None
        if self.denoised is not None and ("smooth", 0) in keys:
            _, twice = separator(
                observation.style.image(model.seen(observation.planes(self.denoised))), model.noise, seed
            )
            smooth = observation.on_scale(twice)
        with self.truths() as truths:
            is_tied = truths.problem.sampler.tied
            scenarios, given = [], {"smooth": truths.strongest if smooth is None else smooth}
            for kind, group in groupby(keys, itemgetter(0)):
                true_model = model.alternative if kind == "noisier" and model.alternative else model
                indices = [index for _, index in group]
                scenarios += truths.scenarios(indices, true_model, given.get(kind), kind == "sharpest")
        for key in tqdm(keys, "measuring", unit="draw", file=sys.stderr, disable=not progress):
            whole, kept, _, true_model, power, seed = scenarios.pop(0)
            truth, clean = observation.planes(whole), observation.planes(kept)
            noisy = true_model.simulate(clean, seed, power)
            noisy = noisy[:1] + (clean - clean[:1]) if is_tied else noisy  # equal channels hold one noise
            estimates = separator(observation.style.image(noisy), model.without_simulated(seed).noise, seed)
            self._made[key] = Replica(truth, noisy, *estimates)


def _pickles(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True
