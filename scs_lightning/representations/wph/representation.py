"""The paper's main representation (its section 3.2)."""

from collections.abc import Sequence

from ...errors import InputError
from ...errors.checks import some_of
from ...fields.domain import Domain
from ..base import Representation
from ..wavelets.representation import WaveletRepresentation
from .encoder import WPHEncoder

CLASSES = ("S11", "S00", "S01", "C01")


class WPH(WaveletRepresentation):
    """Wavelet phase harmonics. With w = ψ ⋆ x and ⟨·⟩ the mean over pixels, for each channel:

        S11 = ⟨|w|²⟩    S00 = ⟨|w|²⟩ − ⟨|w|⟩²    S01 = ⟨|w| w̄⟩    each (J, L)
        C01 = ⟨|w₁| w̄₂⟩ for scales j₁ < j₂                         (J(J − 1)/2, L, L)

    Args:
        scales: J. None takes as many as fit the image, up to 7.
        angles: L.
        classes: Those to match and to report.
        periodic: Whether the image wraps around. If not, its edges are mirrored. None lets each
            image decide: it does not if it jumps across its edges.
        cross: Also the covariances between every two channels, as `S11_cross` and so on.

    Example:
        >>> statistics = scs.WPH(scales=3)(torch.randn(8, 1, 64, 64))
        >>> statistics["S11"].shape, statistics["C01"].shape
        (torch.Size([8, 1, 3, 4]), torch.Size([8, 1, 3, 4, 4]))
    """

    def __init__(
        self,
        scales: int | None = None,
        angles: int = 4,
        classes: Sequence[str] | str = CLASSES,
        periodic: bool | None = True,
        cross: bool = False,
    ) -> None:
        super().__init__(scales, angles, periodic, cross)
        self.classes = some_of("classes", classes, CLASSES)
        if self.scales == 1 and self.classes == ("C01",):
            raise InputError("C01 pairs two scales, and there is only one. Ask for more scales or classes.")

    def _bind(self, domain: Domain) -> WPHEncoder:
        return WPHEncoder(self, domain, self._settings(domain))


def is_plain_wph(representation: Representation) -> bool:
    return isinstance(representation, WPH) and not representation._overrides(WPH)


def wph_encoder(wph: WPH, domain: Domain) -> WPHEncoder:
    """Each channel's coefficients of WPH itself, whatever a subclass makes of them."""
    return WPHEncoder(wph, domain, wph._settings(domain)._replace(cross=False))
