"""The contract of a representation."""

from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, Self

import torch
from torch import Tensor, nn

from ..cpu.threads import torch_threads
from ..fields.choice import geometry_named
from ..fields.domain import Domain
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from .encoder import Encoder, Statistics
from .gradients import default_modes
from .tables import Sampling, table_of

if TYPE_CHECKING:
    from astropy.table import Table


class Representation(nn.Module):
    """φ, the statistics to match. A subclass defines `forward`, and nothing else.

    Example:
        >>> class Steps(scs.Representation):
        ...     def forward(self, images):
        ...         return {"steps": images.diff().abs().mean((1, 2, 3))}
        >>> float(Steps().statistics(np.array([[0.0, 2.0], [1.0, 5.0]]))["steps"].round())
        3.0
    """

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # So that a subclass's __init__ need not call super().__init__().
        representation = super().__new__(cls)
        nn.Module.__init__(representation)
        return representation

    def __init__(self) -> None:
        super().__init__()

    def forward(self, images: Tensor) -> Statistics:
        """(N, C, H, W), in the units of y → a dict of differentiable tensors with a leading N.

        A series or a sky comes as one row, in the order of y.
        """
        raise NotImplementedError(f"{type(self).__name__} must define forward(images).")

    def prepare(self) -> None:
        """Load whatever `forward` needs. Raises `InputError` if it cannot be had."""

    def statistics(self, image: Any, mask: Any = None, geometry: str = "plane") -> dict[str, Any]:
        """φ of one image, unnormalised and in its units, as arrays of its kind. Bad pixels are left out."""
        return statistics_of(self, Observation.of(image, mask, geometry=geometry_named(geometry)))

    def table(self, image: Any, mask: Any = None, geometry: str = "plane") -> "Table":
        """`statistics` as an astropy table, with a row for each coefficient and its scales and angles."""
        observation = Observation.of(image, mask, geometry=geometry_named(geometry))
        sampling = Sampling.on(observation.geometry, observation.shape)
        return table_of(statistics_of(self, observation), None, self._wavelet_classes(), sampling)

    def _for_fields(self, fields: Tensor, geometry: Geometry, good: Tensor | None) -> Self:
        """With any setting filled in that was left to the fields."""
        return self

    def _wavelet_classes(self) -> tuple[str, ...] | None:
        """None unless the statistics are laid out by scale and angle."""
        return None

    def _reused_encoder(self, domain: Domain) -> Encoder:
        """As `encoder_for`, but it may be an earlier call's, with other units in its own domain."""
        return encoder_for(self, domain)

    def _check_geometry(self, geometry: Geometry) -> None:
        """Raises `InputError` if φ has no meaning there."""

    def _encoder(self, domain: Domain) -> Encoder:
        """φ for the fields of that domain. Refuses one that it cannot take."""
        return Encoder(self, domain)

    def _overrides(self, original: type["Representation"]) -> bool:
        """Whether a subclass changed `forward`, so that the shortcuts of `original` no longer hold."""
        return type(self).forward is not original.forward


def settled(representation: Representation, observation: Observation) -> Representation:
    """With the edges that the image has, if the user left them open to question."""
    return representation._for_fields(observation.pixels, observation.geometry, observation.good)


def wavelet_classes(representation: Representation) -> tuple[str, ...] | None:
    return representation._wavelet_classes()


def statistics_of(representation: Representation, observation: Observation) -> dict[str, Any]:
    with default_modes(), torch.no_grad():
        observation = observation.to(observation.style.device or observation.device)
        encoder = settled(representation, observation)._reused_encoder(observation.domain)
        with torch_threads(1) if encoder.has_own_threads else nullcontext():
            return encoder.give_back(encoder.report(observation.pixels), observation)


def encoder_for(representation: Representation, domain: Domain) -> Encoder:
    """A function, because any public name on the class could clash with one in a user's subclass."""
    representation._check_geometry(domain.geometry)
    representation.prepare()
    return representation._encoder(domain)
