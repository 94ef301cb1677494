"""An observation and its noise in Fourier modes, whatever its channels, gaps and edges."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..fields.arrays import squared
from ..fields.bins import signal_power
from ..fields.fourier import Shape
from ..fields.spectral_grid import SpectralGrid
from ..noise.sampler import Sampler
from .axes import turn

# The draws that give the noise its spectrum: as many as take a small part of the time.
_NOISE_VALUES, _FEWEST_SAMPLES, _MOST_SAMPLES = 2**22, 4, 32
_MOST_TURNED = 16  # channels; more are taken one by one, for speed
_CLEARLY = 100  # twice the logarithm of a likelihood ratio, far beyond what chance gives
_QUIET = 0.5  # of the mean σ: a change that suits the mean would be too large where σ is less
_FADE = 4  # pixels; 2 or 8 do about as well
_GAP = 1e-3  # of the power of its bin
_SPIKE = 3.0  # times the power of its bin, which a smooth spectrum stays under


class PlaneSpectra(NamedTuple):
    observed: Tensor  # the spectrum of y
    noise: np.ndarray  # the power in each bin
    signal: np.ndarray  # the same, from a smooth fit
    wiener: Tensor  # the signal's share of each mode's power
    mean_noise: float  # the power at frequency zero
    is_smooth: Tensor  # false at the modes where the noise has a spike, as stripes do
    level_variance: float  # the relative variance, from draw to draw, of the noise's whole power
    narrow_noise: np.ndarray  # the power in each of the narrowest rings
    has_noise: Tensor  # false at the modes where the noise has next to nothing


class _Basis(NamedTuple):
    into: Tensor  # from channels to planes
    back: Tensor
    sign: int = 0  # of U, if the last two planes are turned from Q and U to E and B


class Modes(SpectralGrid):
    """The channels that have noise are turned into planes that share no detail.

    If `tries_e_and_b`, the last two may instead be E and B, under either sign of U. A noise that is
    described in E and B leaves no choice. If `keeps_channels`, they share no detail as they are.
    """

    def __init__(
        self,
        sampler: Sampler,
        periodic: bool,
        tries_e_and_b: bool,
        keeps_channels: bool = False,
        margin: int = 0,
    ) -> None:
        super().__init__(observation := sampler.observation, periodic, margin)
        # Under a noise with next to no B, what little the grid turns from E into B would swamp it.
        self._is_pure = is_in_e_and_b(sampler)
        noisy, unevenness = sampler.observed - sampler.mean, sampler.unevenness
        self._unevenness = unevenness
        self._allowed = 1 if unevenness is None else (unevenness / _QUIET).clamp_max(1)
        self._basis = _Basis(*_plane_axes(observation.fill(noisy[None])[0], sampler, keeps_channels))
        if self._is_pure:
            self._basis = self._stokes_basis(sampler, 1)
        elif tries_e_and_b and len(self._basis.into) == len(noisy) > 1:
            self._basis = self._best_basis(noisy, sampler)
        count = int(np.clip(_NOISE_VALUES // noisy.numel(), _FEWEST_SAMPLES, _MOST_SAMPLES))
        generator = sampler.generator("modes")
        draws = (self.transform(sampler.draw(1, generator)[0] - sampler.mean) for _ in range(count))
        noises, totals = torch.zeros((), device=noisy.device), []
        for power in map(squared, draws):
            noises = noises + power / count
            totals.append(self.bins.average(power))
        levels = torch.stack(totals).cpu().double() + 1e-30
        variances, spike = (levels / levels.mean(0)).var(0).tolist(), _SPIKE * (1 + 3 / count**0.5)
        parts = zip(self.transform(noisy), noises, variances, strict=True)
        self.planes = [self._plane(*each, spike) for each in parts]

    def lay(self, image: Tensor) -> Tensor:
        laid = super().lay(image)
        return laid * _fading(image.shape[1:], self.bins.shape).to(laid) if self._is_pure else laid

    def _stokes_basis(self, sampler: Sampler, sign: int) -> _Basis:
        """Q and U are in one unit, so that they can be turned. An intensity without noise is left out."""
        scale, live = self._observation.scale.ravel(), sampler.variance > 0
        units = self._observation.tensor(scale / scale[-2:].max())
        units = units / (units.square() * sampler.variance)[-2:].mean().sqrt()
        units[:-2] = sampler.variance[:-2].rsqrt()
        return _Basis(units.diag()[live], (1 / units).diag()[:, live], sign)

    def _best_basis(self, noisy: Tensor, sampler: Sampler) -> _Basis:
        """That in which y is likeliest as independent Gaussian fields. A tie goes to what was declared."""
        bases = [self._stokes_basis(sampler, sign) for sign in (1, -1)] + [self._basis]

        def cost(basis: _Basis) -> float:
            powers = [self.bins.mean(squared(plane)) + 1e-20 for plane in self.transform(noisy, basis)]
            volume = 2 * float(torch.linalg.slogdet(basis.into.cpu()).logabsdet)
            return float((self.bins.modes * (np.log(powers).sum(0) - volume)).sum())

        usual = bases[0 if self._observation.stokes else -1]
        return bases[int(np.argmin([cost(basis) + _CLEARLY * (basis is not usual) for basis in bases]))]

    def _plane(self, observed: Tensor, noise_at_modes: Tensor, variance: float, spike: float) -> PlaneSpectra:
        bins = self.bins
        is_smooth = noise_at_modes <= spike * (usual := bins.at_modes(bins.mean(noise_at_modes)))
        noise = bins.mean(noise_at_modes * is_smooth) + 1e-20
        signal = signal_power(bins, bins.mean(squared(observed) * is_smooth), noise)
        wiener = torch.sigmoid(bins.at_modes(np.log(signal / noise)))
        narrow = bins.narrow_mean(noise_at_modes)
        at_zero = float(noise_at_modes[0, 0])
        return PlaneSpectra(
            observed,
            noise,
            signal,
            wiener,
            at_zero,
            is_smooth,
            variance,
            narrow,
            noise_at_modes > _GAP * usual,
        )

    def white(self, generator: torch.Generator) -> Tensor:
        """Gaussian planes of unit variance, on the grid of the modes."""
        shape = len(self.planes), *self.bins.shape
        return torch.randn(shape, generator=generator, device=generator.device, dtype=torch.float32)

    def noise_kurtosis(self, sampler: Sampler) -> float:
        """That of the first plane, in the first of the draws that gave the noise its spectrum."""
        return self.kurtosis(self.transform(sampler.draw(1, sampler.generator("modes"))[0] - sampler.mean)[0])

    def kurtosis(self, spectrum: Tensor) -> float:
        """The excess, over the good pixels: zero for a Gaussian field."""
        values = self.bins.inverse(spectrum)[self.real]
        squares = (values / values.abs().max().clamp_min(1e-30)).square()
        return max(0, float(squares.square().mean() / squares.mean().square().clamp_min(1e-30)) - 3)

    def transform(self, image: Tensor, basis: _Basis | None = None) -> Tensor:
        """(C, H, W) → the spectrum of each plane."""
        into, _, sign = basis or self._basis
        planes = turn(into, self.lay(image))
        return self.bins.to_e_and_b(planes, sign) if sign else self.bins.transform(planes)

    def inverse(self, spectra: Tensor, fades: bool = True) -> Tensor:
        """For a change to an image: it is zero at the bad pixels, and fades where there is little noise."""
        _, back, sign = self._basis
        planes = self.bins.from_e_and_b(spectra, sign) if sign else self.bins.inverse(spectra)
        if self._is_pure:
            planes = self.bins.without_aliases(planes, spectra, sign)
        return self.masked(turn(back, self.crop(planes))) * (self._allowed if fades else 1)

    @property
    def relative_variance(self) -> Tensor:
        """Of the noise at the finest scales, on the whole grid and with a mean of one."""
        if self._unevenness is None:
            return torch.ones(self.bins.shape, device=self.real.device)
        variance = self.pad(self._unevenness.square().expand(self._observation.shape)).mean(0)
        return variance / variance.mean()

    @property
    def axes(self) -> tuple[Tensor, Tensor]:
        """From channels to planes, and back, before any turn to E and B."""
        return self._basis.into, self._basis.back

    @property
    def sign_of_u(self) -> int:
        """Zero unless the last two planes are E and B."""
        return self._basis.sign

    def wiener_error(self, plane: PlaneSpectra) -> float:
        return float(self.bins.average(plane.wiener * self.bins.at_modes(plane.noise)))

    def least_error(self) -> float:
        """The mean square that Wiener's filter would leave, in units of the noise's."""
        return float(sum(map(self.wiener_error, self.planes)))

    def error_of_following(self, noise: Tensor, response: Tensor) -> float:
        """What `least_error` misses, by Stein's lemma, if a part taken from y has this response to noise."""
        parts = zip(self.transform(noise), self.transform(response), self.planes, strict=True)
        covariances = ((1 - plane.wiener) * (a * b.conj()).real for a, b, plane in parts)
        return 2 * float(sum(map(self.bins.average, covariances)))


def is_in_e_and_b(sampler: Sampler) -> bool:
    """Whether the noise was described in E and B, and both Q and U have some."""
    return sampler.model.is_polarised and not sampler.tied and bool((sampler.variance[-2:] > 0).all())


def _fading(shape: tuple[int, ...], grid: Shape) -> Tensor:
    """One in the image, and soon zero in its margins: a mirror image of E is half B."""

    def along(side: int, whole: int) -> Tensor:
        places = torch.arange(whole)
        distance = torch.minimum(places - side + 1, whole - places).clamp(0, _FADE)
        return torch.cos(distance * (np.pi / 2 / _FADE)).square()

    return torch.outer(*map(along, shape, grid))


def _plane_axes(noisy: Tensor, sampler: Sampler, keeps_channels: bool) -> tuple[Tensor, Tensor]:
    """From channels to planes, and back: the principal axes of the detail, in units of the noise."""
    sigma = sampler.variance.sqrt().double().cpu()
    if sampler.tied:
        return torch.eye(len(sigma))[:1].to(noisy), torch.ones(len(sigma), 1).to(noisy)
    live = sigma > 0
    into, back = (1 / sigma).where(live, 0).diag()[live], sigma.diag()[:, live]
    if 1 < len(into) <= _MOST_TURNED and not keeps_channels:
        coarse = torch.nn.functional.avg_pool2d(turn(into.to(noisy), noisy), (min(4, noisy.shape[1]), 4))
        detail = torch.cat([coarse.diff(dim=axis).flatten(1) for axis in (1, 2)], 1).double().cpu()
        axes = torch.linalg.eigh(detail @ detail.T).eigenvectors.flip(1)
        into, back = axes.T @ into, back @ axes
    return into.to(noisy), back.to(noisy)
