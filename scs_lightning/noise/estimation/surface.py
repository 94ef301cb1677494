"""The noise of a flat image or a sky, from its flattest patches."""

from dataclasses import replace

import numpy as np

from ..clipping import Clipping
from ..gaussian_model import Doubt, GaussianModel
from ..response import Photons
from .assembly import assemble
from .channels import ColourAxes, find_axes
from .colours import one_by_one, read_colours, read_colours_in_few_patches
from .estimator import Estimator, estimators_of
from .evidence import Evidence
from .hypothesis import Hypothesis
from .jpeg import compression_of, read_jpeg
from .levels import Levels
from .residual import is_drawn
from .source import Source

# The relative standard errors of the estimated power, set by the coverage of the error bars.
_ERROR_OF_LEVELS, ERROR_OF_A_SPECTRUM, ERROR_OF_REPEATS = 0.05, 0.3, 0.04
_GRAIN = 2.5  # grey levels: about the most that clean test photographs have, so two errors reach it
_MOST_GRAIN = 2.0  # of the estimate, which may be all grain
_LIKELY_GRAIN, _LEAST_KEPT = (0.5, 1.0), 0.4  # the same, from doubtful to likely; a share of the estimate
_AT_ZERO = 0.3  # counts: a pile that is this near the offset of a law of counts is its zero


def estimate_on_a_surface(evidence: Evidence, is_correlated: bool) -> GaussianModel | None:
    """If `is_correlated`, the user has said so. None if the image then shows no spectrum."""
    observation, limits = evidence.observation, _clipping(evidence)
    clipped = evidence.share_at(limits)
    hypothesis = _read(evidence, clipped, is_correlated)
    if hypothesis is None:
        return None
    model = assemble(evidence, hypothesis)
    if clipped is not None and model.level.any():
        low = _on_all_channels(evidence, limits.low, -np.inf)
        high = _on_all_channels(evidence, limits.high, np.inf)
        clipping = Clipping(low, high, limits.exposures).in_units(observation.offset, observation.scale)
        model = replace(model, clipping=clipping)
    if evidence.is_pure:
        return replace(model, uncertainty=ERROR_OF_REPEATS)
    has_parts = model.follows_signal or model.level[0].size > 1 or model.power is not None
    has_parts = has_parts or model.mixing is not None
    is_open = "correlated" in model.traits or model.doubt is Doubt.GAPS
    error = ERROR_OF_A_SPECTRUM if is_open else _ERROR_OF_LEVELS * has_parts
    own, grain = max(source.uncertainty for source in hypothesis.sources), _grain_over_noise(evidence, model)
    if model.power is None:  # a floor that is so likely to be grain keeps all that may be the scene's
        kept = float(np.interp(grain, _LIKELY_GRAIN, (1, max(1 - 2 * own, _LEAST_KEPT))))
        model, grain = model.scaled(kept**0.5), grain / kept
    return replace(model, uncertainty=max(error, own, min(grain, _MOST_GRAIN) / 2))


def _grain_over_noise(evidence: Evidence, model: GaussianModel) -> float:
    """A picture of 8 bits has a white grain of its own, which no estimate can tell from a weak noise."""
    observation = evidence.observation
    spans = np.nanmax(evidence.image, (1, 2)) - np.nanmin(evidence.image, (1, 2))
    are_counts = any(isinstance(law, Photons) for law in model.responses)
    if are_counts or not (evidence.steps > 0).all() or (spans / evidence.steps).max() > 255.5:
        return 0.0
    brightness = observation.offset + observation.scale * observation.pixels[:, ::8, ::8].cpu().numpy()
    even = replace(model, level=np.sqrt(np.mean(model.level**2, (1, 2), keepdims=True)), clipping=None)
    variance = float(np.mean(even.on(brightness).sigma[evidence.channels] ** 2))
    return (_GRAIN * evidence.grey_level) ** 2 / variance if variance else 0.0


def _read(evidence: Evidence, clipped: np.ndarray | None, is_correlated: bool) -> Hypothesis | None:
    if not evidence.is_pure and (compression := compression_of(evidence)):
        return read_jpeg(evidence, clipped, compression, is_correlated)
    if not (evidence.is_pure or is_correlated) and is_drawn(evidence.image):
        return Hypothesis([Source(np.zeros((1, 1)))] * len(evidence.channels), doubt=Doubt.DRAWING)
    axes = find_axes(evidence.detail, evidence.scale, clipped, evidence.is_pure)
    mixing = axes.mixing if axes is not None and axes.are_mixed(evidence.is_pure) else None
    estimators = estimators_of(evidence, clipped, mixing)
    if is_correlated:
        if not any(estimator.has_spectrum for estimator in estimators):
            return None
        return Hypothesis([estimator.correlated(with_bars=True) for estimator in estimators], mixing)
    if not evidence.is_pure and not any(estimator.spectrum.is_measurable for estimator in estimators):
        return _in_few_patches(evidence, clipped, estimators, axes)
    return one_by_one(estimators, None) if axes is None else read_colours(evidence, clipped, estimators, axes)


def _in_few_patches(
    evidence: Evidence, clipped: np.ndarray | None, estimators: list[Estimator], axes: ColourAxes | None
) -> Hypothesis:
    """Too few to show a spectrum."""
    if axes is not None and axes.are_mixed(pure=False):
        hypothesis = read_colours_in_few_patches(evidence, clipped, estimators, axes)
    else:
        hypothesis = one_by_one(estimators, axes)
    spectrum = estimators[0].spectrum
    is_large = spectrum.patches.usable.size >= 2 * spectrum.fewest_patches
    doubt = Doubt.GAPS if is_large and np.isnan(evidence.image).any() else Doubt.SIZE
    return replace(hypothesis, doubt=hypothesis.doubt or doubt)


def _clipping(evidence: Evidence) -> Clipping:
    """The piles that clipping made. Counts pile up at zero too, but their noise ends there."""
    piles = evidence.piles
    low = piles.low.copy()
    for index in np.flatnonzero(np.isfinite(low.ravel())):
        planes, brightness = evidence.detail[:, index], evidence.brightness[index]
        law = Levels(planes, brightness, None, evidence.is_pure, is_white=True).photons()
        if law is not None and law.offset > low[index].item() - _AT_ZERO * law.gain:
            low[index] = -np.inf
    return replace(piles, low=low)


def _on_all_channels(evidence: Evidence, values: np.ndarray, missing: float) -> np.ndarray:
    observation = evidence.observation
    every = np.full_like(observation.scale, values.item() if observation.has_equal_channels else missing)
    every[evidence.channels] = values
    return every
