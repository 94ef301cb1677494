"""Whether `signal` plus the noise looks like y: by scale and by region, in power and in sparsity."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from torch import Tensor

from ..noise.sampler import Sampler
from ..representations.wavelets.representation import WaveletRepresentation
from ..restorers.local_power import Band, LocalPower
from ..restorers.regions import BY_QUADRANT, BY_TILE, FAINT_OR_NOT, WHOLE, Estimate, totals
from .excess_move import excess_move
from .noise_floor import floor_left_in
from .truths import Truths

_SIGNIFICANT = 5.0  # standard errors, since hundreds of regions are looked at
_FEWEST_MODES = 100  # with fewer, a power is too far from Gaussian for that many errors
# The least ratios of power that matter. The paper's methods stray by nearly the first under a right noise.
_OF_THE_FIT, _OF_THE_NOISE = 1.25, 1.08
_PREFERRED = 1.2  # a part is named only if it stands out so much more than the whole field
_DRAWS = 2
_FINEST_WAVELENGTH = 2.5  # pixels
_IF_GIVEN = "Check the noise, or leave it out to have it estimated. Until then, doubt the error bars."
_IF_ESTIMATED = "Give the noise if you know it, or repeats. Until then, doubt the error bars."


@dataclass(frozen=True)
class Check:
    """Whether `signal` plus the noise looks like y. As text, it says where and at what scale it does not.

    Example:
        >>> scs.separate(y, scs.GaussianNoise(0.5), progress=False).check.passed
        True
    """

    passed: bool
    words: str

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return self.words


def check_against_data(truths: Truths, denoised: Tensor | None, is_given: bool) -> Check:
    """Only a noise that `is_given` can leave a floor: an estimate would have taken it for noise."""
    if (beam := truths.problem.deconvolution) is not None:  # y is compared with A x̂, and not sharpened
        denoised = None if denoised is None else beam.as_far_as_known(denoised)
        truths = Truths(truths.problem.without_beam(), beam.as_far_as_known(truths.signal), denoised)
    sampler, local, signal = truths.problem.sampler, truths.local, truths.signal
    if moved := excess_move(
        sampler, {"signal": signal} | ({} if denoised is None else {"denoised": denoised})
    ):
        return Check(False, moved)
    if local is None:
        return Check(True, "`signal` is as near to y as the noise allows. There are no scales to compare.")
    if is_given and (floor := floor_left_in(sampler, local)):
        stronger = sampler.sigma * (1 + floor) ** 0.5
        return Check(
            False,
            "The noise may be stronger than was given: at the finest scales, `signal` keeps a floor that "
            f"looks just like it. Unless that is the signal's own, σ is {stronger:.3g} and "
            f"not {sampler.sigma:.3g}. {_IF_GIVEN}",
        )
    differences = _Comparison(sampler, local).differences(signal)
    if worst := max(differences, default=None):
        fits_regions = denoised is not None and isinstance(
            truths.problem.representation, WaveletRepresentation
        )
        remedy = "Refined with WPH fits each region, and may do better. " * (not fits_regions)
        remedy += _IF_GIVEN if is_given else _IF_ESTIMATED
        return Check(False, f"`signal` plus the noise does not look like y: {worst[1]}. {remedy}")
    return Check(True, "`signal` plus the noise looks like y, at every scale and in every region.")


@dataclass
class _Comparison:
    sampler: Sampler
    local: LocalPower

    def differences(self, seen: Tensor) -> Iterator[tuple[float, str]]:
        """Each one that stands out, with its rank and in words."""
        sampler, local, octaves = self.sampler, self.local, self.local.octaves
        generator, spectra = sampler.generator("check"), local.modes.transform(seen)
        noises = (local.modes.transform(sampler.draw(1, generator)[0] - sampler.mean) for _ in range(_DRAWS))
        noisy = [local.observed, *(spectra + noise for noise in noises)]
        (powers,), (observed, *drawn) = octaves.moments([spectra]), octaves.moments(noisy, degree=1)
        for band in chain(*local.bands):
            blocks = (each[band.octave, band.plane] for each in (powers, observed, np.mean(drawn, 0)))
            yield from self._in_a_band(band, *map(band.regions.sums, blocks))

    def _in_a_band(
        self, band: Band, own: np.ndarray, observed_modulus: np.ndarray, modulus: np.ndarray
    ) -> Iterator[tuple[float, str]]:
        power, variance = own + band.noise, band.signal.variance
        # The error bars already allow for an estimated noise that is off by twice its own error.
        leeway = np.exp(2 * self.sampler.model.power_error)
        of_the_fit, of_the_noise = leeway * _OF_THE_FIT, leeway * _OF_THE_NOISE
        yield from self._compare(band, band.observed, Estimate(power, variance), of_the_fit, "its power")
        # The signal can only add power, so less than the noise's is a fault of the noise's description.
        alone = Estimate(band.noise, variance)
        yield from self._compare(band, band.observed, alone, of_the_noise, "the noise's own power", sign=-1)
        # This is not fitted. At one power, it is the lower the sparser the field is.
        expected = Estimate(modulus, 2 * variance * (modulus / 2 / power.clip(1e-30)) ** 2)
        yield from self._compare(band, observed_modulus, expected, of_the_fit**0.5, "its mean modulus")

    def _compare(
        self, band: Band, observed: np.ndarray, expected: Estimate, least: float, name: str, sign: int = 0
    ) -> Iterator[tuple[float, str]]:
        """`least` is the ratio that counts. With a `sign`, only a difference of that sign does."""
        # An estimate, or a draw of sparse noise, may be off everywhere at once. No region averages that out.
        of_the_level = self.sampler.model.power_error**2 + self.local.modes.planes[band.plane].level_variance
        for region in (WHOLE, FAINT_OR_NOT, BY_QUADRANT, BY_TILE):
            seen, wanted, variance, pixels, noise, whole = (
                totals(each, region).clip(1e-30)
                for each in (observed, *expected, band.regions.pixels, band.noise, band.observed)
            )
            variance += of_the_level * (wanted * (noise / whole).clip(0, 1)) ** 2
            ratio, deviation = seen / wanted, abs(seen - wanted) / np.sqrt(variance)
            counts = (sign * np.log(ratio) if sign else abs(np.log(ratio))) > np.log(least)
            deviation *= counts & (pixels * band.regions.density > _FEWEST_MODES)
            if deviation[cell := int(deviation.argmax())] > _SIGNIFICANT:
                scale = f"at wavelengths near {_FINEST_WAVELENGTH * 2**band.octave:.3g} pixels"
                size = f"{ratio[cell]:.2f} times {name}, which is {deviation[cell]:.0f} standard errors off"
                rank = deviation[cell] * (_PREFERRED if region is WHOLE else 1)
                yield rank, f"{self._place(band, region, cell)}, {scale}, y has {size}"

    def _place(self, band: Band, region: np.ndarray, cell: int) -> str:
        observation, regions = self.sampler.observation, band.regions
        if totals(regions.pixels, region)[cell] > 0.99 * regions.pixels.sum():
            return "over the whole field"
        if region is FAINT_OR_NOT:
            return "away from its faint parts" if FAINT_OR_NOT[cell] else "in its faint parts"
        inside = self.local.octaves.at_pixels(1.0 * (region[regions.cell] == region[cell])[None, None])
        rows, columns = np.nonzero(self.local.modes.crop(inside)[0, 0].cpu().numpy() > 0.5)
        return observation.geometry.describe_part(observation.shape[1:], rows, columns)
