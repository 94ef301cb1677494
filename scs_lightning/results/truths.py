"""Plausible truths: clean signals that y cannot tell from `signal`. Every error bar is a spread over them.

A truth belongs to one draw of the noise. In each octave and region it has the power that, with that draw
added, gives the power of y. Where the noise drowns the signal, that is anything from none to the noise's
scatter. The data do not say what the unseen power looks like either, so the truths take it by turns from
`signal`'s texture, from the picture's own detail, and from a fresh Gaussian field.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..methods.problem import Problem
from ..noise.observation_model import ObservationModel
from ..noise.sampler import Sampler
from ..noise.streams import new_generator
from ..restorers.local_power import Band
from ..restorers.regions import Estimate
from ..restorers.texture import structure_of

_DOUBTS = (2.0, 8.0, 12.0, 16.0, 20.0)  # for a truth that has only the power which y clearly shows
_LEAST_SHARE = 0.03  # the Wiener gain under which hidden power takes the shape of the noise


class _Guess(NamedTuple):
    hides_power: bool  # whether it has the power that y merely allows, or only what y clearly shows
    texture: float  # it starts from `signal` at 1, the picture at 0, and the picture's strongest detail at −1
    is_sparse: bool  # whether the missing power goes where the picture has structure, or evenly


_GUESSES = (
    *(_Guess(False, 1, False), _Guess(True, 0, False), _Guess(False, -1, True), _Guess(True, 0, True)),
    *(_Guess(False, 0, True), _Guess(True, -1, False), _Guess(False, -1, True), _Guess(True, 1, False)),
)
KINDS = 4


class Scenario(NamedTuple):
    """A truth on the standardised scale, and the noise that goes with it."""

    truth: Tensor
    model: ObservationModel
    power: float  # the factor on that noise's variance
    seed: int  # of `ObservationModel.simulate`


class Truths:
    def __init__(self, problem: Problem, signal: Tensor, denoised: Tensor | None) -> None:
        self.problem, self.signal = problem, signal
        observation = problem.observation
        has_scales = any(observation.geometry.scales(observation.shape[1:])) and problem.sampler.variance.any()
        self.local = problem.local_power(denoised) if has_scales else None

    def scenario(self, index: int, is_rival: bool = False) -> Scenario:
        """If `is_rival`, under the stronger noise that an estimate could not rule out."""
        problem, local, guess = self.problem, self.local, _GUESSES[index % len(_GUESSES)]
        model = problem.model.alternative if is_rival and problem.model.alternative else problem.model
        # An estimated power may be off, so the noise is by turns stronger and weaker than it is said to be.
        power = float(np.exp((-1) ** ((index + 1) // 2) * model.power_error))
        seed = new_generator(problem.seed, "measure", index).initial_seed()
        if local is None:
            return Scenario(self.signal, model, power, seed)
        sampler = problem.sampler_of(model)
        noise = local.powers(power**0.5 * _noise_of(sampler, seed))

        def wanted(band: Band, own: np.ndarray, prior: np.ndarray) -> np.ndarray:
            drawn = band.regions.sums(noise[band.octave][band.plane])
            data = Estimate(band.observed - drawn, band.variance)
            if guess.hides_power:
                return band.regions.taken_whole(own, data, prior)
            return band.regions.believed(own, data, prior, _DOUBTS)

        start = {1: self.signal, 0: local.picture}.get(guess.texture)
        start = self._strongest if start is None else start
        return Scenario(local.with_power(start, self._unseen(index, guess), wanted, float(guess.is_sparse)), model, power, seed)

    @cached_property
    def _strongest(self) -> Tensor:
        return self.local.shrunk(self.local.picture)

    @cached_property
    def _envelope(self) -> Tensor:
        modes = self.local.modes
        energy = structure_of(modes.transform(self._strongest), modes, 1.5)
        return (energy + 0.01).sqrt()

    def _unseen(self, index: int, guess: _Guess) -> Tensor:
        """Spectra of Gaussian fields, with the power that Wiener's filter misses."""
        assert self.local is not None
        modes, generator = self.local.modes, self.problem.sampler.generator("unseen", index)
        white = torch.randn(len(modes.planes), *modes.bins.shape, generator=generator, device=generator.device)
        floor = _LEAST_SHARE * guess.hides_power
        white = white * self._envelope if guess.is_sparse else white
        powers = [(plane.wiener + floor) * modes.bins.at_modes(plane.noise) for plane in modes.planes]
        return modes.bins.transform(white) * torch.stack(powers).sqrt()


def _noise_of(sampler: Sampler, seed: int) -> Tensor:
    """What `simulate` adds with that seed, but for the way that it follows the brightness."""
    return sampler.draw(1, new_generator(seed, "added"))[0] - sampler.mean
