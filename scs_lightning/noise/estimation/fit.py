"""The whole model from one observation. Each part is kept only where the image gives evidence for it."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...fields.observation import Observation
from ..gaussian_model import Doubt, GaussianModel
from .changes import level_in_time
from .estimator import estimators_of, white_variance
from .evidence import SMALLEST_SIDE, Evidence
from .series import SeriesSpectra, careful_floor, plateau_level
from .shared import mean_alone, with_shared_noise
from .surface import ERROR_OF_A_SPECTRUM, ERROR_OF_REPEATS, estimate_on_a_surface

_MOSTLY_SIGNAL = 0.5  # the most of a floor that may be the signal, before the user is told


def estimate_white(observation: Observation) -> GaussianModel:
    """One σ for each channel."""
    evidence = Evidence(observation, np.flatnonzero(~observation.constant))
    level = np.zeros_like(observation.scale)
    for channel, planes in zip(evidence.channels, evidence.detail.swapaxes(0, 1), strict=True):
        is_floor = observation.geometry.dimensions == 1 and not evidence.is_pure
        variance = plateau_level(planes[0, 0]) if is_floor else white_variance(planes, evidence.is_pure)
        level[channel] = variance**0.5
    return GaussianModel(level * observation.scale)


def estimate(observation: Observation, is_correlated: bool) -> GaussianModel:
    """If `is_correlated`, the user has said so, and the spectrum needs no evidence."""
    of_one = _of_a_series if observation.geometry.dimensions == 1 else _of_a_surface
    model = of_one(observation, is_correlated)
    if (exposures := observation.exposures) is None:
        return model
    mean = mean_alone(observation)
    try:
        alone = of_one(mean, False)
    except InputError:  # too few good pixels adjoin, which the differences do not mind
        return model if model.power is not None else _between_gaps(model)
    return with_shared_noise(model, alone.scaled(float(exposures.weights.mean()) ** 0.5), mean)


def estimate_shape(observation: Observation, given: GaussianModel) -> GaussianModel:
    """`given`, which is white, with the spectrum that the image shows."""
    evidence = Evidence(observation, np.arange(observation.shape[0]))
    error = ERROR_OF_REPEATS if evidence.is_pure else ERROR_OF_A_SPECTRUM
    if observation.geometry.dimensions == 1:
        spectra = SeriesSpectra(evidence, np.maximum(given.level / (given.level.max() or 1), 1e-6))
        spectra.refuse_if_short()
        return replace(given, power=spectra.shape(), traits=("correlated",), uncertainty=error)
    _refuse_if(not evidence.is_large_enough)
    mixing = None if given.mixing is None else given.mixing / observation.scale[:, 0]
    powers = np.ones(observation.shape, np.float32)
    estimators = estimators_of(evidence, evidence.share_at(evidence.piles), mixing)
    _refuse_if(not (observation.constant.all() or any(estimator.has_spectrum for estimator in estimators)))
    for index, estimator in enumerate(estimators):
        level = given.level[index % len(given.level)]
        if (power := estimator.shape_under((level / (level.max() or 1)) ** 2)) is not None:
            powers[index] = power
    return replace(given, power=powers, traits=("correlated",), uncertainty=error)


def _of_a_surface(observation: Observation, is_correlated: bool) -> GaussianModel:
    evidence = Evidence.of(observation)
    if evidence.is_large_enough and (model := estimate_on_a_surface(evidence, is_correlated)):
        return model
    _refuse_if(is_correlated and len(evidence.channels) > 0)
    return replace(estimate_white(observation), doubt=Doubt.SIZE if len(evidence.channels) else None)


def _of_a_series(observation: Observation, is_correlated: bool) -> GaussianModel:
    evidence = Evidence(observation, np.flatnonzero(~observation.constant))
    spectra = SeriesSpectra(evidence)
    coloured = spectra.model(observation.scale, ERROR_OF_REPEATS if evidence.is_pure else ERROR_OF_A_SPECTRUM)
    if is_correlated or (evidence.is_pure and spectra.is_coloured):
        spectra.refuse_if_short()
        return coloured
    is_pure, level = evidence.is_pure, np.zeros_like(observation.scale)
    changes = [level_in_time(series, is_pure) for series in evidence.detail[:, :, 0].swapaxes(0, 1)]
    in_time = np.ones_like(level) if all(each is None for each in changes) else np.ones(observation.shape)
    for channel, change in zip(evidence.channels, changes, strict=True):
        in_time[channel, 0] = 1 if change is None else change
    if is_pure:
        white = estimate_white(observation).scaled(in_time)
        return white if spectra.is_measurable else _between_gaps(white)
    floors = list(map(careful_floor, evidence.image[:, 0], changes))
    level[evidence.channels, 0, 0] = np.sqrt([floor.likely_noise for floor in floors]) * evidence.scale
    errors = [floor.error_of(floor.likely_noise) for floor in floors]
    white = GaussianModel(level * in_time, uncertainty=max(errors, default=0))
    if spectra.is_coloured:
        return replace(white, alternative=coloured, doubt=Doubt.SPECTRUM)
    is_hidden = any(floor.most_scene_share > _MOSTLY_SIGNAL and floor.scene_share > 0 for floor in floors)
    return replace(white, doubt=Doubt.TEXTURE) if is_hidden else white


def _between_gaps(white: GaussianModel) -> GaussianModel:
    return replace(white, doubt=Doubt.GAPS, uncertainty=ERROR_OF_A_SPECTRUM)


def _refuse_if(impossible: bool) -> None:
    if impossible:
        raise InputError(
            f'color="auto" needs whole patches of good pixels, and {SMALLEST_SIDE} pixels a side or more. '
            "Give the noise's spectrum, or a bank of samples."
        )
