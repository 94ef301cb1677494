"""The noise of a flat image or a sky, from its flattest patches."""

from dataclasses import replace

import numpy as np

from ..clipping import Clipping
from ..model import Doubt, NoiseModel
from .assembly import assemble
from .channels import ColourAxes, find_axes
from .colours import one_by_one, read_colours, read_colours_in_few_patches
from .jpeg import compression_of, read_jpeg
from .levels import Levels
from .reader import Reader, readers_of
from .reading import Reading
from .residual import is_drawn
from .source import Source
from .survey import Survey

# The relative standard errors of the estimated power, set by the coverage of the error bars.
_ERROR_OF_LEVELS, ERROR_OF_A_SPECTRUM, ERROR_OF_REPEATS = 0.05, 0.3, 0.04


def estimate_on_a_surface(survey: Survey, is_correlated: bool) -> NoiseModel | None:
    """If `is_correlated`, the user has said so. None if the image then shows no spectrum."""
    observation, limits = survey.observation, _clipping(survey)
    clipped = survey.share_at(limits)
    reading = _read(survey, clipped, is_correlated)
    if reading is None:
        return None
    model = assemble(survey, reading)
    if clipped is not None and model.level.any():
        low, high = (
            _on_all_channels(survey, limit, none)
            for limit, none in ((limits.low, -np.inf), (limits.high, np.inf))
        )
        clipping = Clipping(low, high, limits.exposures).in_units(observation.offset, observation.scale)
        model = replace(model, clipping=clipping)
    if survey.is_pure:
        return replace(model, uncertainty=ERROR_OF_REPEATS)
    has_parts = model.follows_signal or model.level[0].size > 1 or model.power is not None
    has_parts = has_parts or model.mixing is not None
    is_open = "correlated" in model.traits or model.doubt is Doubt.GAPS
    error = ERROR_OF_A_SPECTRUM if is_open else _ERROR_OF_LEVELS * has_parts
    return replace(model, uncertainty=max(error, *(source.uncertainty for source in reading.sources)))


def _read(survey: Survey, clipped: np.ndarray | None, is_correlated: bool) -> Reading | None:
    if not survey.is_pure and (compression := compression_of(survey)):
        return read_jpeg(survey, clipped, compression, is_correlated)
    if not (survey.is_pure or is_correlated) and is_drawn(survey.image):
        return Reading([Source(np.zeros((1, 1)))] * len(survey.channels), doubt=Doubt.DRAWING)
    axes = find_axes(survey.detail, survey.scale, clipped, survey.is_pure)
    mixing = axes.mixing if axes is not None and axes.are_mixed(survey.is_pure) else None
    readers = readers_of(survey, clipped, mixing)
    if is_correlated:
        if not any(reader.has_spectrum for reader in readers):
            return None
        return Reading([reader.correlated(with_bars=True) for reader in readers], mixing)
    if not survey.is_pure and not any(reader.spectrum.is_measurable for reader in readers):
        return _in_few_patches(survey, clipped, readers, axes)
    return one_by_one(readers, None) if axes is None else read_colours(survey, clipped, readers, axes)


def _in_few_patches(
    survey: Survey, clipped: np.ndarray | None, readers: list[Reader], axes: ColourAxes | None
) -> Reading:
    """Too few to show a spectrum."""
    if axes is not None and axes.are_mixed(pure=False):
        reading = read_colours_in_few_patches(survey, clipped, readers, axes)
    else:
        reading = one_by_one(readers, axes)
    spectrum = readers[0].spectrum
    is_large = spectrum.patches.usable.size >= 2 * spectrum.fewest_patches
    doubt = Doubt.GAPS if is_large and np.isnan(survey.image).any() else Doubt.SIZE
    return replace(reading, doubt=reading.doubt or doubt)


def _clipping(survey: Survey) -> Clipping:
    """The piles that clipping made. Counts pile up at zero too, but their noise ends there."""
    piles = survey.piles
    low = piles.low.copy()
    for index in np.flatnonzero(np.isfinite(low.ravel())):
        planes, limit, step = survey.detail[:, index], low[index].item(), survey.steps[index]
        law = Levels(planes, survey.brightness[index], None, survey.is_pure, is_white=True).photons()
        is_count = law is not None and law.offset > limit - 0.3 * law.gain
        beside = survey.exposures[:, index, :, 1:][survey.exposures[:, index, :, :-1] == limit] - limit
        if is_count or np.nanmean(beside**2) < step**2:
            low[index] = -np.inf
    return replace(piles, low=low)


def _on_all_channels(survey: Survey, values: np.ndarray, missing: float) -> np.ndarray:
    observation = survey.observation
    every = np.full_like(observation.scale, values.item() if observation.has_equal_channels else missing)
    every[survey.channels] = values
    return every
