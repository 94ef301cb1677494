"""The settings of every family of wavelet statistics."""

from math import floor, log2

from torch import Tensor

from ...errors import InputError
from ...errors.checks import whole_number
from ...fields.geometry import Shape
from ...fields.observation import Observation
from ...fields.plane import PLANE
from ..base import Representation
from .encoder import Settings
from .frame import Frame, exact_size
from .pyramid import Pyramid

SMALLEST_SIDE = 16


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
        scales, cross = self._scales_for(observation.shape[1:]), self.cross or observation.style.is_complex
        return Settings(scales, self.angles, self.classes, self.periodic, cross)

    def _laid(self, images: Tensor) -> tuple[Frame, Tensor]:
        """The exact frame, and the images on it."""
        shape = (images.shape[-2], images.shape[-1])
        scales = self._scales_for(shape)
        pyramid = Pyramid(exact_size(shape, scales, self.periodic), scales, self.angles, oversampling=1)
        frame = Frame(PLANE, shape, pyramid, self.periodic)
        return frame, frame.embed(images - images.mean((-2, -1), keepdim=True))

    def _scales_for(self, shape: Shape) -> int:
        side, size = min(shape), f"{shape[0]}×{shape[1]}"
        if side < SMALLEST_SIDE:
            raise InputError(
                f"The image is {size}, too small for {type(self).__name__}. Give at least {SMALLEST_SIDE} "
                "pixels on each side. An array of more than four channels must have them first."
            )
        if self.scales is None:
            return min(7, floor(log2(side / 1.5)))
        if self.scales > log2(side):
            raise InputError(
                f"The image is {size}, too small for {self.scales} scales, which need {2**self.scales} "
                f"pixels a side. Ask for at most {floor(log2(side))} scales, or leave scales out."
            )
        return self.scales


Wavelets = _Wavelets  # the class's own name is private, so that the command line does not offer it
