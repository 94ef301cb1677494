"""The settings of every family of wavelet statistics."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...errors import InputError
from ...errors.checks import whole_number
from ...fields.arrays import planes_like
from ...fields.choice import geometry_named
from ...fields.domain import Domain
from ...fields.fourier import Shape
from ...fields.geometry import Geometry
from ...fields.plane import require_plane
from ..base import Representation
from ..encoder import Encoder, Statistics
from ..gradients import default_modes
from .encoder import Settings, WaveletEncoder


class _WaveletRepresentation(Representation):
    classes: tuple[str, ...]
    cross = False  # for a subclass, or a pickle, that does not set it
    _kept: tuple[Any, WaveletEncoder] | None = None  # the last that `forward` used, and what it is for

    def __init__(self, scales: int | None, angles: int, periodic: bool, cross: bool) -> None:
        super().__init__()
        self.scales = None if scales is None else whole_number("scales", scales)
        self.angles = whole_number("angles", angles, least=2)
        for name, value in (("periodic", periodic), ("cross", cross)):
            if value not in (True, False):
                raise InputError(f"{name} is {value!r}. Give True or False.")
        self.periodic, self.cross = bool(periodic), bool(cross)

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
            encoder = self._kept_encoder(Domain(space, shape, good, images.device, images.dtype))
        fields = fields if good is None else fields.where(good, 0)
        # No wavelet sees the mean, but a large one would cost the others their digits.
        share = 1 if good is None else good.float().mean((-2, -1), keepdim=True)
        return encoder.exact(fields - fields.mean((-2, -1), keepdim=True) / share)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_kept": None}

    def _kept_encoder(self, domain: Domain) -> WaveletEncoder:
        mask = None if domain.good is None else domain.good.cpu().numpy().tobytes()
        key = domain.geometry.name, domain.shape, mask, domain.device, domain.dtype, self._settings(domain)
        if (kept := self._kept) is None or kept[0] != key:
            kept = self._kept = key, self._bind(domain)
        return kept[1]

    def _settings(self, domain: Domain) -> Settings:
        geometry, cross = domain.geometry, self.cross or domain.is_complex
        scales = self._scales_for(domain.shape[1:], geometry)
        angles = self.angles if geometry.dimensions == 2 else 1
        return Settings(scales, angles, self.classes, geometry.wraps(self.periodic), cross)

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


# The class's own name is private, so that the command line does not offer it.
WaveletRepresentation = _WaveletRepresentation
