"""The signal's power in each octave and region, as y gives it, and images that are made to have a given one.

A spectrum of the whole field is decided by its brightest part. Here the power of y, less the noise's, is taken
region by region (`regions.py`), so that a faint cap or a deep patch has an estimate and an error of its own.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..noise.sampler import Sampler
from .modes import Modes
from .octaves import Octaves
from .regions import CLASSES, Estimate, Regions, totals

# The draws that give the noise its power in each region: as many as take a small part of the time.
_NOISE_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 2**19, 4, 16
_MOST_GAIN = 2.0  # on an image's own detail
_LOCAL_BLUR, _CAUTION = 1.0, 1.3  # pixels in the finest octave; times the noise's power
_APART = 2  # octaves that share no mode
_DOUBTS = (np.inf, 1.0, 2.0, 6.0, 9.0)  # for `signal`: the whole field's power is fitted mode by mode


class Band(NamedTuple):
    """One octave of one plane. Powers are summed over the pixels of each cell."""

    plane: int
    octave: int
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
    """`picture` is a denoised image, which shows where the field is bright. Without one, y is `shrunk`."""

    def __init__(self, sampler: Sampler, modes: Modes, picture: Tensor | None) -> None:
        self.modes, self.octaves = modes, Octaves(modes, sampler.observation.geometry)
        self.observed = torch.stack([plane.observed for plane in modes.planes])
        count = int(np.clip(_NOISE_VALUES // sampler.observed.numel(), _FEWEST_DRAWS, _MOST_DRAWS))
        generator = sampler.generator("regions")
        draws = [self.powers(sampler.draw(1, generator)[0] - sampler.mean) for _ in range(count)]
        self._is_exact = False if sampler.unevenness is None else sampler.unevenness == 0
        means = (np.mean(each, 0) for each in zip(*draws, strict=True))
        self._levels = [self.octaves.nearby(mean, octave) for octave, mean in enumerate(means)]
        self.picture = self.shrunk(sampler.observed - sampler.mean) if picture is None else picture
        own, observed = self.powers(self.picture), self.octaves.powers(self.observed)
        self.bands = [
            list(self._bands(octave, own, observed[octave], np.array([each[octave] for each in draws])))
            for octave in range(self.octaves.count)
        ]

    def powers(self, image: Tensor) -> list[np.ndarray]:
        """By octave, of each plane and block."""
        return self.octaves.powers(self.modes.transform(image))

    def _bands(self, octave: int, own: list[np.ndarray], observed: np.ndarray, draws: np.ndarray) -> Iterator[Band]:
        octaves, bins = self.octaves, self.modes.bins
        # Blocks are sorted by other octaves. Sorted by this one, the faintest would be those of least noise.
        others = [each for each in (octave - _APART, octave + _APART) if 0 <= each < octaves.count]
        logarithms = [np.log(octaves.nearby(own[each], each, on=octave).clip(1e-30)) for each in others]
        brightness = np.exp(np.mean(logarithms or [0 * observed], 0))
        levels, window = self._levels[octave], octaves.windows[octave].square()
        for index, plane in enumerate(self.modes.planes):
            seen = window * bins.at_modes(plane.noise / plane.noise.max())
            density = float(bins.average(seen) ** 2 / bins.average(seen.square()).clamp_min(1e-30)) + 1e-9
            regions = Regions(octaves.pixels[octave], brightness[index], levels[index], density)
            sums, each = regions.sums(observed[index]), np.array([regions.sums(d) for d in draws[:, index]])
            noise = regions.means(each.mean(0))
            signal = (totals(sums, CLASSES) / totals(regions.pixels, CLASSES).clip(1e-9) - noise).clip(0)
            chance = 2 * noise**2 * regions.pixels / density
            # The power of sparse noise scatters more than a Gaussian's.
            excess = max(1, (each.var(0, ddof=1).sum() + 1e-60) / (chance.sum() + 1e-60))
            variance = excess * chance + 4 * noise * signal * regions.pixels / density
            yield Band(index, octave, regions, sums, each.mean(0), variance, len(draws))

    def corrected(self, image: Tensor, picture: Tensor) -> Tensor:
        """`image` with the power that y clearly gives each region, made up from what `picture` left out."""
        source = self.observed - self.modes.transform(picture)
        source = source * torch.stack([plane.wiener.sqrt() for plane in self.modes.planes])
        return self.with_power(image, source, lambda band, own, prior: band.regions.believed(own, band.signal, prior, _DOUBTS))

    def with_power(self, image: Tensor, source: Tensor, wanted: Wanted, prefers_own: bool = False) -> Tensor:
        """`image` plus the spectra of `source`, with a gain for each octave and cell.

        No picture is further from the truth than y is, so the source adds no more than the noise's power. The
        image's own detail is scaled to give the rest, and any loss. If `prefers_own`, that comes first.
        """
        octaves, spectra = self.octaves, self.modes.transform(image)
        change = image.new_zeros(len(spectra), *self.modes.bins.shape)
        for octave, bands in enumerate(self.bands):
            own, other = octaves.band(spectra, octave), octaves.band(source, octave)
            blocks = zip(*(octaves.sums(a * b, octave) for a, b in ((own, own), (own, other), (other, other))))
            gains = [_gains(band, *sums, wanted, prefers_own) for band, sums in zip(bands, blocks, strict=True)]
            for part, gain in zip((own, other), np.stack(gains, 1), strict=True):
                if gain.any():
                    change.addcmul_(part, octaves.at_pixels(gain, octave))
        return image + self.as_change(change)

    def shrunk(self, noisy: Tensor) -> Tensor:
        """A quick picture: each octave under Wiener's gain for its power about each pixel."""
        octaves, bins, spectra = self.octaves, self.modes.bins, self.modes.transform(noisy)
        spectra[:, 0, 0] = 0
        change = -bins.inverse(spectra)
        for octave, band in enumerate(octaves.bands(spectra)):
            power = bins.blur(band.square(), _LOCAL_BLUR * 2**octave).clamp_min(1e-30)
            change += band * (1 - _CAUTION * octaves.at_pixels(self._levels[octave], octave) / power).clamp_min(0)
        return noisy + self.as_change(change)

    def as_change(self, planes: Tensor) -> Tensor:
        """From planes on the grid of the modes to channels, with nothing at bad or exact pixels."""
        change = self.modes.inverse(self.modes.bins.transform(planes), fades=False)
        return change.masked_fill(torch.as_tensor(self._is_exact, device=change.device), 0)


def _gains(
    band: Band, own: np.ndarray, cross: np.ndarray, other: np.ndarray, wanted: Wanted, prefers_own: bool
) -> np.ndarray:
    """For each block, how much of the image's own band and of the source's to add."""
    regions = band.regions
    before = regions.sums(own)
    power, cross, other, noise = map(regions.means, (before, regions.sums(cross), regions.sums(other), band.noise))
    missing = (wanted(band, before, other) - before) / regions.pixels.clip(1e-9)
    by_scaling = np.minimum(prefers_own * missing, (_MOST_GAIN**2 - 1) * power)
    added = np.minimum(missing - by_scaling, noise).clip(0)
    scale = np.sqrt((1 + (missing - added) / (power + 1e-60)).clip(0, _MOST_GAIN**2))
    cross = cross.clip(0) * scale
    gain = added / (np.sqrt(cross**2 + added * other) + cross + 1e-60)
    return np.stack([scale - 1, gain])[:, regions.cell]
