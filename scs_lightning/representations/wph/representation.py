"""The paper's main representation (its section 3.2)."""

from collections.abc import Sequence
from math import floor, log2

from torch import Tensor

from ...errors import InputError
from ...errors.checks import some_of, whole_number
from ...fields.geometry import Shape
from ...fields.observation import Observation
from ...fields.plane import PLANE
from ..base import Representation
from ..encoder import Encoder, Statistics
from .encoder import WPHEncoder, centred
from .frame import Frame, exact_size
from .plain import PlainTransform
from .wavelets import Pyramid

CLASSES = ("S11", "S00", "S01", "C01")
SMALLEST_SIDE = 16


class WPH(Representation):
    """Wavelet phase harmonics. With w = ψ ⋆ x and ⟨·⟩ the mean over pixels, for each channel:

        S11 = ⟨|w|²⟩    S00 = ⟨|w|²⟩ − ⟨|w|⟩²    S01 = ⟨|w| w̄⟩    each (J, L)
        C01 = ⟨|w₁| w̄₂⟩ for scales j₁ < j₂                         (J(J − 1)/2, L, L)

    Args:
        scales: J. None takes as many as fit the image, up to 7.
        angles: L.
        classes: Those to match and to report.
        periodic: Whether the image wraps around. If not, its edges are mirrored.
    """

    def __init__(
        self,
        scales: int | None = None,
        angles: int = 4,
        classes: Sequence[str] | str = CLASSES,
        periodic: bool = True,
    ) -> None:
        super().__init__()
        self.scales = None if scales is None else whole_number("scales", scales)
        self.angles = whole_number("angles", angles, least=2)
        self.classes = some_of("classes", classes, CLASSES)
        if periodic not in (True, False):
            raise InputError(f"periodic is {periodic!r}. Give True or False.")
        self.periodic = bool(periodic)
        if self.scales == 1 and self.classes == ("C01",):
            raise InputError("C01 pairs two scales, and there is only one. Ask for more scales or classes.")

    def extra_repr(self) -> str:
        return f"scales={self.scales}, angles={self.angles}, classes={self.classes}, periodic={self.periodic}"

    def forward(self, images: Tensor) -> Statistics:
        shape = (images.shape[-2], images.shape[-1])
        scales = self._scales_for(shape)
        pyramid = Pyramid(exact_size(shape, scales, self.periodic), scales, self.angles, oversampling=1)
        frame = Frame(PLANE, shape, pyramid, self.periodic)
        transform = PlainTransform(frame, "C01" in self.classes, images)
        statistics = centred(transform(frame.embed(images - images.mean((-2, -1), keepdim=True))), frame)
        return {key: statistics[key] for key in self.classes}

    def _scales_for(self, shape: Shape) -> int:
        side, size = min(shape), f"{shape[0]}×{shape[1]}"
        if side < SMALLEST_SIDE:
            raise InputError(
                f"The image is {size}, too small for WPH. Give at least {SMALLEST_SIDE} pixels on each side. "
                "An array of more than four channels must have them first."
            )
        if self.scales is None:
            return min(7, floor(log2(side / 1.5)))
        if self.scales > log2(side):
            raise InputError(
                f"The image is {size}, too small for {self.scales} scales, which need {2**self.scales} "
                f"pixels a side. Ask for at most {floor(log2(side))} scales, or leave scales out."
            )
        return self.scales

    def _encoder(self, observation: Observation) -> Encoder:
        return wph_encoder(self, observation) if is_plain_wph(self) else super()._encoder(observation)


def is_plain_wph(representation: Representation) -> bool:
    return isinstance(representation, WPH) and not representation._overrides(WPH)


def wph_encoder(wph: WPH, observation: Observation) -> WPHEncoder:
    """The coefficients of WPH itself, whatever a subclass makes of them."""
    scales = wph._scales_for(observation.shape[1:])
    return WPHEncoder(wph, observation, scales, wph.angles, wph.classes, wph.periodic)
