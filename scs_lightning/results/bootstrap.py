"""What a result makes only when it is asked: plausible truths, each given noise and separated again."""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from tqdm.auto import tqdm

from ..errors import InputError
from ..errors.checks import whole_number
from ..methods.problem import Problem
from ..noise import Noise
from ..representations.encoder import Statistics
from .truths import Truths
from .uncertainty import RIVALS, statistics_misses

Separator = Callable[[Any, Noise, int], tuple[np.ndarray, np.ndarray]]
"""From an image, its noise and a seed to `signal` and `denoised`, as (C, H, W) in the user's units."""

_TRUTHS, _SAMPLES = 16, 32  # for the correlations of φ: ten times the coefficients of S11, and more


class Replica(NamedTuple):
    """As (C, H, W) in the user's units, with NaN at bad pixels."""

    truth: np.ndarray
    noisy: np.ndarray
    signal: np.ndarray
    denoised: np.ndarray


class Bootstrap:
    """Makes its draws when they are first needed, and keeps them.

    Args:
        separator: Or why the separation cannot be repeated.
    """

    def __init__(
        self, problem: Problem, signal: Tensor, denoised: Tensor | None, is_shrunk: bool, separator: Separator | str
    ) -> None:
        # Not the problem itself, whose filters and tables are many times the image.
        self.observation = replace(problem.observation)
        self._rest = problem.model, problem.representation, problem.seed
        self.signal, self.denoised = signal.clone(), denoised
        self._is_shrunk, self._separator = is_shrunk, separator
        self._made: dict[tuple[int, bool], Replica] = {}

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A result pickles even if its method holds a lambda. It then says why it cannot measure."""
        try:
            pickle.dumps((self._separator, self._rest[1]))
        except (pickle.PicklingError, AttributeError, TypeError):
            return str, (
                "This result is a copy, and its method or representation holds a function that pickle "
                "cannot store. Measure on the original, or define that function at the top of a module.",
            )
        return super().__reduce_ex__(protocol)

    @contextmanager
    def truths(self) -> Iterator[Truths]:
        problem = Problem(replace(self.observation), *self._rest).as_observed()
        with problem.at_work(), torch.no_grad():
            yield Truths(problem, self.signal, self.denoised)

    @cached_property
    def statistics_misses(self) -> Statistics:
        with self.truths() as truths:
            return statistics_misses(truths, _TRUTHS, _SAMPLES, self._is_shrunk)

    def replicas(self, draws: int, progress: bool) -> tuple[list[Replica], list[Replica]]:
        """Those under the noise, and those under its alternative if it has one."""
        if isinstance(separator := self._separator, str):
            raise InputError(separator)
        model, style = self._rest[0], self.observation.style
        own = [(index, False) for index in range(whole_number("draws", draws, least=2))]
        rivals = [(index, True) for index in range(RIVALS) if model.alternative is not None]
        if missing := [key for key in own + rivals if key not in self._made]:
            with self.truths() as truths:
                scenarios = {key: truths.scenario(*key) for key in missing}
            for key in tqdm(missing, "measuring", unit="draw", file=sys.stderr, disable=not progress):
                pixels, true_model, power, seed = scenarios.pop(key)
                truth = self.observation.planes(pixels)
                noisy = true_model.simulate(truth, seed, power)
                estimates = separator(style.image(noisy), model.without_simulated(seed).noise, seed)
                self._made[key] = Replica(truth, noisy, *estimates)
        return [self._made[key] for key in own], [self._made[key] for key in rivals]
