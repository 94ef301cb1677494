"""Whether a noise that the user described fits the image.

The image and one draw of the noise are measured alike, in their flattest patches. The signal can only add to
the noise, so less in the image proves a mistake. More does so only if the excess looks like noise.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from .estimation.channels import find_axes
from .estimation.evidence import Evidence
from .estimation.levels import Levels
from .estimation.spectrum import PatchSpectrum, Verdict
from .estimation.stripes import may_be_the_scene, row_variance
from .sampler import Sampler

_BANDS = ((0.1, 0.2), (0.2, 0.3), (0.3, 0.42), (0.42, 1))
_TOO_LITTLE, _TOO_MUCH = 0.65, 1.7  # the image's power over the noise's
_EVEN = 1.5  # how far that ratio may change between bands, if the excess is more of the same noise
_SPARSE = 4.5  # a kurtosis: one draw of such noise says little of the next
_UNEVEN_LEVEL = 2.5
_SHARED = 0.5  # a correlation between channels
_MOST_CHANNELS = 3

_OF_THE_LEVEL = "Check its units, and that a variance is not given as sigma."
_OF_THE_SPECTRUM = 'Give color="auto" (--model.noise.color auto), a spectrum, a bank of samples or repeats.'
_TO_ESTIMATE = "Leave the noise out to have that estimated"


def disagreement(sampler: Sampler) -> str | None:
    """What the image shows instead, and the remedy."""
    evidence = Evidence.of(sampler.observation)
    if not evidence.is_large_enough:
        return None
    return next(chain(_of_e_and_b(sampler), _disagreements(sampler, evidence)), None)


def _of_e_and_b(sampler: Sampler) -> Iterator[str]:
    """Q and U can each have the right power while E and B have not."""
    if not sampler.model.is_polarised:
        return
    observation = sampler.observation
    drawn = sampler.draw(1, sampler.generator("advice"))[0] - sampler.mean
    image, noise = observation.planes(observation.pixels), observation.planes(drawn) - observation.offset
    mirrored = image[-2:] * np.array([1, -1])[:, None, None]
    spectra = np.array([observation.geometry.polarised_spectra(f)[1][:2] for f in (image, mirrored, noise)])
    # The finest third of the bands have modes enough to tell.
    seen, other, given = spectra[..., 2 * spectra.shape[-1] // 3 :] + np.finfo(float).tiny
    if not seen.size:
        return
    weaker = int(np.median(given[1] / given[0]) < 1)
    is_purer = np.median(other[weaker] / seen[weaker]) < _TOO_LITTLE
    if is_purer and np.median(other / given, 1).min() > _TOO_LITTLE > np.median(given[weaker] / seen[weaker]):
        yield (
            "its E and B are the image's only if U has the other sign, as in the IAU's convention. "
            "Negate U in the image."
        )
    for name, ratio in zip(("EE", "BB"), np.median(seen / given, 1), strict=True):
        if ratio < _TOO_LITTLE:
            yield (
                f"its {name} is {1 / ratio:.3g} times the image's at fine scales. Check the order and the "
                "units of the spectra, that they include any beam, and that they are C_ℓ and not D_ℓ."
            )


def _disagreements(sampler: Sampler, evidence: Evidence) -> Iterator[str]:
    mean, clipped = sampler.mean.expand(evidence.observation.shape), evidence.share_at(evidence.piles)
    drawn = (sampler.draw(1, sampler.generator("advice"))[0] - mean).cpu().numpy()[evidence.channels]
    if (repeated := evidence.observation.exposures) is None:
        seen = evidence.detail - mean.cpu().numpy()[evidence.channels]
    else:
        seen = evidence.detail * np.float32(1 if repeated.spread is None else repeated.spread.min())
    covariance = sampler.covariance and sampler.covariance.by_channel()
    is_at_the_floor = True
    for index, channel in enumerate(evidence.channels[:_MOST_CHANNELS]):
        planes, sample = seen[:, index], np.where(np.isnan(seen[0, index]), np.nan, drawn[index])
        variance = np.nanmean(sample**2)
        if not variance > 0 or (covariance is None and np.nanmean(sample**4) > _SPARSE * variance**2):
            return
        share = None if clipped is None else clipped[index]
        image = PatchSpectrum(planes, share, evidence.is_pure)
        noise = PatchSpectrum(sample[None], None, evidence.is_pure)
        if not (image.is_measurable and noise.is_measurable):
            return
        is_map = covariance is not None and covariance.is_map
        if covariance is not None and is_map:
            for spectrum in (image, noise):
                spectrum.measure(covariance.level[channel].square().clamp_min(1e-6 * variance).cpu().numpy())
        powers = np.array([noise.band(*edges) for edges in _BANDS])
        ratios = np.array([image.band(*edges) for edges in _BANDS]) / powers
        is_at_the_floor &= bool(ratios[-1] < 1.25)
        sigma = variance**0.5 * evidence.observation.scale[channel].item()
        # An excess proves more noise only if that noise is broad, and the flattest parts look like it.
        may_be_more = powers.max() < 10 * powers.min() and image.noise_share > 0
        yield from _of_the_power(ratios, np.exp(2 * image.error), sigma, may_be_more, evidence.is_pure)
        if covariance is not None and covariance.power is None:
            yield from _of_white_noise(evidence, index, image, share, is_map)
    is_independent = sampler.covariance is not None and sampler.covariance.mixing is None
    is_telling = is_independent and is_at_the_floor and not sampler.model.is_polarised
    axes = find_axes(seen, evidence.scale, clipped, evidence.is_pure) if is_telling else None
    if axes is not None and axes.correlation >= _SHARED / (4 if evidence.is_pure else 1):
        yield f"the channels share their finest detail. {_TO_ESTIMATE}, or give a covariance."


def _of_the_power(
    ratios: np.ndarray, margin: float, sigma: float, may_be_more: bool, pure: bool
) -> Iterator[str]:
    fine = ratios[1:]
    is_even = fine.max() < _EVEN * margin * fine.min()
    figures = f"its σ is {sigma:.3g}, but the image's flattest parts show {sigma * fine.min() ** 0.5:.3g}"
    if ratios.min() * margin < _TOO_LITTLE:
        if is_even and fine.min() * margin < _TOO_LITTLE:
            yield f"{figures}. {_OF_THE_LEVEL} If the level varies, give a map, or leave the noise out."
        else:
            low, high = _BANDS[ratios.argmin()]
            yield (
                f"near {(low + min(high, 0.6)) / 2:.2g} cycles per pixel it has {1 / ratios.min():.1f} times "
                f"the power of the image, so its spectrum is wrong. {_OF_THE_SPECTRUM}"
            )
    elif fine.min() > _TOO_MUCH * margin and (pure or (is_even and may_be_more)):
        yield f"{figures}. {_OF_THE_LEVEL}"


def _of_white_noise(
    evidence: Evidence, index: int, image: PatchSpectrum, clipped: np.ndarray | None, is_map: bool
) -> Iterator[str]:
    planes, verdict = evidence.detail[:, index], image.verdict(evidence.steps[index])
    if verdict is Verdict.CORRELATED and image.noise_share == 1:
        tilt = image.band(0.2, 0.3) / image.band(0.42)
        yield (
            f"it is white, but the image's flattest parts have {tilt:.1f} times the power at 0.25 cycles per "
            f"pixel that they have at 0.5. {_OF_THE_SPECTRUM}"
        )
    for name, turned in (("row", planes), ("column", planes.swapaxes(1, 2))):
        variance = row_variance(turned) if evidence.observation.geometry.has_rows else 0
        if variance and (evidence.is_pure or not may_be_the_scene(turned[0], variance)):
            size = variance**0.5 * evidence.observation.scale[evidence.channels[index]].item()
            yield f"it is white, but each {name} has an offset of about {size:.2g}. {_TO_ESTIMATE}."
    if verdict is Verdict.WHITE and not is_map and index == 0:
        brightness = evidence.brightness[index]
        response, place = Levels(planes, brightness, clipped, evidence.is_pure, True).fit(may_count=True)
        variance = (1 if place is None else place) * (response.variance(brightness) if response else 1)
        low, high = np.nanpercentile(variance, [5, 95])
        if high > _UNEVEN_LEVEL * low:
            yield (
                f"it has one level, but the image's changes {(high / low) ** 0.5:.2g}-fold with "
                f"{'place' if response is None else 'brightness'}. {_TO_ESTIMATE}, or give a map."
            )
