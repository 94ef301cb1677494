"""How weak Gaussian noise moves the WPH coefficients: the closed forms of the paper's appendix A.3.

For each coefficient φ this gives ⟨JᴴJ, Σ⟩ = E|Jε|² and ⟨H, Σ⟩ = E εᵀHε. Write w = ψ ⋆ x, s = w/|w| and
δ = ψ ⋆ ε. To second order |w + δ| = |w| + Re(s̄δ) + Im(s̄δ)²/2|w|, so the Hessian terms need only the
covariances of the δ at one pixel. That holds for any Σ, which takes the paper's forms to coloured noise.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import combinations
from typing import NamedTuple

import torch
from torch import Tensor

from ..cpu.threads import map_parallel, thread_count
from ..fields.arrays import squared
from ..fields.fourier import Shape, crop, frequencies, reflect
from ..noise.covariance import Covariance
from ..representations.encoder import Statistics
from ..representations.gradients import with_gradient
from ..representations.wavelets.encoder import SMALLEST_POWER
from ..representations.wavelets.layout import average_down
from ..representations.wph.encoder import WPHEncoder
from ..representations.wph.plain import PlainTransform

_PIXELS = (-2, -1)
_PIXELS_AT_ONCE = 2**21

Place = tuple[int, int]  # the channel, then the scale or the pair of scales


class Terms(NamedTuple):
    value: Tensor
    jacobian: Tensor
    hessian: Tensor


def _widen(spectra: Tensor, grid: Shape) -> Tensor:
    """The adjoint of `crop`."""
    if spectra.shape[-2:] == grid:
        return spectra
    sides = zip(spectra.shape[-2:], grid, strict=True)
    rows, columns = (torch.from_numpy(frequencies(n) % side) for n, side in sides)
    wide = spectra.new_zeros(*spectra.shape[:-2], *grid)
    wide[..., rows[:, None], columns] = spectra
    return wide


class _GridNoise:
    """One channel's noise, on one scale's grid: by its spectrum, or by its variance map and its colour.

    With both, the colour is taken to follow the map, which is right where the map changes slowly.
    """

    def __init__(self, values: Tensor, is_map: bool, pixels: int, gain: Tensor | float = 1.0) -> None:
        self._values, self._is_map, self._gain = values / pixels, is_map, gain

    def covariance(self, first: Tensor, second: Tensor) -> Tensor:
        """E[δ₁ δ̄₂] at each pixel, for two filters given in Fourier space."""
        if not self._is_map:
            return (first * second * self._values).sum(_PIXELS, keepdim=True)
        first, second = (torch.fft.ifft2(each * self._gain, norm="forward") for each in (first, second))
        kernel = first * second.conj()
        return torch.fft.ifft2(torch.fft.fft2(kernel, norm="forward") * torch.fft.fft2(self._values))

    def variance(self, direct: Tensor, conjugate: Tensor) -> Tensor:
        """E|⟨f δ̄⟩ + conj⟨g δ̄⟩|², given ψ FFT(f) and ψ FFT(g)."""
        spectrum = direct + reflect(conjugate).conj()
        if self._is_map:
            spectrum = torch.fft.ifft2(spectrum * self._gain, norm="ortho")
        return (squared(spectrum) * self._values).sum(_PIXELS)


class _NoiseSum(NamedTuple):
    """The closed forms are linear in the covariance."""

    terms: list[_GridNoise]

    def covariance(self, first: Tensor, second: Tensor) -> Tensor:
        return reduce(torch.add, (term.covariance(first, second) for term in self.terms))

    def variance(self, direct: Tensor, conjugate: Tensor) -> Tensor:
        return reduce(torch.add, (term.variance(direct, conjugate) for term in self.terms))


class _Band(NamedTuple):
    """What does not depend on x, for one channel and scale."""

    filters: Tensor
    weights: Tensor
    noise: _NoiseSum
    variance: Tensor  # E|δ|²
    pseudo_variance: Tensor  # E δ²
    floor: Tensor


class Expansion:
    """|w| is kept above `floor` times the spread of δ wherever it divides."""

    def __init__(
        self, encoder: WPHEncoder, covariance: Covariance, classes: Sequence[str], floor: float
    ) -> None:
        domain, self._geometry = encoder.domain, encoder.domain.geometry
        size = encoder.layout.shape if encoder.periodic else encoder.layout.pyramid.shape
        self.layout, self._classes = encoder.new_layout(size), classes
        self._transform = PlainTransform(self.layout, "C01" in classes, domain.tensor(0))
        self._bands = [self._bands_of(channel, covariance, floor) for channel in range(domain.shape[0])]
        powers = [[(band.variance * band.weights).sum(_PIXELS) for band in bands] for bands in self._bands]
        self.noise_power = torch.stack([torch.stack(channel) for channel in powers])

    def _on_grids(self, channel: int, covariance: Covariance) -> Iterator[_GridNoise]:
        pyramid, level, power = self.layout.pyramid, covariance.level[channel], covariance.power
        if power is not None:
            power = self._geometry.flat_power(power[channel % len(power)], pyramid.shape)
        if covariance.is_map:
            values = self.layout.padding.pad(covariance.level.square()[None])[0, channel]
        else:
            values = level.square().expand(pyramid.shape) if power is None else level.square() * power
        for grid in map(pyramid.grid, range(len(self._transform.filters))):
            if covariance.is_map:
                on_grid = torch.from_numpy(average_down(values.cpu().numpy(), grid)).to(values)
            else:
                on_grid = crop(values, grid)
            gain = 1.0 if power is None else crop(power, grid).sqrt()
            yield _GridNoise(on_grid, covariance.is_map, values.numel(), gain)

    def _bands_of(self, channel: int, covariance: Covariance, floor: float) -> list[_Band]:
        terms, bands = [self._on_grids(channel, term) for term in covariance.exact], []
        for scale, filters in enumerate(self._transform.filters):
            noise = _NoiseSum(list(map(next, terms)))
            weights = self._transform.weights[scale]
            variance = noise.covariance(filters, filters).real
            pseudo = noise.covariance(filters, reflect(filters))
            least = floor**2 * variance.clamp_min(0) + SMALLEST_POWER**2
            bands.append(_Band(filters, weights[channel % len(weights)], noise, variance, pseudo, least))
        return bands

    def statistics(self, image: Tensor) -> Statistics:
        statistics = self._transform(self.layout.embed(image[None]))
        return {key: statistics[key][0] for key in dict.fromkeys(("S11", *self._classes))}

    def total(self, image: Tensor, loss: Callable[[Place, dict[str, Terms]], Tensor]) -> Tensor:
        """The sum of `loss` over blocks of terms: one for each scale, and for C01 each pair of scales.

        Each block is differentiated on its own, which bounds memory and gives threads their work.
        """
        pyramid, embedded = self.layout.pyramid, self.layout.embed(image[None])[0]
        scales = range(pyramid.scales)
        blocks: list[tuple[int, int, int | None]] = []
        if set(self._classes) != {"C01"}:
            blocks += [(scale, scale, None) for scale in scales]
        if "C01" in self._classes:
            blocks += [(pair, *both) for pair, both in enumerate(combinations(scales, 2))]

        @torch.enable_grad()
        def differentiate(channel: int, whole: Tensor, item: int) -> tuple[Tensor, Tensor]:
            (index, scale, coarse), bands = blocks[item], self._bands[channel]
            spectrum = crop(whole, pyramid.grid(scale)).detach().requires_grad_()
            if coarse is None:
                terms = self._single(bands[scale], spectrum)
            else:
                coarser = _widen(bands[coarse].filters, pyramid.grid(scale))
                terms = {"C01": _cross(bands[scale], coarser, spectrum)}
            value = loss((channel, index), terms)
            return value.detach(), torch.autograd.grad(value, spectrum)[0]

        workers = min(thread_count(), max(1, _PIXELS_AT_ONCE // embedded[0].numel())) if image.is_cpu else 1
        values, gradients = [], []
        for channel, whole in enumerate(torch.fft.fft2(embedded.detach(), norm="forward")):
            slope = torch.zeros_like(whole)
            for value, part in map_parallel(partial(differentiate, channel, whole), len(blocks), workers):
                values.append(value)
                slope += _widen(part, pyramid.shape)
            gradients.append(torch.fft.ifft2(slope).real)
        return with_gradient(embedded, torch.stack(values).sum(), torch.stack(gradients))

    def _single(self, band: _Band, spectrum: Tensor) -> dict[str, Terms]:
        psi, m, noise, a, b, floor = band
        w = torch.fft.ifft2(psi * spectrum, norm="forward")
        square = squared(w)
        modulus, inverse = (square + SMALLEST_POWER**2).sqrt(), (square + floor).rsqrt()
        s, terms = w * inverse, {}
        power, power_hessian = (m * square).sum(_PIXELS), 2 * (m * a).sum(_PIXELS)
        if {"S11", "S00"} & set(self._classes):
            by_power = psi * (psi * spectrum if self.layout.is_whole else torch.fft.fft2(m * w))
            terms["S11"] = Terms(power, noise.variance(by_power, by_power), power_hessian)
        if "S00" in self._classes:
            mean, by_mean = (m * modulus).sum(_PIXELS), 0.5 * psi * torch.fft.fft2(m * s)
            by_variance = by_power - 2 * mean[:, None, None] * by_mean
            bend = (m * _across_variance(band, s) * inverse).sum(_PIXELS)
            hessian = power_hessian - 2 * noise.variance(by_mean, by_mean) - 2 * mean * bend
            terms["S00"] = Terms(power - mean.square(), noise.variance(by_variance, by_variance), hessian)
        if "S01" in self._classes:
            weighted, ms = m * modulus, m * s
            of_weighted, of_product = torch.fft.fft2(weighted), torch.fft.fft2(ms * w)
            jacobian = noise.variance(1.5 * psi * of_weighted, 0.5 * psi * of_product)
            hessian = 1.5 * (a * ms).sum(_PIXELS).conj()
            if b.any():  # only the finest wavelets overlap their own reflection
                hessian = hessian + (0.75 * b.conj() * ms - 0.25 * b * (ms * s * s).conj()).sum(_PIXELS)
            terms["S01"] = Terms((weighted * w).sum(_PIXELS).conj(), jacobian, hessian)
        return {key: terms[key] for key in terms if key in self._classes}


def _across_variance(band: _Band, s: Tensor) -> Tensor:
    """E Im(s̄δ)²: the part of δ that turns w without stretching it."""
    return 0.5 * (band.variance - (band.pseudo_variance * s.conj().square()).real)


def _cross(band: _Band, second: Tensor, spectrum: Tensor) -> Terms:
    """⟨|w₁| w̄₂⟩ for every angle of both, with the coarser filters `second` laid on the finer grid."""
    first, m, noise = band.filters[:, None], band.weights, band.noise
    w1, w2 = (torch.fft.ifft2(psi * spectrum, norm="forward") for psi in (band.filters, second))
    square = squared(w1)
    modulus, inverse = (m * (square + SMALLEST_POWER**2).sqrt())[:, None], (square + band.floor).rsqrt()
    s = w1 * inverse
    bend, ms = (m * _across_variance(band, s) * inverse)[:, None], (m * s)[:, None]
    direct = 0.5 * first * torch.fft.fft2(ms * w2.conj()) + second * torch.fft.fft2(modulus)
    jacobian = noise.variance(direct, 0.5 * first * torch.fft.fft2(ms * w2))
    mixed = ms.conj() * noise.covariance(first, second) + ms * noise.covariance(first, reflect(second)).conj()
    return Terms((modulus * w2.conj()).sum(_PIXELS), jacobian, (bend * w2.conj() + mixed).sum(_PIXELS))
