"""The signal's power in each octave and region, as y gives it, and images that are made to have a given one.

A spectrum of the whole field is decided by its brightest part. Here the power of y, less the noise's, is
taken region by region (`regions.py`), so that a faint cap or a deep patch has an estimate of its own.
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
from .wiener import without_chance_modes

# The draws that give the noise its power in each region: as many as take a small part of the time.
_NOISE_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 2**19, 4, 16
_MOST_GAIN = 2.0  # on an image's own detail
_LOCAL_BLUR = 1.0  # pixels, over which the quick picture averages the power of the finest octave
_CAUTION = 1.3  # times the noise's power, which so small an average often exceeds by chance
_APART = 2  # octaves that share no mode
# What `signal` puts down to chance at each depth of the regions, in squared errors. It gets the whole field's
# power from `texture.py`. The rest were tuned for its regional power and its PSNR, on docs/calibration.md.
_DOUBTS = (np.inf, 1.0, 2.0, 6.0, 9.0)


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
        generator = sampler.generator("regions")
        by_draw = [self.powers(sampler.draw(1, generator)[0] - sampler.mean) for _ in range(count)]
        draws = [np.array(each) for each in zip(*by_draw, strict=True)]
        self._levels = [self.octaves.nearby(each.mean(0), octave) for octave, each in enumerate(draws)]
        self.picture = self.shrunk(sampler.observed - sampler.mean) if picture is None else picture
        own, observed = self.powers(self.picture), self.octaves.powers(self.observed)
        self.bands = [list(self._bands(n, own, observed[n], draws[n])) for n in range(self.octaves.count)]

    def powers(self, image: Tensor) -> list[np.ndarray]:
        """By octave, of each plane and block."""
        return self.octaves.powers(self.modes.transform(image))

    def corrected(self, image: Tensor, picture: Tensor) -> Tensor:
        """`image` with the power that y clearly gives each region, made up from what `picture` left out."""

        def wanted(band: Band, own: np.ndarray, prior: np.ndarray) -> np.ndarray:
            return band.regions.believed(own, band.signal, prior, _DOUBTS)

        shares = torch.stack([plane.wiener for plane in self.modes.planes])
        return self.with_power(image, (self.observed - self.modes.transform(picture)) * shares.sqrt(), wanted)

    def with_power(self, image: Tensor, source: Tensor, wanted: Wanted, prefers_own: bool = False) -> Tensor:
        """`image` plus the spectra of `source`, with a gain for each octave and cell.

        No picture is further from the truth than y is, so the source adds no more than the noise's power. The
        image's own detail is scaled to give the rest, and any loss. If `prefers_own`, that comes first.
        """
        octaves, spectra = self.octaves, self.modes.transform(image)
        change = image.new_zeros(len(spectra), *self.modes.bins.shape)
        for octave, bands in enumerate(self.bands):
            own, other = octaves.band(spectra, octave), octaves.band(source, octave)
            products = [octaves.sums(a * b, octave) for a, b in ((own, own), (own, other), (other, other))]
            gains = [_gains(band, np.array(products)[:, band.plane], wanted, prefers_own) for band in bands]
            for part, gain in zip((own, other), np.stack(gains, 1), strict=True):
                if gain.any():
                    change.addcmul_(part, octaves.at_pixels(gain, octave))
        return image + self.as_change(change)

    def shrunk(self, noisy: Tensor) -> Tensor:
        """A quick picture: each octave under Wiener's gain for its power about each pixel."""
        octaves, bins, spectra = self.octaves, self.modes.bins, self.modes.transform(noisy)
        spectra[:, 0, 0] = 0
        change = -bins.inverse(spectra)
        for octave, level in enumerate(self._levels):
            band = octaves.band(spectra, octave)
            power = bins.blur(band.square(), _LOCAL_BLUR * 2**octave).clamp_min(1e-30)
            change += band * (1 - _CAUTION * octaves.at_pixels(level, octave) / power).clamp_min(0)
        return without_chance_modes(noisy + self.as_change(change), self.modes)

    def as_change(self, planes: Tensor) -> Tensor:
        """From planes on the grid of the modes to channels, with nothing at bad or exact pixels."""
        change = self.modes.inverse(self.modes.bins.transform(planes), fades=False)
        return change if self._is_exact is None else change.masked_fill(self._is_exact, 0)

    def _bands(
        self, octave: int, own: list[np.ndarray], observed: np.ndarray, draws: np.ndarray
    ) -> Iterator[Band]:
        octaves, bins = self.octaves, self.modes.bins
        # Blocks are sorted by other octaves. Sorted by this one, the faintest would be those of least noise.
        others = [each for each in (octave - _APART, octave + _APART) if 0 <= each < octaves.count]
        logarithms = [np.log(octaves.nearby(own[each], each, on=octave).clip(1e-30)) for each in others]
        brightness, window = (
            np.exp(np.mean(logarithms or [0 * observed], 0)),
            octaves.windows[octave].square(),
        )
        for index, plane in enumerate(self.modes.planes):
            seen = window * bins.at_modes(plane.noise / plane.noise.max())
            density = float(bins.average(seen) ** 2 / bins.average(seen.square()).clamp_min(1e-30)) + 1e-9
            regions = Regions(octaves.pixels[octave], brightness[index], self._levels[octave][index], density)
            sums, drawn = regions.sums(observed[index]), np.array([regions.sums(d) for d in draws[:, index]])
            yield Band(
                index, octave, regions, sums, drawn.mean(0), _scatter(regions, sums, drawn), len(drawn)
            )


def _scatter(regions: Regions, observed: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The variance that the noise gives a power: 2N² + 4NS for each mode, and more if the noise is sparse."""
    noise, weight = regions.means(draws.mean(0)), regions.pixels / regions.density
    signal = (totals(observed, CLASSES) / totals(regions.pixels, CLASSES).clip(1e-9) - noise).clip(0)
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
