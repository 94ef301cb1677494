"""The signal's power in each octave and region, as y gives it, and images that are made to have a given one.

A spectrum of the whole field is decided by its brightest part. Here the power of y, less the noise's, is
taken region by region (`regions.py`), so that a faint cap or a deep patch has an estimate of its own.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..noise.sampler import Sampler
from .modes import Modes
from .octaves import Octaves
from .regions import BY_CLASS, Estimate, Regions, Thresholds, totals
from .wiener import without_chance_modes

# The draws that give the noise its power in each region: as many as take a small part of the time.
_NOISE_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 2**19, 4, 12
_MOST_GAIN = 2.0  # on an image's own detail
_LOCAL_BLUR = 1.0  # pixels, over which the quick picture averages the power of the finest octave
_CAUTION = 1.3  # times the noise's power, which so small an average often exceeds by chance
_APART = 2  # octaves that share no mode
# Tuned for the regional power of `signal` and its PSNR, on the first seeds of docs/calibration.md.
_CHANCE = Thresholds(0, 1, 2, 6, 9)


class Band(NamedTuple):
    """One octave of one plane. Powers are summed over the pixels of each cell."""

    octave: int
    plane: int
    regions: Regions
    observed: np.ndarray
    noise: np.ndarray
    variance: np.ndarray  # of `observed`, from one draw of the noise to the next
    draws: int  # that measured `noise`

    @property
    def signal(self) -> Estimate:
        return Estimate(self.observed - self.noise, self.variance * (1 + 1 / self.draws))


Wanted = Callable[[Band, np.ndarray, np.ndarray], np.ndarray]
"""The power that each cell should have, from the band, the image's power and the source's mean power."""


class LocalPower:
    """`picture` is a denoised image, which shows where the field is bright. Without one, y is `shrunk`.

    Attributes:
        observed: The spectra of y.
        bands: By octave, and then by plane.
    """

    def __init__(self, sampler: Sampler, modes: Modes, picture: Tensor | None) -> None:
        self.modes, self.octaves = modes, Octaves(modes, sampler.observation.geometry)
        self.observed = torch.stack([plane.observed for plane in modes.planes])
        self._is_exact = None if sampler.unevenness is None else sampler.unevenness == 0
        count = int(np.clip(_NOISE_VALUES // sampler.observed.numel(), _FEWEST_DRAWS, _MOST_DRAWS))
        self._sampler = sampler
        self._drawn: dict[int, np.ndarray] = {}
        draws = self.of_the_noise(range(count), sampler)
        self._levels = self.octaves.nearby(draws.mean(0), self.octaves.pixels)
        self.picture = self.shrunk(sampler.observed - sampler.mean) if picture is None else picture
        own, observed = self.octaves.moments([modes.transform(self.picture), self.observed])
        brightness, densities = self._brightness(own), self._densities()

        def band(octave: int, plane: int) -> Band:
            at = octave, plane
            regions = Regions(self.octaves.pixels, brightness[at], self._levels[at], densities[at])
            sums, drawn = regions.sums(observed[at]), np.array([regions.sums(each[at]) for each in draws])
            return Band(*at, regions, sums, drawn.mean(0), _scatter(regions, sums, drawn), count)

        self.bands = [[band(octave, plane) for plane in range(own.shape[1])] for octave in range(len(own))]

    def of_the_noise(self, indices: Sequence[int], sampler: Sampler) -> np.ndarray:
        """(draws, octaves, planes, *blocks): the power of the draws that `Sampler.simulated` numbers so."""
        known = self._drawn if sampler is self._sampler else {}
        if missing := [index for index in indices if index not in known]:
            spectra = [self.modes.transform(sampler.simulated(index)) for index in missing]
            known.update(zip(missing, self.octaves.moments(spectra), strict=True))
        return np.array([known[index] for index in indices])

    def corrected(self, image: Tensor, picture: Tensor) -> Tensor:
        """`image` with the power that y clearly gives each region, made up from what `picture` left out."""

        def wanted(band: Band, own: np.ndarray, prior: np.ndarray) -> np.ndarray:
            # `texture.py` has fitted the whole field's power, in finer bins. Here it is only shared out.
            value, variance = band.signal
            # An estimated noise may be off by its own error in each class.
            variance = variance + self._sampler.model.power_error**2 * band.noise * totals(
                band.noise, BY_CLASS
            )
            value = value - (value - own).sum() * variance / (variance.sum() + 1e-60)
            # A region is unlikely to lack more than the noise's power, or than the field's own.
            likely = np.minimum(band.noise, own.sum() * band.regions.pixels / band.regions.pixels.sum())
            return band.regions.clear_power(own, Estimate(value, variance), prior, _CHANCE, likely)

        shares = torch.stack([plane.wiener for plane in self.modes.planes])
        return self.with_power(image, (self.observed - self.modes.transform(picture)) * shares.sqrt(), wanted)

    def with_power(self, image: Tensor, source: Tensor, wanted: Wanted, prefers_own: bool = False) -> Tensor:
        """`image` plus the spectra of `source`, with a gain for each octave and cell.

        No picture is further from the truth than y is, so the source adds no more than the noise's power. The
        image's own detail is scaled to give the rest, and any loss. If `prefers_own`, that comes first.
        """
        octaves, spectra = self.octaves, self.modes.transform(image)
        change = image.new_zeros(len(spectra), *self.modes.bins.shape)
        for group in octaves.groups:
            own, other = octaves.split(spectra, group), octaves.split(source, group)
            pairs = (own, own), (own, other), (other, other)
            products = torch.stack([octaves.sums(a * b) for a, b in pairs], 2).cpu().double().numpy()
            gains = np.zeros((octaves.count, 2, len(spectra), *octaves.pixels.shape))
            for bands, by_plane in zip(self.bands[group], products, strict=True):
                for band, sums in zip(bands, by_plane, strict=True):
                    gains[band.octave, :, band.plane] = _gains(band, sums, wanted, prefers_own)
            smooth = octaves.nearby(
                gains.reshape(octaves.count, -1, *octaves.pixels.shape), np.ones(()), wider=0
            )[group]
            for part, gain in zip((own, other), np.split(smooth, 2, 1), strict=True):
                change += part.mul_(octaves.at_pixels(gain)).sum(0)
        return image + self.as_change(change)

    def shrunk(self, noisy: Tensor) -> Tensor:
        """A quick picture: each octave under Wiener's gain for its power about each pixel."""
        octaves, bins, spectra = self.octaves, self.modes.bins, self.modes.transform(noisy)
        spectra[:, 0, 0] = 0
        change = -bins.inverse(spectra)
        for group in octaves.groups:
            bands, numbers = octaves.split(spectra, group), range(octaves.count)[group]
            squares = zip(bands.square(), numbers, strict=True)
            power = torch.stack([bins.blur(each, _LOCAL_BLUR * 2**octave) for each, octave in squares])
            lost = _CAUTION * octaves.at_pixels(self._levels[group]) / power.clamp_min(1e-30)
            change += (bands * (1 - lost).clamp_min(0)).sum(0)
        return without_chance_modes(noisy + self.as_change(change), self.modes)

    def as_change(self, planes: Tensor) -> Tensor:
        """From planes on the grid of the modes to channels, with nothing at bad or exact pixels."""
        change = self.modes.inverse(self.modes.bins.transform(planes), fades=False)
        return change if self._is_exact is None else change.masked_fill(self._is_exact, 0)

    def _brightness(self, picture: np.ndarray) -> np.ndarray:
        """For each octave, from the picture's power in other octaves.

        Its own would sort the blocks partly by their noise, and so bias the power of each class.
        """
        octaves = self.octaves
        logarithms = np.log(octaves.nearby(picture, octaves.pixels).clip(1e-30))
        is_used = np.abs(np.subtract.outer(*[np.arange(octaves.count)] * 2)) == _APART
        means = np.tensordot(is_used / is_used.sum(1, keepdims=True).clip(1), logarithms, 1)
        return np.exp(octaves.nearby(means, np.ones(()), wider=0))

    def _densities(self) -> np.ndarray:
        """(octaves, planes): the noise's degrees of freedom for each pixel."""
        bins = self.modes.bins
        noises = torch.stack([bins.at_modes(plane.noise / plane.noise.max()) for plane in self.modes.planes])
        seen = (self.octaves.windows[group, None].square() * noises for group in self.octaves.groups)
        shares = [bins.average(each) ** 2 / bins.average(each.square()).clamp_min(1e-30) for each in seen]
        return torch.cat(shares).cpu().double().numpy() + 1e-9


def _scatter(regions: Regions, observed: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The variance that the noise gives a power: 2N² + 4NS for each mode, and more if the noise is sparse."""
    noise, weight = regions.means(draws.mean(0)), regions.pixels / regions.density
    signal = (totals(observed, BY_CLASS) / totals(regions.pixels, BY_CLASS).clip(1e-9) - noise).clip(0)
    if_gaussian = 2 * noise**2 * weight
    excess = max(1, draws.var(0, ddof=1).sum() / (if_gaussian.sum() + 1e-60))
    return excess * if_gaussian + 4 * noise * signal * weight


def _gains(band: Band, products: np.ndarray, wanted: Wanted, prefers_own: bool) -> np.ndarray:
    """For each block, how much to add of the image's own band and of the source's, given their products."""
    regions = band.regions
    sums = [regions.sums(each) for each in products]
    power, cross, other, noise = map(regions.means, (*sums, band.noise))
    missing = (wanted(band, sums[0], other) - sums[0]) / regions.pixels.clip(1e-9)
    by_scaling = np.minimum(prefers_own * missing, (_MOST_GAIN**2 - 1) * power)
    added = np.minimum(missing - by_scaling, noise).clip(0)
    scale = np.sqrt((1 + (missing - added) / (power + 1e-60)).clip(0, _MOST_GAIN**2))
    # The root of gain × (2 cross + gain × other) = added.
    cross = cross.clip(0) * scale
    gain = added / (np.sqrt(cross**2 + added * other) + cross + 1e-60)
    return np.stack([scale - 1, gain])[:, regions.cell]
