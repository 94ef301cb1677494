"""The settings of every family of wavelet statistics."""

from torch import Tensor

from ...errors import InputError
from ...errors.checks import whole_number
from ...fields.fourier import Shape
from ...fields.geometry import Geometry
from ...fields.observation import Observation
from ...fields.plane import PLANE, require_plane
from ..base import Representation
from ..encoder import Encoder
from .encoder import Settings
from .frame import Frame
from .pyramid import Pyramid


class _Wavelets(Representation):
    classes: tuple[str, ...]
    cross = False  # for a subclass, or a pickle, that does not set it

    def __init__(self, scales: int | None, angles: int, periodic: bool, cross: bool) -> None:
        super().__init__()
        self.scales = None if scales is None else whole_number("scales", scales)
        self.angles = whole_number("angles", angles, least=2)
        for name, value in (("periodic", periodic), ("cross", cross)):
            if value not in (True, False):
                raise InputError(f"{name} is {value!r}. Give True or False.")
        self.periodic, self.cross = bool(periodic), bool(cross)

    def extra_repr(self) -> str:
        shown = (
            f"scales={self.scales}, angles={self.angles}, classes={self.classes}, periodic={self.periodic}"
        )
        return shown + ", cross=True" * self.cross

    def _settings(self, observation: Observation) -> Settings:
        geometry, cross = observation.geometry, self.cross or observation.style.is_complex
        scales = self._scales_for(observation.shape[1:], geometry)
        angles = self.angles if geometry.dimensions == 2 else 1
        return Settings(scales, angles, self.classes, geometry.wraps(self.periodic), cross)

    def _encoder(self, observation: Observation) -> Encoder:
        """For a subclass with a `forward` of its own."""
        require_plane(
            observation.geometry, f"The forward of {type(self).__name__}", "a subclass of Representation"
        )
        return super()._encoder(observation)

    def _laid(self, images: Tensor) -> tuple[Frame, Tensor]:
        """The exact frame, and the images on it."""
        shape = (images.shape[-2], images.shape[-1])
        scales = self._scales_for(shape, PLANE)
        pyramid = Pyramid(
            PLANE.grid(shape, scales, self.periodic, exact=True), scales, self.angles, oversampling=1
        )
        frame = Frame(PLANE, shape, pyramid, self.periodic)
        return frame, frame.embed(images - images.mean((-2, -1), keepdim=True))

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


Wavelets = _Wavelets  # the class's own name is private, so that the command line does not offer it
