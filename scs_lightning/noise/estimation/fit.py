"""The whole model from one observation. Each part is kept only where the image gives evidence for it."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...fields.observation import Observation
from ..clipping import Clipping
from ..model import Doubt, NoiseModel
from .assembly import assemble
from .levels import Levels
from .readings import read_noise
from .series import SeriesSpectra, own_shares, white_floor
from .shared import mean_alone, with_shared_noise
from .source import readers_of, white_variance
from .survey import SMALLEST_SIDE, Survey

# The relative standard errors of the estimated power, set by the coverage of the error bars.
_ERROR_OF_LEVELS, _ERROR_OF_A_SPECTRUM, _ERROR_OF_REPEATS = 0.05, 0.3, 0.04
_MOSTLY_SIGNAL = 0.5  # of a floor


def estimate_white(observation: Observation) -> NoiseModel:
    """One σ for each channel."""
    survey = Survey(observation, np.flatnonzero(~observation.constant))
    level = np.zeros_like(observation.scale)
    for channel, planes in zip(survey.channels, survey.detail.swapaxes(0, 1), strict=True):
        is_floor = observation.geometry.dimensions == 1 and not survey.is_pure
        level[channel] = (
            white_floor(planes[0, 0]) if is_floor else white_variance(planes, survey.is_pure)
        ) ** 0.5
    return NoiseModel(level * observation.scale)


def estimate(observation: Observation, is_correlated: bool) -> NoiseModel:
    """If `is_correlated`, the user has said so, and the spectrum needs no evidence."""
    of_one = _of_a_series if observation.geometry.dimensions == 1 else _of_a_surface
    model = of_one(observation, is_correlated)
    if (exposures := observation.exposures) is None:
        return model
    mean = mean_alone(observation)
    try:
        alone = of_one(mean, False)
    except InputError:  # too few good pixels adjoin, which the differences do not mind
        return (
            model
            if model.power is not None
            else replace(model, doubt=Doubt.GAPS, uncertainty=_ERROR_OF_A_SPECTRUM)
        )
    return with_shared_noise(model, alone.scaled(float(exposures.weights.mean()) ** 0.5), mean)


def _of_a_surface(observation: Observation, is_correlated: bool) -> NoiseModel:
    survey = Survey.of(observation)
    if not survey.is_large_enough:
        _refuse_if(is_correlated and len(survey.channels) > 0)
        return replace(estimate_white(observation), doubt=Doubt.SIZE if len(survey.channels) else None)
    limits = _clipping(survey)
    clipped = survey.share_at(limits)
    reading = read_noise(survey, clipped, is_correlated)
    _refuse_if(reading is None)
    assert reading is not None
    model = assemble(survey, reading)
    if clipped is not None and model.level.any():
        low, high = (
            _on_all_channels(survey, limit, none)
            for limit, none in ((limits.low, -np.inf), (limits.high, np.inf))
        )
        clipping = Clipping(low, high, limits.exposures).in_units(observation.offset, observation.scale)
        model = replace(model, clipping=clipping)
    if survey.is_pure:
        return replace(model, uncertainty=_ERROR_OF_REPEATS)
    has_parts = model.follows_signal or model.level[0].size > 1 or model.power is not None
    has_parts = has_parts or model.mixing is not None
    is_open = "correlated" in model.traits or model.doubt is Doubt.GAPS
    error = _ERROR_OF_A_SPECTRUM if is_open else _ERROR_OF_LEVELS * has_parts
    return replace(model, uncertainty=max(error, *(source.uncertainty for source in reading.sources)))


def estimate_shape(observation: Observation, given: NoiseModel) -> NoiseModel:
    """`given`, which is white, with the spectrum that the image shows."""
    survey = Survey(observation, np.arange(observation.shape[0]))
    error = _ERROR_OF_REPEATS if survey.is_pure else _ERROR_OF_A_SPECTRUM
    if observation.geometry.dimensions == 1:
        spectra = SeriesSpectra(survey, np.maximum(given.level / (given.level.max() or 1), 1e-6))
        spectra.refuse_if_short()
        return replace(given, power=spectra.shape(), traits=("correlated",), uncertainty=error)
    _refuse_if(not survey.is_large_enough)
    mixing = None if given.mixing is None else given.mixing / observation.scale[:, 0]
    powers = np.ones(observation.shape, np.float32)
    readers = readers_of(survey, survey.share_at(survey.piles), mixing)
    _refuse_if(not (observation.constant.all() or any(reader.has_spectrum for reader in readers)))
    for index, reader in enumerate(readers):
        level = given.level[index % len(given.level)]
        if (power := reader.shape_under((level / (level.max() or 1)) ** 2)) is not None:
            powers[index] = power
    return replace(given, power=powers, traits=("correlated",), uncertainty=error)


def _of_a_series(observation: Observation, is_correlated: bool) -> NoiseModel:
    survey = Survey(observation, np.flatnonzero(~observation.constant))
    spectra = SeriesSpectra(survey)
    coloured = spectra.model(observation.scale, _ERROR_OF_REPEATS if survey.is_pure else _ERROR_OF_A_SPECTRUM)
    if is_correlated or (survey.is_pure and spectra.is_coloured):
        spectra.refuse_if_short()
        return coloured
    white = estimate_white(observation)
    if survey.is_pure:
        return (
            white
            if spectra.is_measurable
            else replace(white, doubt=Doubt.GAPS, uncertainty=_ERROR_OF_A_SPECTRUM)
        )
    floors, shares = (white.level / observation.scale).ravel() ** 2, np.zeros((len(white.level), 2))
    for channel, series in zip(survey.channels, survey.image[:, 0], strict=True):
        shares[channel] = own_shares(series, floors[channel])
    # As on a surface: half of the likely share is left in, and two errors reach the most that it may be.
    left, least = 1 - shares[:, 0] / 2, 1 - shares[:, 1]
    level = white.level * np.sqrt(left)[:, None, None]
    white = replace(white, level=level, uncertainty=float(np.max(1 - least / left)) / 2)
    if spectra.is_coloured:
        return replace(white, rival=coloured, doubt=Doubt.SPECTRUM)
    return replace(white, doubt=Doubt.TEXTURE) if shares[:, 0].max() > _MOSTLY_SIGNAL else white


def _refuse_if(impossible: bool) -> None:
    if impossible:
        raise InputError(
            f'color="auto" needs whole patches of good pixels, and {SMALLEST_SIDE} pixels a side or more. '
            "Give the noise's spectrum, or a bank of samples."
        )


def _clipping(survey: Survey) -> Clipping:
    """The piles that clipping made. Counts pile up at zero too, but their noise ends there."""
    piles = survey.piles
    low = piles.low.copy()
    for index in np.flatnonzero(np.isfinite(low.ravel())):
        planes, limit, step = survey.detail[:, index], low[index].item(), survey.steps[index]
        law = Levels(planes, survey.image[index], None, survey.is_pure, is_white=True).photons()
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
