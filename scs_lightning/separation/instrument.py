"""A separation's way through a beam and several bands, and back to y as it was given."""

from typing import Any

import numpy as np
from torch import Tensor

from ..bands.combining import Bands, combine, read_mixing
from ..errors import InputError
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from ..instrument.beam import Beam, transfers_of
from ..instrument.convolution import Convolution
from ..methods.problem import Problem
from ..noise.observation_model import ObservationModel
from ..representations import Representation
from ..representations.base import settled
from ..representations.wavelets.representation import WaveletRepresentation
from ..results.bootstrap import Given
from ..results.view import View


def may_wrap(representation: Representation) -> bool:
    """Whether the user has left open that the image is periodic."""
    return not isinstance(representation, WaveletRepresentation) or representation.periodic is not False


def through_instrument(
    observation: Observation,
    model: ObservationModel,
    beam: Beam | None,
    mixing: Any,
    representation: Representation,
) -> tuple[Observation, ObservationModel, Bands | None]:
    """The map to separate and its fitted model. With a `mixing`, that map combines the bands."""
    transfers, wraps = transfers_of(beam, observation.geometry, observation.shape), may_wrap(representation)
    if mixing is not None:
        return combine(observation, model, read_mixing(mixing), transfers, wraps)
    return observation, model.fitted_to(observation).behind(transfers, observation, wraps), None


def as_seen(
    clean: Any,
    beam: Beam | None,
    mixing: Any,
    geometry: Geometry,
    representation: Representation,
    stokes: bool | None,
) -> Any:
    """A x, for a user's clean image. With a `mixing` it has a first axis of bands."""
    if beam is None and mixing is None:
        return clean
    if mixing is not None:
        if np.ndim(clean) > geometry.axes:
            raise InputError("The clean image has channels, but mixing makes the bands from one. Select it.")
        clean = np.multiply.outer(read_mixing(mixing), clean)
    observation = Observation.of(clean, geometry=geometry, stokes=stokes)
    wraps = may_wrap(settled(representation, observation))
    blur = Convolution.of(transfers_of(beam, geometry, observation.shape), observation, wraps)
    return observation.style.image(blur.of_planes(observation.planes(observation.pixels)))


def as_given(problem: Problem, bands: Bands | None, picture: Tensor) -> tuple[Given, View | None]:
    """y and what the picture explains of it."""
    observation, blurred = problem.as_observed().observation, problem.blurred(picture)
    given = Given(observation, problem.model, blurred)
    if bands is None and problem.model.beam is None:
        return given, None
    explained = observation.planes(blurred)
    if bands is not None:
        explained = bands.seen(observation.planes(picture))
        given = Given(bands.observation, bands.model, bands.observation.on_scale(explained))
    maps = observation.planes(observation.pixels), observation.planes(blurred)
    return given, View(given.observation.style.image(explained), *maps, problem.model.noise)


def instrument_settings(problem: Problem, bands: Bands | None) -> dict[str, Any]:
    """What a checkpoint must agree with."""
    beam = (bands or problem).model.beam
    return {
        "beam": beam and [each.digest for each in beam.transfers],
        "mixing": bands and bands.mixing.tolist(),
    }
