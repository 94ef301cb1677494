"""One separation problem: y, the noise and φ, checked against each other."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from copy import copy
from dataclasses import replace
from functools import cached_property
from math import log10
from statistics import fmean
from typing import Any

import torch
from torch import Tensor

from ..cpu.threads import torch_threads
from ..errors import InputError
from ..fields.arrays import squared
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from ..fields.plane import PLANE
from ..fields.spectral_grid import SpectralGrid
from ..noise import Noise
from ..noise.drowned import find_drowned
from ..noise.observation_model import ObservationModel, observe
from ..noise.sampler import Sampler
from ..representations import Representation
from ..representations.base import encoder_for
from ..representations.encoder import Statistics
from ..representations.gradients import default_modes
from ..restorers.beam.deconvolution import Deconvolution
from ..restorers.beam.sharpened import SharpenedSampler, sharpened_sampler
from ..restorers.local_power import LocalPower
from ..restorers.modes import Modes
from ..restorers.tracer import regress_on_tracer

_NUDGES, _NUDGE = 2, 0.5  # draws of the noise, and the share of each, that show what the regression follows


class Problem:
    """y, its fitted model y = A x + Σ ε, and φ. Images here are (C, H, W) on the standardised scale.

    `sampler` has y as the methods see it, which differs from `observation` if any pixels are `drowned`.
    """

    def __init__(
        self, observation: Observation, model: ObservationModel, representation: Representation, seed: int
    ) -> None:
        self.observation, self.model = observation, model
        self.representation, self.seed = representation, seed
        self.encoder = encoder_for(representation, observation.domain)
        self._as_observed = Sampler(model, observation, seed, by_channel=self.encoder.ignores_mean)
        self.drowned = find_drowned(self._as_observed)
        self.sampler = self._as_observed if self.drowned is None else self.drowned.sampler
        self._local_power: LocalPower | None = None
        self._modes: Modes | None = None  # kept only behind a beam, where they take long to make
        self._blurred: Problem | None = None  # the problem that this one was sharpened from

    @classmethod
    def of(
        cls, y: Any, noise: Noise, representation: Representation, seed: int = 0, geometry: Geometry = PLANE
    ) -> "Problem":
        """From a user's array and noise."""
        observation, model = observe(y, noise, None, geometry)
        return cls(observation, model.fitted_to(observation), representation, seed)

    def to(self, device: torch.device) -> "Problem":
        model = replace(self.model, beam=self.model.beam and self.model.beam.to(device))
        moved = Problem(self.observation.to(device), model, self.representation, self.seed)
        return moved.as_observed() if self.drowned is None else moved

    def as_observed(self) -> "Problem":
        """The same problem with its drowned pixels as y has them (`noise/drowned.py`)."""
        if self.drowned is None:
            return self
        other = self._with(self._as_observed)
        other.drowned = None
        return other

    def _with(self, sampler: Sampler) -> "Problem":
        other = copy(self)
        other.sampler, other.observation = sampler, sampler.observation
        other._local_power = other._modes = None
        for name in ("target", "deconvolution", "sharpened"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def deconvolution(self) -> Deconvolution | None:
        """None without a beam, or without anything for it to blur."""
        beam = self.model.beam
        if beam is None or self.observation.constant.all():
            return None
        return Deconvolution(self.sampler, beam, None if self.drowned is None else self.drowned.where)

    def blurred(self, image: Tensor) -> Tensor:
        """A image."""
        return image if self.deconvolution is None else self.deconvolution.blurred(image)

    def without_beam(self) -> "Problem":
        """The problem of finding A x."""
        other = self._with(self.sampler)
        other.deconvolution, other._modes = None, self.deconvolution
        return other

    @cached_property
    def sharpened(self) -> "Problem":
        """The problem of finding x from G y, as far as the beam lets it through (`restorers/beam/`)."""
        if (modes := self.deconvolution) is None:
            return self
        other = self._with(sharpened_sampler(modes))
        other.deconvolution, other._blurred = None, self
        other._modes = other.modes()
        return other

    @cached_property
    def traced(self) -> Tensor | None:
        """The part of the signal that the tracer predicts."""
        return None if self.observation.tracer is None else self._traced(self.sharpened.sampler.observed)

    def _traced(self, observed: Tensor) -> Tensor:
        tracer, grid = self.observation.tracer, SpectralGrid(self.observation, self.encoder.periodic)
        assert tracer is not None
        sampler = self.sharpened.sampler
        part = regress_on_tracer(observed - sampler.mean, tracer.expand_as(observed), grid)
        return part * (sampler.variance > 0)[:, None, None]

    @cached_property
    def remainder(self) -> "Problem":
        """The same problem for what the tracer does not predict."""
        assert self.traced is not None
        return self._with(self.sampler.less(self.blurred(self.traced)))

    def modes(self) -> Modes:
        """Unless `stokes` says, E and B are tried on skies and crossed maps, and the data decide."""
        if self._modes is not None:
            return self._modes
        observation = self.observation
        is_sky, stokes = not observation.geometry.has_rows, observation.stokes
        is_open = is_sky or (self.encoder.cross and observation.geometry.dimensions == 2)
        return Modes(self.sampler, self.encoder.periodic, is_open if stokes is None else stokes)

    def local_power(self, picture: Tensor | None, modes: Modes | None = None) -> LocalPower:
        """On a small field it is kept, for as long as it is asked for with the same picture."""
        kept = self._local_power
        if kept is not None and picture is not None and kept.picture.equal(picture):
            return kept
        local = LocalPower(self.sampler, modes or self.modes(), picture)
        self._local_power = local if local.octaves.is_small else None
        return local

    def tracer_gain(self) -> float | None:
        """In dB: how much smaller the error of Wiener's filter is with the tracer."""
        if self.traced is None or not self.sampler.variance.any():
            return None if self.traced is None else 0.0
        sampler, rest = self.sharpened.sampler, self.remainder.sharpened.modes()
        followed = [
            rest.error_of_following(noise, self._traced(sampler.observed + _NUDGE * noise) - self.traced)
            for noise in sampler.draw(_NUDGES, sampler.generator("tracer")) - sampler.mean
        ]
        with_it = rest.least_error() + max(0, fmean(followed) / _NUDGE)
        return 10 * log10((self.sharpened.modes().least_error() + 1e-30) / (with_it + 1e-30))

    def start(self, initial: Any) -> Tensor:
        """The first x̂: `initial`, or y less the noise's mean. Behind a beam, that is sharpened."""
        observation, modes = self.observation, self.deconvolution
        start = self.sampler.observed - self.sampler.mean if modes is None else modes.start
        if initial is not None:
            noiseless = (
                self.sharpened.sampler.variance[:, None, None] == 0
            )  # such a channel is its own answer
            start = start.where(noiseless, observation.normalise(initial, "The initial image"))
        observation.refuse_gaps(start.isnan().cpu().numpy(), "The initial image")
        return start if observation.good is None else start.where(observation.good, 0)

    @contextmanager
    def at_work(self) -> Iterator[None]:
        """Sets torch's modes, and leaves the cores to the encoder's kernels if it has any."""
        with default_modes(), torch_threads(1) if self.encoder.has_own_threads else nullcontext():
            yield

    @cached_property
    def target(self) -> Statistics:
        """φ(y)."""
        statistics = self.encoder.of(self.sampler.observed)
        if not all(values.isfinite().all() for values in statistics.values()):
            raise InputError(
                f"{type(self.representation).__name__} gives NaN or infinity on this image. "
                "Check its forward, or bring the image's values nearer to one."
            )
        return statistics

    def noiseless(self, image: Tensor) -> Statistics:
        """φ(A image)."""
        return self.encoder.of(self.blurred(image))

    def weights(self, target: Statistics, alpha: float = 1.0) -> Statistics:
        """The weights of the loss that matches φ(x + αε) to `target`."""
        sample = self.sampler.draw(1, self.sampler.generator("weights"))[0]
        return self.encoder.weights(target, alpha * sample)

    @torch.no_grad()
    def added_by_noise(
        self, images: list[Tensor], powers: list[float], count: int, model: ObservationModel
    ) -> Statistics:
        """φ(A x + ε) − φ(A x), for `count` independent ε on each image. `powers` multiply their variance."""
        sampler, encoder, parts = self.sampler_of(model), self.encoder, []
        for index, (image, power) in enumerate(zip(images, powers, strict=True)):
            embedded = encoder.embed(self.blurred(image)[None])
            chunks = sampler.chunks(count, "errors", index, encoder.embed, in_pairs=False)
            noisy = (chunk.mul_(power**0.5).add_(embedded) for chunk in chunks)
            first = encoder.measure(torch.cat([embedded, next(noisy)]))
            others = list(map(encoder.measure, noisy))
            parts += [
                {key: torch.cat([v[1:], *(each[key] for each in others)]) - v[0] for key, v in first.items()}
            ]
        return {key: torch.cat([part[key] for part in parts]) for key in parts[0]}

    def sampler_of(self, model: ObservationModel) -> Sampler:
        own = self.sampler
        if model is self.model:
            return own
        if self._blurred is not None and (modes := self._blurred.deconvolution):
            return SharpenedSampler(self._blurred.sampler_of(model), modes, own.observed)
        return Sampler(model, self.observation, self.seed, own.by_channel)

    @torch.no_grad()
    def moments(
        self, image: Tensor, count: int, stream: str, index: int = 0
    ) -> tuple[Statistics, Statistics]:
        """The mean and the standard deviation of φ(A image + ε) over `count` samples."""
        origin: Statistics = {}
        sums: Statistics = {}
        squares: Statistics = {}
        embedded = self.encoder.embed(self.blurred(image)[None])
        for chunk in self.sampler.chunks(count, stream, index, self.encoder.embed):
            for key, values in self.encoder.measure(chunk.add_(embedded)).items():
                # Taken about the first sample, so that a small spread survives float32.
                values = values - origin.setdefault(key, values[0])
                sums[key] = values.sum(0) + sums.get(key, 0)
                squares[key] = squared(values).sum(0) + squares.get(key, 0)
        shift = {key: sums[key] / count for key in sums}
        spread = {key: (squares[key] / count - squared(shift[key])).clamp_min(0).sqrt() for key in sums}
        return {key: origin[key] + shift[key] for key in sums}, spread

    @property
    def noise_to_signal(self) -> float:
        """σ in units of the signal's standard deviation, which √(var y − var ε) estimates."""
        if self.sampler.quiet.all():
            return 0.0
        variance = float(self.sampler.variance.cpu()[~self.sampler.quiet].mean())
        return (variance / max(1 - variance, 1e-6)) ** 0.5
