"""Modes of the whole grid, for a y whose holes and margins have values of their own.

Light crosses open edges and the rims of holes, so any plain fill would leave a crease there, and 1/H would
make it ring. So y is completed with the likeliest values, for a Gaussian field of a given spectrum.
"""

from functools import cached_property

import torch
from torch import Tensor

from ...fields.spectral_grid import SpectralGrid
from ...noise.streams import new_generator
from ...optimising.conjugate import solve
from ..axes import turn
from ..modes import Modes

_MOST_STEPS, _SETTLED = 300, 1e-4  # of conjugate gradients; a fall in χ², for each pixel, that ends them


class CompletingModes(Modes):
    """A `laid` field is (C, …) on the whole grid."""

    @cached_property
    def _is_missing(self) -> Tensor:
        return ~torch.from_numpy(self._padding.weights.astype(bool)).to(self.real.device)

    @cached_property
    def cover(self) -> float:
        """The share of the grid that is observed."""
        return 1 - float(self._is_missing.float().mean())

    @cached_property
    def is_whole(self) -> bool:
        return not self._is_missing.any()

    def lay(self, image: Tensor) -> Tensor:
        """y is completed, so a draw of the noise must fill the margins too."""
        return SpectralGrid.lay(self, image)

    @cached_property
    def _filled(self) -> float:
        """The share of a white noise's power that `pad` leaves."""
        if self.is_whole:
            return 1.0
        white = torch.randn(
            self._observation.shape,
            generator=new_generator(0, "filled", device=self.real.device),
            device=self.real.device,
        )
        return float(self.pad(white).square().mean())

    def to_modes(self, laid: Tensor) -> Tensor:
        """From channels on the whole grid."""
        return self.spectra_of(turn(self._basis.into, laid))

    def from_modes(self, spectra: Tensor) -> Tensor:
        return turn(self._basis.back, self.planes_of(spectra))

    def spectra_of(self, planes: Tensor) -> Tensor:
        sign = self.sign_of_u
        return self.bins.to_e_and_b(planes, sign) if sign else self.bins.transform(planes)

    def planes_of(self, spectra: Tensor) -> Tensor:
        sign = self.sign_of_u
        return self.bins.from_e_and_b(spectra, sign) if sign else self.bins.inverse(spectra)

    def picture_of(self, spectra: Tensor) -> Tensor:
        """(C, H, W). A constant channel, which has no plane, stays zero."""
        return self.inverse(spectra, fades=False)

    def complete(self, laid: Tensor, power: Tensor, steps: int = _MOST_STEPS) -> Tensor:
        """`laid` with the likeliest values in its holes and margins, for a Gaussian field of that power."""
        if self.is_whole:
            return laid
        (into, back), root = self.axes, power.sqrt()

        def slope(spectra: Tensor) -> Tensor:
            """Of χ²/2."""
            return turn(into.T, self.planes_of(spectra / power)) * self._is_missing

        def nearly_inverse(slopes: Tensor) -> Tensor:
            """The inverse is `power` deep in a hole, and a constant at its rim. This lies between the two."""
            return turn(back, self.planes_of(self.spectra_of(turn(back.T, slopes)) * root)) * self._is_missing

        pull, settled = -slope(self.to_modes(laid)), _SETTLED * laid.numel()
        return laid + solve(lambda h: slope(self.to_modes(h)), nearly_inverse, pull, steps, 0, settled)
