"""Plausible truths: clean signals that y cannot tell from `signal`. Every error bar is a spread over them.

A truth belongs to one draw of the noise. In each octave and region it has the power that, with that draw
added, gives the power of y. Where the noise drowns the signal, that is anything from none to the noise's
scatter. Nor do the data say what the unseen power looks like, so the truths take turns through `_GUESSES`.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..methods.problem import Problem
from ..noise.observation_model import ObservationModel
from ..restorers.beam.unseen import coherent_detail, even_detail, random_detail, with_unseen
from ..restorers.local_power import Band, LocalPower
from ..restorers.regions import Estimate, Thresholds
from ..restorers.texture import structure_of

_CHANCE = Thresholds(2, 8, 12, 16, 20)  # for a truth that has only the power which y clearly shows
_LEAST_GAIN = 0.03  # where Wiener's gain is less, hidden power takes the noise's spectrum
_LEVEL_SIGNS = 1, -1, -1, 1  # so that truths with and without hidden power each meet both
_IN_DROWNED_PIXELS = 1.0, 2.5, 0.0, 0.5  # the power there, over that of the rest of the field
_EDGE_DRAWS = 2
_STRUCTURE_BLUR, _LEAST_STRUCTURE = 1.5, 0.01  # pixels; of its mean


class _Guess(NamedTuple):
    start: Literal["signal", "picture", "strongest"]  # the last is the picture's strongest detail alone
    hides_power: bool  # whether it has all that y allows, or only what y clearly shows
    is_sparse: bool  # whether the missing power goes where the picture has structure, or evenly


_GUESSES = (
    _Guess("signal", hides_power=False, is_sparse=False),
    _Guess("picture", hides_power=True, is_sparse=False),
    _Guess("strongest", hides_power=False, is_sparse=True),
    _Guess("picture", hides_power=True, is_sparse=True),
    _Guess("picture", hides_power=False, is_sparse=True),
    _Guess("strongest", hides_power=True, is_sparse=False),
    _Guess("strongest", hides_power=False, is_sparse=True),
    _Guess("signal", hides_power=True, is_sparse=False),
)


class Unseen(NamedTuple):
    """A guess at the scales that a beam wipes out."""

    errors: float  # how far their power is from the likeliest
    kept: float  # the share of the picture's own guess that is right
    detail: Callable[..., Tensor]  # what makes up the rest


LIKELIEST, SHARPEST = Unseen(0, 1, random_detail), Unseen(2, 1, coherent_detail)
_UNSEEN = (
    Unseen(0.2, 0.5, even_detail),
    Unseen(1, 0.5, random_detail),
    Unseen(-1, 1, coherent_detail),
    Unseen(0.2, 0, coherent_detail),
)


class Scenario(NamedTuple):
    """A truth on the standardised scale, and the noise that goes with it."""

    truth: Tensor
    kept: Tensor  # the same, less what went with the impulses and lines that were taken out of y
    seen: Tensor  # that as the methods see it, with any drowned pixels filled in, and no unseen scales
    model: ObservationModel
    power: float  # the factor on that noise's variance
    seed: int  # of `ObservationModel.simulate`


class Truths:
    """The picture is `denoised`, or a quick one for a method that has none.

    Attributes:
        local: Of the sharpened y, if there is a beam. None for a field that is too small for octaves, or has
            no noise.
    """

    def __init__(self, problem: Problem, signal: Tensor, denoised: Tensor | None) -> None:
        self.problem, self.signal, observation = problem, signal, problem.observation
        self._denoised, (scales, _) = denoised, observation.geometry.scales(observation.shape[1:])
        has_octaves = scales and problem.sharpened.sampler.variance.any()
        picture = None if denoised is None else self.seen_part(denoised)
        self.local = problem.sharpened.local_power(picture) if has_octaves else None
        self._at_edges: dict[int, Tensor] = {}
        self._maker = None if self.local is None else _Maker(self.local, self.seen_part(signal))

    def let_go(self) -> None:
        """Frees what makes truths, which is a tenth of a large job's memory. No more can be made."""
        del self.local, self._maker

    def seen_part(self, image: Tensor) -> Tensor:
        """Without the scales that a beam wipes out."""
        beam = self.problem.deconvolution
        return image if beam is None else image - beam.unseen(image)

    def with_unseen(self, seen: Tensor, index: int, guess: Unseen) -> Tensor:
        """With those scales again."""
        if (beam := self.problem.deconvolution) is None or self.local is None:
            return seen
        picture = self.local.picture if self._denoised is None else self._denoised
        source = guess.detail(picture, beam, self.problem.sampler.generator("unseen detail", index + 1))
        powers = [each.off_by(guess.errors) for each in beam.spectra]
        return with_unseen(seen, guess.kept * picture, beam, powers, source)

    @property
    def strongest(self) -> Tensor:
        return self._maker.strongest if self._maker else self.signal

    def scenarios(
        self,
        indices: Sequence[int],
        model: ObservationModel,
        truth: Tensor | None = None,
        is_sharpest: bool = False,
    ) -> list[Scenario]:
        """Draws of that noise, each with the truth that belongs to it unless another is given.

        If `is_sharpest`, the scales that a beam wipes out have all the power that y allows.
        """
        # An estimated power may be off, so the noise is by turns stronger and weaker than it is said to be.
        powers = [float(np.exp(_LEVEL_SIGNS[index % 4] * model.power_error)) for index in indices]
        seeds = [self.problem.sampler.simulation_seed(index) for index in indices]
        truths = [self.signal if truth is None else truth] * len(indices)
        if truth is None and (maker := self._maker):
            sampler = self.problem.sharpened.sampler_of(model)
            drawn = maker.local.of_the_noise(indices, sampler)

            def make(item: int) -> Tensor:
                index = indices[item]
                guess = _GUESSES[index % len(_GUESSES)]
                return maker.make(guess, drawn[item] * powers[item], sampler.generator("unseen", index))

            truths = maker.local.octaves.in_parallel(make, len(indices))
        kept = list(map(self._with_drowned, truths, indices))
        if truth is None:
            guesses = [SHARPEST if is_sharpest else _UNSEEN[index % len(_UNSEEN)] for index in indices]
            kept = list(map(self.with_unseen, kept, indices, guesses))
        whole = map(self._with_lost, map(self._with_edges, kept, indices), indices)
        return list(map(Scenario, whole, kept, truths, [model] * len(indices), powers, seeds))

    def _with_edges(self, kept: Tensor, index: int) -> Tensor:
        """Beside edges and holes, light from beyond them hides a part of the signal. It is by turns ±."""
        beam, pair = self.problem.deconvolution, index // 2 % _EDGE_DRAWS
        if beam is None or self._maker is None:
            return kept
        if pair not in self._at_edges:
            lost = beam.lost_at_edges(self.problem.sampler.generator("edges", pair))
            self._at_edges[pair] = lost * beam.crop(self._maker.envelope)
        return kept + (-1) ** index * self._at_edges[pair]

    def _with_lost(self, kept: Tensor, index: int) -> Tensor:
        sampler = self.problem.sharpened.sampler
        if not (parts := self.problem.model.taken_out.values()):
            return kept
        generator, scale = sampler.generator("lost", index), sampler.observation.scale
        variance = self.problem.sampler.variance.cpu().numpy()[:, None, None] * scale**2
        return sum((sampler.rescaled(part.lost(generator, variance)[None])[0] for part in parts), kept)

    def _with_drowned(self, seen: Tensor, index: int) -> Tensor:
        """y shows no detail in drowned pixels. They are taken to have about that of the rest of the field."""
        if (drowned := self.problem.drowned) is None or self.local is None:
            return seen
        sampler, modes = self.problem.as_observed().sampler, self.local.modes
        generator, bins = sampler.generator("drowned", index + 1), modes.bins
        power = _IN_DROWNED_PIXELS[index % 4] / (1 - float(drowned.where.float().mean()))
        gains = torch.stack([bins.at_modes(np.sqrt(power * plane.signal)) for plane in modes.planes])
        field = modes.inverse(bins.transform(modes.white(generator)) * gains, fades=False)
        return seen + drowned.lost(field, sampler.draw(1, generator)[0])


class _Maker:
    def __init__(self, local: LocalPower, signal: Tensor) -> None:
        self.local, self.signal, self.picture = local, signal, local.picture

    def make(self, guess: _Guess, drawn: np.ndarray, generator: torch.Generator) -> Tensor:
        """`drawn` is the power of one draw of the noise, by octave, plane and block."""

        def wanted(band: Band, own: np.ndarray, prior: np.ndarray) -> np.ndarray:
            regions = band.regions
            data = Estimate(band.observed - regions.sums(drawn[band.octave][band.plane]), band.variance)
            if guess.hides_power:
                return regions.allowed_power(own, data, prior)
            return regions.clear_power(own, data, prior, _CHANCE, band.noise)

        start, unseen = getattr(self, guess.start), self._unseen(guess, generator)
        return self.local.with_power(start, unseen, wanted, prefers_own=guess.is_sparse)

    @cached_property
    def strongest(self) -> Tensor:
        return self.local.shrunk(self.picture)

    @cached_property
    def envelope(self) -> Tensor:
        modes = self.local.modes
        structure = structure_of(modes.transform(self.strongest), modes, _STRUCTURE_BLUR)
        return (structure + _LEAST_STRUCTURE).sqrt()

    def _unseen(self, guess: _Guess, generator: torch.Generator) -> Tensor:
        """Spectra of Gaussian fields, with the power that Wiener's filter misses."""
        bins, planes = self.local.modes.bins, self.local.modes.planes
        white = self.local.modes.white(generator)
        gains = (plane.wiener + _LEAST_GAIN * guess.hides_power for plane in planes)
        powers = [gain * bins.at_modes(plane.noise) for gain, plane in zip(gains, planes, strict=True)]
        white = white * self.envelope if guess.is_sparse else white
        return bins.transform(white) * torch.stack(powers).sqrt()
