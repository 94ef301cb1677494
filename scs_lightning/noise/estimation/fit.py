"""The whole model from one observation. Each part is kept only where the image gives evidence for it."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...fields.observation import Observation
from ..clipping import Clipping
from ..model import NoiseModel
from ..response import Photons
from .channels import find_mixing
from .levels import Levels
from .series import SeriesSpectra, white_floor
from .source import STRIPES, Source, readers_of, white_variance
from .spectrum import Verdict
from .survey import SMALLEST_SIDE, Survey

# The relative standard errors of the estimated power, set by the coverage of the error bars.
_ERROR_OF_LEVELS, _ERROR_OF_A_SPECTRUM, _ERROR_OF_REPEATS = 0.05, 0.3, 0.04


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
    survey = Survey.of(observation)
    if observation.geometry.dimensions == 1:
        return _of_a_series(observation, is_correlated)
    if not survey.is_large_enough:
        _refuse_if(is_correlated and len(survey.channels) > 0)
        return estimate_white(observation)
    limits = _clipping(survey)
    clipped = survey.share_at(limits)
    mixing = find_mixing(survey.detail, observation.scale.ravel()[survey.channels], clipped, survey.is_pure)
    readers = readers_of(survey, clipped, mixing)
    _refuse_if(is_correlated and not any(reader.has_patches for reader in readers))
    if mixing is not None and readers[0].verdict is Verdict.UNCLEAR and not is_correlated:
        mixing, readers = (
            None,
            readers_of(survey, clipped, None),
        )  # what the channels share may be texture too
    verdicts = [reader.verdict for reader in readers]
    if is_correlated or (mixing is not None and verdicts[0] is Verdict.CORRELATED):
        verdicts = [Verdict.CORRELATED] * len(verdicts)  # a camera's colours are noisy at coarse scales only
    elif mixing is not None and survey.steps.all():  # as after JPEG's coarser sampling of the colours
        verdicts = [Verdict.CORRELATED if each is Verdict.UNCLEAR else each for each in verdicts]

    sources = [
        reader.read(verdict is Verdict.CORRELATED, with_levels=verdict is not Verdict.UNCLEAR)
        for reader, verdict in zip(readers, verdicts, strict=True)
    ]
    model = _assemble(survey, sources, mixing)
    if Verdict.UNCLEAR in verdicts:
        others = [
            reader.read(correlated=True, with_levels=False) if verdict is Verdict.UNCLEAR else source
            for reader, verdict, source in zip(readers, verdicts, sources, strict=True)
        ]
        model = replace(model, rival=_assemble(survey, others, mixing))
    if clipped is not None:
        low, high = (
            _on_all_channels(survey, limit, none)
            for limit, none in ((limits.low, -np.inf), (limits.high, np.inf))
        )
        clipping = Clipping(low, high, limits.exposures).in_units(observation.offset, observation.scale)
        model = replace(model, clipping=clipping)
    if survey.is_pure:
        return replace(model, uncertainty=_ERROR_OF_REPEATS)
    has_parts = (
        model.follows_signal or model.level[0].size > 1 or model.power is not None or mixing is not None
    )
    error = _ERROR_OF_A_SPECTRUM if Verdict.CORRELATED in verdicts else _ERROR_OF_LEVELS * has_parts
    return replace(model, uncertainty=error)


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
    _refuse_if(not (observation.constant.all() or any(reader.has_patches for reader in readers)))
    for index, reader in enumerate(readers):
        level = given.level[index % len(given.level)]
        if (power := reader.shape_under((level / (level.max() or 1)) ** 2)) is not None:
            powers[index] = power
    power = observation.geometry.from_flat_power(powers)
    return replace(given, power=power, traits=("correlated",), uncertainty=error)


def _of_a_series(observation: Observation, is_correlated: bool) -> NoiseModel:
    survey = Survey(observation, np.flatnonzero(~observation.constant))
    spectra = SeriesSpectra(survey)
    coloured = spectra.model(observation.scale, _ERROR_OF_REPEATS if survey.is_pure else _ERROR_OF_A_SPECTRUM)
    if is_correlated or (survey.is_pure and spectra.is_coloured):
        spectra.refuse_if_short()
        return coloured
    return replace(estimate_white(observation), rival=coloured if spectra.is_coloured else None)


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
        law = Levels(planes, survey.image[index], None, survey.is_pure, is_white=True).fit(may_count=True)[0]
        is_count = isinstance(law, Photons) and law.offset > limit - 0.3 * law.gain
        beside = survey.exposures[:, index, :, 1:][survey.exposures[:, index, :, :-1] == limit] - limit
        if is_count or np.nanmean(beside**2) < step**2:
            low[index] = -np.inf
    return replace(piles, low=low)


def _assemble(survey: Survey, sources: list[Source], mixing: np.ndarray | None) -> NoiseModel:
    """In the user's units, and for all channels."""
    observation, channels = survey.observation, survey.channels
    count, offset, scale = observation.shape[0], observation.offset.ravel(), observation.scale.ravel()
    by_channel = dict(zip(channels, sources, strict=True))
    silent = sources[0] if observation.has_equal_channels else Source(np.zeros((1, 1)))
    every = [by_channel.get(channel, silent) for channel in range(count)]
    if mixing is not None:
        # The sources follow the mean of all channels, the constant ones too.
        unit, whole = scale[channels].sum() / count, np.eye(count)
        whole[np.ix_(channels, channels)] = mixing * scale[channels, None] / unit
        mixing, offset, scale = whole, np.full(count, offset.mean()), np.full(count, unit)
    responses = tuple(
        s.response and s.response.in_units(*units) for s, *units in zip(every, offset, scale, strict=True)
    )
    levels = [np.sqrt(s.variance) * (1 if s.response else unit) for s, unit in zip(every, scale, strict=True)]
    powers = [np.ones((1, 1), np.float32) if source.power is None else source.power for source in every]
    power = np.stack(np.broadcast_arrays(*powers))
    return NoiseModel(
        level=np.stack(np.broadcast_arrays(*levels)),
        power=observation.geometry.from_flat_power(power) if power[0].size > 1 else None,
        mixing=mixing,
        responses=responses if any(responses) else (),
        traits=_traits(every),
    )


def _traits(sources: list[Source]) -> tuple[str, ...]:
    found = {trait for source in sources for trait in source.traits}
    return (
        "correlated" if "correlated" in found else "white",
        *(words for words in STRIPES if words in found),
    )


def _on_all_channels(survey: Survey, values: np.ndarray, missing: float) -> np.ndarray:
    observation = survey.observation
    every = np.full_like(observation.scale, values.item() if observation.has_equal_channels else missing)
    every[survey.channels] = values
    return every
