"""The settings of every family of wavelet statistics."""

import threading
from copy import copy
from math import prod
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ...cpu.choice import has_kernels
from ...errors import InputError
from ...errors.checks import whole_number
from ...fields.arrays import planes_like
from ...fields.choice import geometry_named
from ...fields.domain import Domain
from ...fields.edges import jumps_at_edges
from ...fields.fourier import Shape
from ...fields.geometry import Geometry
from ...fields.plane import require_plane
from ..base import Representation
from ..encoder import Encoder, Statistics
from ..gradients import default_modes
from .encoder import Settings, WaveletEncoder

_KEPT = 2  # encoders: one for each kind of edges
_MOST_KEPT_PIXELS = 2**18  # beyond this, filters are quick to make beside their use, and large


class _WaveletRepresentation(Representation):
    classes: tuple[str, ...]
    cross = False  # for a subclass, or a pickle, that does not set it
    _kept: dict[Any, WaveletEncoder] | None = None  # the last few that were used, by what they are for

    def __init__(self, scales: int | None, angles: int, periodic: bool | None, cross: bool) -> None:
        super().__init__()
        self.scales = None if scales is None else whole_number("scales", scales)
        self.angles = whole_number("angles", angles, least=2)
        for name, value in (("periodic", periodic or False), ("cross", cross)):
            if value not in (True, False):
                raise InputError(f"{name} is {value!r}. Give True or False.")
        self.periodic, self.cross = None if periodic is None else bool(periodic), bool(cross)
        self._kept = {}

    def extra_repr(self) -> str:
        shown = ", ".join(
            f"{key}={getattr(self, key)}" for key in ("scales", "angles", "classes", "periodic")
        )
        return shown + ", cross=True" * self.cross

    def forward(self, images: Tensor, mask: Any = None, geometry: str = "plane") -> Statistics:
        """Differentiable statistics of (N, C, H, W), each with a leading (N, C).

        A series or a sky is one row, (N, C, 1, pixels). `mask` is true where a pixel is bad, and is laid out
        as one image is. The filters are kept for as long as the shape, the mask and the settings stay.
        """
        space = geometry_named(geometry)
        space.arrange(np.empty(images.shape[1:][-space.axes :], bool), "Each image")  # refuses a wrong size
        fields, good = space.from_user(images), None
        shape = fields.shape[1], fields.shape[2], fields.shape[3]
        with default_modes():  # what is kept must serve a gradient later, even if this call needs none
            if mask is not None:
                good = torch.tensor(planes_like(mask, shape, "The mask", space, True) == 0).to(images.device)
            domain = Domain(space, shape, good, images.device, images.dtype)
            encoder = kept_encoder(self._for_fields(fields, space, good), domain)
        fields = fields if good is None else fields.where(good, 0)
        # No wavelet sees the mean, but a large one would cost the others their digits.
        share = 1 if good is None else good.float().mean((-2, -1), keepdim=True)
        return encoder.exact(fields - fields.mean((-2, -1), keepdim=True) / share)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_kept": {}}

    def _for_fields(self, fields: Tensor, geometry: Geometry, good: Tensor | None) -> Self:
        if self.periodic is not None:
            return self
        settled = copy(self)
        settled.periodic, settled._kept = not jumps_at_edges(fields, geometry, good), self._kept
        return settled

    def _wavelet_classes(self) -> tuple[str, ...] | None:
        return None if self._overrides(_WaveletRepresentation) else self.classes

    def _reused_encoder(self, domain: Domain) -> Encoder:
        if self._wavelet_classes() is None or prod(domain.shape[1:]) > _MOST_KEPT_PIXELS:
            return super()._reused_encoder(domain)
        return kept_encoder(self, domain)

    def _settings(self, domain: Domain) -> Settings:
        geometry, cross = domain.geometry, self.cross or domain.is_complex
        scales = self._scales_for(domain.shape[1:], geometry)
        angles = self.angles if geometry.dimensions == 2 else 1
        return Settings(scales, angles, self.classes, geometry.wraps(self.periodic is not False), cross)

    def _bind(self, domain: Domain) -> WaveletEncoder:
        raise NotImplementedError

    def _encoder(self, domain: Domain) -> Encoder:
        if not self._overrides(_WaveletRepresentation):
            return self._bind(domain)
        name = f"The forward of {type(self).__name__}"
        require_plane(domain.geometry, name, "a subclass of Representation")
        return super()._encoder(domain)

    def _scales_for(self, shape: Shape, geometry: Geometry) -> int:
        (usual, most), size = geometry.scales(shape), geometry.describe((1, *shape))
        if not most:
            raise InputError(
                f"The image is {size}, too small for {type(self).__name__}. Give at least "
                f"{geometry.smallest}. "
                "An array of more than four channels must have them first."
            )
        if self.scales is not None and self.scales > most:
            raise InputError(
                f"The image is {size}, too small for {self.scales} scales. "
                f"Ask for at most {most} scales, or leave scales out."
            )
        return self.scales or usual


def kept_encoder(representation: _WaveletRepresentation, domain: Domain) -> WaveletEncoder:
    """For a domain's pixels, in any units. Its buffers are one thread's, so each thread has its own."""
    mask = None if domain.good is None else domain.good.cpu().numpy().tobytes()
    place = domain.device, domain.dtype, has_kernels(domain.device), threading.get_ident()
    key = domain.geometry.name, domain.shape, mask, place, representation._settings(domain)
    kept = representation._kept = {} if representation._kept is None else representation._kept
    kept[key] = encoder = kept.pop(key, None) or representation._bind(domain)
    for former in list(kept)[:-_KEPT]:
        kept.pop(former, None)
    return encoder


# The class's own name is private, so that the command line does not offer it.
WaveletRepresentation = _WaveletRepresentation
