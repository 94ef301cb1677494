"""From the bands and their noise to one map, its beam and its noise, which is then separated as any other."""

import warnings
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ..errors import InputError, InputWarning
from ..errors.checks import finite_number
from ..fields.observation import Observation
from ..instrument.convolution import Convolution
from ..instrument.transfer import SHARP, SharpestTransfer, Transfer, are_alike
from ..noise import GaussianNoise, Noise
from ..noise.derived import gaussian_part
from ..noise.gaussian import is_estimated_in_full
from ..noise.gaussian_model import GaussianModel
from ..noise.observation_model import ObservationModel
from ..noise.sampler import Sampler
from .grid import BandGrid
from .ilc import InternalCombination
from .least_squares import Left, by_mode, by_pixel, is_white, worst_misfit
from .own_noise import noise_left

_SAME = 1e-6  # of their spread


@dataclass(frozen=True)
class Bands:
    """y as it was given.

    Attributes:
        model: Its fitted noise, and each band's beam.
        noise: As the user gets it back.
        sigma: Of that noise. If it was estimated from the bands, of what their combination has left.
    """

    observation: Observation
    model: ObservationModel
    mixing: np.ndarray
    noise: Noise
    sigma: float

    def seen(self, signal: np.ndarray) -> np.ndarray:
        """Each band's view of a (1, H, W), in the user's units."""
        return self.model.seen(self.observation.geometry.filled(signal) * self.mixing[:, None, None])


class _OtherComponents(GaussianNoise):
    """The default noise, with words for what was found. Given again, it is estimated again."""

    def __init__(self, left: Noise) -> None:
        super().__init__()
        self._left = str(left)

    def __str__(self) -> str:
        return f"Other components, estimated from the bands. Their combination keeps: {self._left}"


def read_mixing(mixing: Any) -> np.ndarray:
    values = mixing.tolist() if hasattr(mixing, "tolist") else mixing
    numbers = (
        [finite_number("One of mixing", each) for each in values] if isinstance(values, list | tuple) else []
    )
    if not any(numbers):
        raise InputError(
            f"mixing is {mixing!r}. Give a number for each band, such as [1, 2.4, 7], and not all zero."
        )
    return np.array(numbers)


def combine(
    observation: Observation,
    model: ObservationModel,
    mixing: np.ndarray,
    transfers: tuple[Transfer, ...],
    may_wrap: bool,
) -> tuple[Observation, ObservationModel, Bands]:
    """`model` is not yet fitted, and the one that comes back is."""
    _check(observation, mixing)
    grid, seeing = BandGrid(observation, mixing, transfers, may_wrap), tuple(np.array(transfers)[mixing != 0])
    is_blind = len(mixing) > 1 and len(model.parts) == 1 and is_estimated_in_full(model.parts[0].source)
    if is_blind:
        planes, left, transfer = _internally(observation, grid, transfers)
    else:
        model = model.fitted_to(observation)
        sampler = Sampler(model, observation, 0, by_channel=False)
        planes, left = _least_squares(sampler, grid, are_alike(transfers))
        transfer = seeing[0] if are_alike(transfers) else SharpestTransfer(seeing)
        transfer = SHARP if SHARP in seeing else transfer
    single = _as_observation(planes, observation)
    parts = tuple(gaussian_part(each, single) if isinstance(each, GaussianModel) else each for each in left)
    own = ObservationModel(parts).fitted_to(single).behind((transfer,), single, may_wrap)
    noise = _OtherComponents(own.noise) if is_blind else model.whole_noise
    sigma = Sampler(own, single, 0).sigma if is_blind else sampler.sigma
    place = observation.geometry, observation.shape[1:], None, bool(own.beam and own.beam.periodic)
    beam = None if set(transfers) == {SHARP} else Convolution(transfers, *place)
    return single, own, Bands(observation, replace(model, beam=beam), mixing, noise, sigma)


def _internally(
    observation: Observation, grid: BandGrid, transfers: tuple[Transfer, ...]
) -> tuple[np.ndarray, Left, Transfer]:
    combination = InternalCombination(grid, grid.masked(observation.pixels))
    detail = combination(combination.spectra)
    level = combination.of_levels((observation.offset / observation.scale).ravel())
    planes = grid.as_planes(grid.unit * (detail.double() + level))
    return planes, [noise_left(grid, combination, detail)], transfers[combination.reference]


def _least_squares(sampler: Sampler, grid: BandGrid, have_one_beam: bool) -> tuple[np.ndarray, Left]:
    """An estimated noise passes its error and its alternative on to the first part."""
    solve = by_pixel if have_one_beam and is_white(sampler) else by_mode
    planes, (first, *others) = solve(sampler, grid)
    if misfit := worst_misfit(sampler, grid, planes):
        warnings.warn(
            f"The bands do not fit the mixing: without the signal, band {misfit[0]} has {misfit[1]:.2g} "
            "times its noise's spread. Check the numbers, their order, the beams and the noise.",
            InputWarning,
            stacklevel=2,
        )
    if isinstance(first, GaussianModel):
        doubt = sampler.gaussian.model.doubt if sampler.gaussian else None
        first = replace(first, uncertainty=sampler.model.power_error, doubt=doubt)
        if (stronger := sampler.model.alternative) is not None:
            alternative = by_mode(Sampler(stronger, sampler.observation, 0, by_channel=False), grid)[1][0]
            first = (
                replace(first, alternative=alternative) if isinstance(alternative, GaussianModel) else first
            )
    return planes, [first, *others]


def _check(observation: Observation, mixing: np.ndarray) -> None:
    if observation.stokes:
        raise InputError(
            "mixing takes the channels for bands, but these are Stokes parameters. Give the bands of one "
            "parameter at a time: --data.select takes one column of a table."
        )
    if len(mixing) != observation.shape[0]:
        raise InputError(
            f"mixing has {len(mixing)} numbers, for {observation.shape[0]} band(s). Give one for each."
        )
    if len(empty := np.flatnonzero(observation.constant)):
        raise InputError(f"Band {empty[0]} is blank or constant. Leave it out, with its number in mixing.")
    for first, second in combinations(range(len(mixing)), 2):
        if (observation.pixels[first] - observation.pixels[second]).abs().max() < _SAME:
            raise InputError(f"Bands {first} and {second} are one map, noise and all. Give each band once.")
    if observation.good is not None and not observation.good.all(0).any():
        raise InputError(
            "No pixel is good in every band. Leave out the bands that do not overlap the others."
        )
    if observation.tracer is not None and len(observation.tracer) > 1:
        raise InputError(
            "The tracer has a plane for each band, but the bands see one signal. Give one plane."
        )


def _as_observation(planes: np.ndarray, bands: Observation) -> Observation:
    """In the style of the bands, without their axis."""
    geometry = bands.geometry
    shape = geometry.user_shape(planes.shape)[-geometry.axes :]
    single = Observation.of(geometry.put_back(planes, shape), data_range=bands.data_range, geometry=geometry)
    style = replace(bands.style, shape=shape)
    return replace(single, style=style, tracer=bands.tracer, findings=bands.findings, stokes=False)
