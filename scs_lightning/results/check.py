"""Whether `signal` plus the noise looks like y: by scale and by region, in power and in sparsity."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from torch import Tensor

from ..fields.arrays import squared
from ..noise.sampler import Sampler
from ..restorers.local_power import Band, LocalPower
from ..restorers.regions import HALVES, QUADRANTS, SIXTEENTHS, WHOLE, Estimate, totals
from .last_check import excess_move

_SIGNIFICANT = 5.0  # standard errors: hundreds of regions are looked at
_NOTABLE = 0.15  # a relative difference of power, below which the noise's description is good enough
_FEWEST_MODES = 100  # with fewer, a power is too far from Gaussian for that many errors
_DRAWS = 2
_LEAST_FLOOR = 0.2  # of the noise's power, which is a σ that is 9% low
_FINE = 0.2  # cycles per pixel, above which a floor is looked for
_REMEDY = "Check the noise, or leave it out to have it estimated. Until then, doubt the error bars."


@dataclass(frozen=True)
class Check:
    """Whether `signal` plus the noise looks like y. As text, it says where and at what scale it does not.

    Example:
        >>> scs.separate(y, scs.GaussianNoise(0.5), progress=False).check.passed
        True
    """

    passed: bool
    _words: str

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return self._words

    def __repr__(self) -> str:
        return f"Check(passed={self.passed}, {self._words!r})"


class _Difference(NamedTuple):
    deviation: float
    words: str


def check_against_data(
    sampler: Sampler, local: LocalPower | None, images: dict[str, Tensor], is_given: bool
) -> Check:
    """`images` has `signal`. Only a noise that `is_given` can leave a floor: an estimate takes it for noise."""
    if message := excess_move(sampler, images):
        return Check(False, message)
    if local is None:
        return Check(True, "`signal` is as near to y as the noise allows. There are no scales to compare.")
    if is_given and (floor := _floor(local, sampler)):
        return Check(
            False,
            f"The noise may be stronger than was given: at the finest scales, `signal` keeps a floor that looks "
            f"just like it. Unless that is the signal's own, σ is {sampler.sigma * (1 + floor) ** 0.5:.3g} and "
            f"not {sampler.sigma:.3g}. {_REMEDY}",
        )
    if worst := max(_differences(sampler, local, sampler.model.operator(images["signal"])), default=None):
        return Check(False, f"`signal` plus the noise does not look like y: {worst.words}. {_REMEDY}")
    return Check(True, "`signal` plus the noise looks like y, at every scale and in every region.")


def _differences(sampler: Sampler, local: LocalPower, seen: Tensor) -> Iterator[_Difference]:
    octaves, generator, spectra = local.octaves, sampler.generator("check"), local.modes.transform(seen)
    noisy = [local.modes.transform(seen + sampler.draw(1, generator)[0] - sampler.mean) for _ in range(_DRAWS)]
    for octave, (bands, power) in enumerate(zip(local.bands, octaves.powers(spectra), strict=True)):
        observed, *drawn = (octaves.sums(octaves.band(each, octave).abs_(), octave) for each in (local.observed, *noisy))
        for band in bands:
            regions, index = band.regions, band.plane
            expected = Estimate(regions.sums(power[index]) + band.noise, band.signal.variance)
            doubt = sampler.model.power_error**2 + local.modes.planes[index].level_variance
            yield from _compared(band, band.observed, expected, doubt, "power", sampler)
            # The mean modulus is not fitted. At one power, it is the lower the sparser the field is.
            moduli = regions.sums(np.mean(drawn, 0)[index])
            variance = band.variance * (1 + 1 / _DRAWS) * (moduli / 2 / expected.value.clip(1e-30)) ** 2
            yield from _compared(band, regions.sums(observed[index]), Estimate(moduli, 1.5 * variance), doubt / 4, "mean modulus", sampler)


def _compared(
    band: Band, observed: np.ndarray, expected: Estimate, doubt: float, name: str, sampler: Sampler
) -> Iterator[_Difference]:
    """`doubt` is a relative variance of the noise's level, which does not average out over a region."""
    degree = 1 if name == "power" else 2
    for region in (WHOLE, HALVES, QUADRANTS, SIXTEENTHS):
        seen, wanted, variance, pixels = (totals(each, region) for each in (observed, *expected, band.regions.pixels))
        of_the_noise = (totals(band.noise, region) / totals(band.observed, region).clip(1e-30)).clip(0, 1)
        ratio = seen / wanted.clip(1e-30)
        deviation = abs(seen - wanted) / np.sqrt(variance + doubt * (of_the_noise * wanted) ** 2 + 1e-60)
        deviation *= (abs(ratio**degree - 1) > _NOTABLE) & (pixels * band.regions.density > _FEWEST_MODES)
        if deviation[cell := int(deviation.argmax())] > _SIGNIFICANT:
            place = band.regions.describe(region, cell, sampler.observation.geometry)
            yield _Difference(
                deviation[cell],
                f"{place}, at wavelengths near {2.5 * 2**band.octave:.3g} pixels, y has {ratio[cell]:.2f} times its {name} "
                f"({deviation[cell]:.0f} standard errors)",
            )


def _floor(local: LocalPower, sampler: Sampler) -> float:
    """The power in the noise's own shape that no falling power law explains, over the noise's. Zero if unclear."""
    bins, plane, finest = local.modes.bins, local.modes.planes[0], local.bands[0][0]
    frequency, observed, noise = (
        bins.by_ring(each).ravel()
        for each in (bins.mean(bins.frequency), bins.mean(squared(plane.observed) * plane.is_smooth), plane.noise)
    )
    modes = bins.modes.sum(1) * float(local.modes.real.float().mean())
    is_fine = (frequency > _FINE) & (modes > _FEWEST_MODES)
    if is_fine.sum() < 4:
        return 0
    frequency, observed, noise, modes = (each[is_fine] for each in (frequency, observed, noise, modes))
    error = np.maximum(observed, noise) * np.sqrt(2 / modes)
    excess, floor = (observed - noise) / error, noise / error
    laws = [frequency**-slope / error for slope in np.geomspace(0.75 * sampler.observation.geometry.dimensions, 10, 12)]
    without = min(nnls(law[:, None], excess)[1] for law in laws)
    (_, level), misfit = min((nnls(np.stack([law, floor], 1), excess) for law in laws), key=lambda fit: fit[1])
    # Noise is as strong where the field is faint. A signal's own fine detail is not.
    seen, expected = (totals(each, HALVES) for each in (finest.observed, finest.noise))
    least = (seen / expected.clip(1e-30))[expected > 0.1 * expected.max()].min() - 1
    kurtosis = local.modes.kurtosis(plane.observed * local.octaves.windows[0])
    if kurtosis > 1 + 2 * local.modes.kurtosis(local.modes.transform(sampler.draw(1, sampler.generator("check"))[0])[0] * local.octaves.windows[0]):
        return 0
    is_clear = without**2 - misfit**2 > 9 and level > max(_LEAST_FLOOR, 3 * plane.level_variance**0.5)
    return float(level) if is_clear and 0.6 * level < least < 2 * level else 0
