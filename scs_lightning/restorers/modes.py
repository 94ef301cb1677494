"""An observation and its noise in Fourier modes, whatever its channels, gaps and edges."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..cpu.fft import fast_length
from ..fields.arrays import squared
from ..fields.polar import Polar, signal_power
from ..noise.sampler import Sampler
from .axes import turn

_MARGIN = 32
_NOISE_VALUES, _FEWEST_SAMPLES, _MOST_SAMPLES = 2**22, 4, 32
_MOST_TURNED = 16  # channels; more are taken one by one
_GAUSSIAN = 1.0  # the most excess kurtosis of a noise that passes for Gaussian
_SPIKE = 3.0  # times the power of its cell, beside the scatter of the samples


class Plane(NamedTuple):
    observed: Tensor  # the spectrum of y
    noise: np.ndarray  # the power in each cell
    signal: np.ndarray  # the same, from a smooth fit
    wiener: Tensor  # the signal's share of each mode's power
    mean_noise: float  # the power at frequency zero
    is_plain: Tensor  # false at the modes where the noise has a spike, as stripes do


class Modes:
    """Holes and margins are filled by one linear map, which the image and the noise go through alike.

    The channels that have noise are turned into planes that share no detail.
    """

    def __init__(self, sampler: Sampler, periodic: bool) -> None:
        self._observation = observation = sampler.observation
        height, width = shape = observation.shape[1:]
        size = shape if periodic else (fast_length(height + _MARGIN), fast_length(width + _MARGIN))
        self._canvas = observation.geometry.canvas(shape, size, periodic, observation.good)
        self._real = torch.from_numpy(self._canvas.weights.any(0)).to(observation.device)
        self.polar = Polar(size, observation.device)
        noisy = sampler.observed - sampler.mean
        self._into, self._back = _plane_axes(observation.fill(noisy[None])[0], sampler)
        count = int(np.clip(_NOISE_VALUES // noisy.numel(), _FEWEST_SAMPLES, _MOST_SAMPLES))
        generator = sampler.generator("modes")
        draws = (self.transform(sampler.draw(1, generator)[0] - sampler.mean) for _ in range(count))
        first = next(draws)
        self.has_gaussian_noise = sampler.covariance is not None or self.kurtosis(first[0]) < _GAUSSIAN
        noises = sum(map(squared, draws), squared(first)) / count
        spike = _SPIKE * (1 + 3 / count**0.5)
        self.planes = [self._plane(*pair, spike) for pair in zip(self.transform(noisy), noises, strict=True)]

    def _plane(self, observed: Tensor, noise_at_modes: Tensor, spike: float) -> Plane:
        polar = self.polar
        is_plain = noise_at_modes <= spike * polar.at_modes(polar.mean(noise_at_modes))
        noise = polar.mean(noise_at_modes * is_plain) + 1e-20
        signal = signal_power(polar, polar.mean(squared(observed) * is_plain), noise)
        wiener = torch.sigmoid(polar.at_modes(np.log(signal / noise)))
        return Plane(observed, noise, signal, wiener, float(noise_at_modes[0, 0]), is_plain)

    def kurtosis(self, spectrum: Tensor) -> float:
        """The excess, over the good pixels: zero for a Gaussian field."""
        values = self.polar.inverse(spectrum)[self._real]
        squares = (values / values.abs().max().clamp_min(1e-30)).square()
        return max(0, float(squares.square().mean() / squares.mean().square().clamp_min(1e-30)) - 3)

    def transform(self, image: Tensor) -> Tensor:
        """(C, H, W) → the spectrum of each plane."""
        laid = self._canvas.spread(self._canvas.level(image[None]))[0]
        return self.polar.transform(turn(self._into, laid))

    def crop(self, laid: Tensor) -> Tensor:
        _, height, width = self._observation.shape
        return laid[:, :height, :width]

    def inverse(self, spectra: Tensor) -> Tensor:
        """For a change to an image: it is zero at the bad pixels, and in channels without noise."""
        change = turn(self._back, self.crop(self.polar.inverse(spectra)))
        return change if self._observation.good is None else change * self._observation.good


def _plane_axes(noisy: Tensor, sampler: Sampler) -> tuple[Tensor, Tensor]:
    """From channels to planes, and back: the principal axes of the detail, in units of the noise."""
    sigma = sampler.variance.sqrt().double().cpu()
    if sampler.tied:
        return torch.eye(len(sigma))[:1].to(noisy), torch.ones(len(sigma), 1).to(noisy)
    live = sigma > 0
    into, back = (1 / sigma).where(live, 0).diag()[live], sigma.diag()[:, live]
    if 1 < len(into) <= _MOST_TURNED:
        coarse = torch.nn.functional.avg_pool2d(turn(into.to(noisy), noisy), 4)
        detail = torch.cat([coarse.diff(dim=axis).flatten(1) for axis in (1, 2)], 1).double().cpu()
        axes = torch.linalg.eigh(detail @ detail.T).eigenvectors.flip(1)
        into, back = axes.T @ into, back @ axes
    return into.to(noisy), back.to(noisy)
