"""y = H x + ε in modes, and the linear steps that undo H."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from math import hypot

import numpy as np
import torch
from torch import Tensor

from ...fields.arrays import squared
from ...instrument.convolution import Convolution
from ...instrument.transfer import are_alike, at_modes
from ...noise.gaussian import GaussianNoise
from ...noise.observation_model import ObservationModel
from ...noise.sampler import Sampler
from ..modes import PlaneSpectra
from .completion import CompletingModes
from .spectrum import Seen, SignalSpectrum, first_guess, fit_spectrum

_SHARPNESS = 0.1  # λ: the filter passes half where the beamed signal is that share of the noise
_BEAM_ERROR = 1e-3  # a beam is taken to be exact to this share of its peak
_REFINEMENTS = 3  # of a sky's transform
_ROUNDS = 2  # of completing y and fitting its spectrum
_LEAST_NOISE = 1e-5  # of a channel's spread: the rounding of float32, and of its transforms


class Deconvolution(CompletingModes):
    """All that is at the modes has a first axis of planes, and is for a field that fills the grid.

    Attributes:
        transfer: H.
        spectra: The fit to the signal's spectrum in each plane.
        signal: P, the signal's power.
        noise: N, with any floor that y shows beyond it.
        completed: y on the whole grid, (C, …), less its tilt.
    """

    def __init__(self, sampler: Sampler, beam: Convolution, ignored: Tensor | None = None) -> None:
        """The `ignored` pixels are completed as holes are, but have a value in the results."""
        self.beam, self.sampler, self.ignored = beam, _with_some_noise(sampler), ignored
        self._drawn: list[Tensor] = []
        observation, sampler, is_shared = sampler.observation, self.sampler, are_alike(beam.transfers)
        if ignored is not None:
            sampler, good = copy(sampler), ~ignored.expand(observation.shape)
            good = good if observation.good is None else good & observation.good
            sampler.observation = replace(observation, good=good)
        super().__init__(sampler, beam.periodic, bool(observation.stokes), not is_shared, beam.margin)
        transfer = at_modes(beam.transfers, self.bins)
        self.transfer = transfer if is_shared else transfer[sampler.noisy_channels]
        # A sloping background would fill the margins' modes, and a beam leaves it nearly as it is.
        noisy = sampler.observed - sampler.mean
        self._noisy = self._padding.detrend(noisy[None])[0]
        self._tilt = noisy - self._noisy
        self.completed = self.pad(self._noisy)
        self._take([first_guess(self.bins, seen) for seen in self._seen(self.transform(self._noisy))])
        for _ in range(1 if self.is_whole else _ROUNDS):
            self.completed = self.complete(self.completed, self.power)
            pairs = zip(self._seen(self._with_noise_beyond()), self.spectra, strict=True)
            self._take([fit_spectrum(self.bins, seen, former) for seen, former in pairs])
        self._observed = self._with_noise_beyond()
        del self._drawn

    def masked(self, image: Tensor) -> Tensor:
        good = self.sampler.observation.good
        return image if good is None else image * good

    def _plane(self, observed: Tensor, noise_at_modes: Tensor, variance: float, spike: float) -> PlaneSpectra:
        self._drawn.append(noise_at_modes)
        return super()._plane(observed, noise_at_modes, variance, spike)

    def _seen(self, observed: Tensor) -> Iterator[Seen]:
        gains, power_error = squared(self.transfer).expand(observed.shape), self.sampler.model.power_error
        for own, gain, drawn, plane in zip(observed, gains, self._drawn, self.planes, strict=True):
            # Gaussian noise varies from draw to draw too, but the fit knows that from the number of modes.
            doubt = hypot(power_error, 0 if self.sampler.gaussian else plane.level_variance**0.5)
            counts = plane.is_smooth & (self.bins.frequency > 0)
            yield Seen(squared(own), drawn.clamp_min(1e-30) * counts, gain, self.cover, doubt)

    def _take(self, spectra: list[SignalSpectrum]) -> None:
        bins, self.spectra = self.bins, spectra
        self.signal = self.at_modes([each.off_by(0) for each in spectra]) / self.cover
        smooth = torch.stack([bins.at_modes(np.log(plane.noise)).exp() for plane in self.planes])
        self._floor = self.signal.new_tensor([each.floor for each in spectra])[:, None, None] / self._filled
        is_smooth = torch.stack([plane.is_smooth for plane in self.planes])
        self.noise = smooth.where(is_smooth, torch.stack(self._drawn)) / self._filled + self._floor

    def at_modes(self, logarithms: list[np.ndarray]) -> Tensor:
        """Powers, from their logarithms in each plane's bins."""
        return torch.stack([self.bins.at_modes(each.clip(-60, 60)).exp() for each in logarithms])

    def power_under(self, signal: Tensor) -> Tensor:
        """Of y, with the beam's own error, if x has that power."""
        return (squared(self.transfer) + _BEAM_ERROR**2) * signal + self.noise

    @property
    def power(self) -> Tensor:
        return self.power_under(self.signal)

    @property
    def error(self) -> Tensor:
        """The mean square that Wiener's filter leaves."""
        return self.signal * (_BEAM_ERROR**2 * self.signal + self.noise) / self.power

    @property
    def wiener(self) -> Tensor:
        """The filter of least squared error. It keeps the mean."""
        return _keeping_the_mean(self.transfer.conj() * self.signal / self.power)

    @cached_property
    def sharpening(self) -> Tensor:
        """G = H̄ / (|H|² + λN/P), which undoes the beam as far as that leaves a noise of a few times P."""
        damping = _SHARPNESS * self.noise / self.signal + _BEAM_ERROR**2
        return _keeping_the_mean(self.transfer.conj() / (squared(self.transfer) + damping))

    @cached_property
    def window(self) -> Tensor:
        """GH: one at the scales that y shows, and zero at those that the beam wipes out."""
        return (self.sharpening * self.transfer).real

    def exact_modes(self, laid: Tensor) -> Tensor:
        """Of y. A sky's transform leaks strong modes into faint ones, so it is applied to its own miss."""
        spectra = self.to_modes(laid)
        for _ in range(0 if self.sampler.observation.geometry.has_rows else _REFINEMENTS):
            strong = spectra * self.wiener * self.transfer
            spectra = strong + self.to_modes(laid - self.from_modes(strong))
        return spectra

    def _with_noise_beyond(self) -> Tensor:
        """The spectra of y, whose holes and margins have noise as `pad` gives it to any draw."""
        if self.is_whole:
            return self.exact_modes(self.completed)
        smooth = self.from_modes(strong := self.exact_modes(self.completed) * self.wiener * self.transfer)
        return strong + self.to_modes(self.pad(self._noisy - self.crop(smooth)))

    def filtered(self, gains: Tensor) -> Tensor:
        """y under that filter, as an estimate of x."""
        return self.signal_of(self._observed * gains)

    def signal_of(self, spectra: Tensor) -> Tensor:
        """With the background that `completed` lacks."""
        return self.picture_of(spectra) + self.masked(self._tilt + self.beam.shift_of(self._tilt))

    def sharpened(self, noise: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """G on a field that has no crease to ring. With a generator, the floor is drawn and added first."""
        spectra = self.to_modes(self.pad(noise))
        if generator is not None and self._floor.any():
            spectra = spectra + self.bins.transform(self.white(generator)) * self._floor.sqrt()
        return self.picture_of(spectra * self.sharpening)

    def lost_at_edges(self, generator: torch.Generator) -> Tensor:
        """What the sharpened y gets wrong beside edges and holes, for a draw of the signal and the noise."""
        if self.is_whole:
            return torch.zeros_like(self._noisy)
        spectra = self.bins.transform(self.white(generator)) * self.power.sqrt()
        laid = self.from_modes(spectra)
        completed = self.complete(self.pad(self.crop(laid)), self.power)
        return self.picture_of(self.to_modes(laid - completed) * self.wiener)

    def as_far_as_known(self, image: Tensor) -> Tensor:
        """A x. Where light from beyond an edge or a hole outweighs the noise, it is Wiener's estimate."""
        bins, blurred = self.bins, self.blurred(image)
        if self.is_whole:
            return blurred
        spread = bins.inverse(bins.transform(self._is_missing.any(0).float()) * self.transfer.abs())
        unknown = self.crop(spread.abs()).amax(0) * bins.average(self.error / self.noise.mean()).max().sqrt()
        smooth = self.picture_of(self._observed * self.wiener * self.transfer) + self.masked(self._tilt)
        return blurred.lerp(smooth, (unknown - 1).clamp(0, 1))

    def unseen(self, image: Tensor) -> Tensor:
        """The part of a signal that the sharpened y lacks."""
        return self.picture_of(self.transform(image) * (1 - self.window))

    def blurred(self, image: Tensor) -> Tensor:
        """A x, with the light that comes from beyond the edges and from the holes."""
        return self._convolved(image) + self._stray_light

    def _convolved(self, image: Tensor) -> Tensor:
        scale = self.sampler.observation.scale
        units = self.sampler.observation.tensor(scale / scale[-2:].max()) if self.beam.has_spin else 1
        return self.masked(self.beam(image * units) / units)

    @cached_property
    def _stray_light(self) -> Tensor | float:
        """What a mirror and a smooth fill get wrong of it, for Wiener's estimate."""
        if self.is_whole:
            return 0.0
        estimate = self.exact_modes(self.completed) * self.wiener
        return self.picture_of(estimate * self.transfer) - self._convolved(self.picture_of(estimate))

    @cached_property
    def left_by_start(self) -> Tensor:
        return self.masked(self._noisy + self._tilt - self.blurred(self.start))

    @property
    def start(self) -> Tensor:
        """y under the filter that gives it the signal's spectrum, as far as that is known."""
        known = self.at_modes([each.cautious for each in self.spectra]) / self.cover
        phase = self.transfer.conj().sgn() * self.window.clamp_min(0).sqrt()
        return self.filtered(_keeping_the_mean(phase * (known / self.power).sqrt()))

    @property
    def rise(self) -> float:
        return max(each.rise for each in self.spectra)

    @property
    def floor_share(self) -> float:
        """The largest floor that y has beyond the given noise, over that noise's mean power."""
        beyond = self._floor.flatten() - self.bins.average(_BEAM_ERROR**2 * self.signal)
        return float((beyond / self.bins.average(self.noise - self._floor).clamp_min(1e-30)).max())


def _keeping_the_mean(gains: Tensor) -> Tensor:
    gains[:, 0, 0] = 1
    return gains


def _with_some_noise(sampler: Sampler) -> Sampler:
    """A channel without any noise must be deconvolved too, and `Modes` would leave it out."""
    observation = sampler.observation
    if (sampler.variance.cpu()[~torch.from_numpy(sampler.quiet)] > _LEAST_NOISE**2).all():
        return sampler
    rounding = GaussianNoise((_LEAST_NOISE * observation.scale).ravel().tolist())
    parts = ObservationModel.of(rounding, observation.geometry, observation.shape).parts
    return sampler.of_parts([*sampler.model.parts, *parts])
