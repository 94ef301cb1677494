"""The paper's main representation (its section 3.2)."""

from collections.abc import Sequence

from torch import Tensor

from ...errors import InputError
from ...errors.checks import some_of
from ...fields.observation import Observation
from ..base import Representation
from ..encoder import CROSS, Encoder, Statistics
from ..wavelets.representation import Wavelets
from .encoder import WPHEncoder, centred
from .plain import PlainTransform

CLASSES = ("S11", "S00", "S01", "C01")


class WPH(Wavelets):
    """Wavelet phase harmonics. With w = ψ ⋆ x and ⟨·⟩ the mean over pixels, for each channel:

        S11 = ⟨|w|²⟩    S00 = ⟨|w|²⟩ − ⟨|w|⟩²    S01 = ⟨|w| w̄⟩    each (J, L)
        C01 = ⟨|w₁| w̄₂⟩ for scales j₁ < j₂                         (J(J − 1)/2, L, L)

    Args:
        scales: J. None takes as many as fit the image, up to 7.
        angles: L.
        classes: Those to match and to report.
        periodic: Whether the image wraps around. If not, its edges are mirrored.
        cross: Also the covariances between every two channels, as `S11_cross` and so on.
    """

    def __init__(
        self,
        scales: int | None = None,
        angles: int = 4,
        classes: Sequence[str] | str = CLASSES,
        periodic: bool = True,
        cross: bool = False,
    ) -> None:
        super().__init__(scales, angles, periodic, cross)
        self.classes = some_of("classes", classes, CLASSES)
        if self.scales == 1 and self.classes == ("C01",):
            raise InputError("C01 pairs two scales, and there is only one. Ask for more scales or classes.")

    def forward(self, images: Tensor) -> Statistics:
        (frame, laid), with_c01 = self._laid(images), "C01" in self.classes
        own = centred(PlainTransform(frame, with_c01, images)(laid), frame)
        statistics = {key: own[key] for key in self.classes}
        if self.cross and images.shape[1] > 1:
            between = PlainTransform(frame, with_c01, images, between_channels=True)(laid)
            statistics |= {key + CROSS: between[key] for key in self.classes}
        return statistics

    def _encoder(self, observation: Observation) -> Encoder:
        if not is_plain_wph(self):
            return super()._encoder(observation)
        return WPHEncoder(self, observation, self._settings(observation))


def is_plain_wph(representation: Representation) -> bool:
    return isinstance(representation, WPH) and not representation._overrides(WPH)


def wph_encoder(wph: WPH, observation: Observation) -> WPHEncoder:
    """Each channel's coefficients of WPH itself, whatever a subclass makes of them."""
    return WPHEncoder(wph, observation, wph._settings(observation)._replace(cross=False))
