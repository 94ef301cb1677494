"""A beam on the fields of one observation: the operator A."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.bins import Bins
from ..fields.geometry import Geometry, Padding
from ..fields.observation import Observation
from ..fields.polar import Polar
from .transfer import Transfer, are_alike, at_modes

_JUMP = 1.25  # the steps across an edge over those beside it; a periodic field stays under that
_SPREAD, _LEAST_SPREAD = 0.6, 0.05  # of the share of a jump that the beam puts in the next step; of the jump
_BESIDE = 4  # rows


@dataclass(frozen=True, eq=False)
class Convolution:
    """A linear and differentiable map of (C, H, W), which keeps a constant as it is.

    Holes are filled first, and open edges are mirrored about the best-fitting plane.
    Q and U must share one unit.

    Attributes:
        transfers: One for each channel.
        periodic: Whether light wraps around the edges.
        has_spin: Whether the last two channels are Q and U on a sky, where a beam acts on E and B.
    """

    transfers: tuple[Transfer, ...]
    geometry: Geometry
    shape: tuple[int, int]
    good: Tensor | None = None
    periodic: bool = False
    has_spin: bool = False
    device: torch.device = torch.device("cpu")  # noqa: RUF009 - a device cannot be changed

    @classmethod
    def of(cls, transfers: tuple[Transfer, ...], observation: Observation, may_wrap: bool) -> Self:
        """Light wraps around only if the user has not ruled that out, and y bears it out."""
        geometry, good = observation.geometry, observation.good
        wraps = (
            geometry.wraps(may_wrap) and geometry.dimensions == 2 and _wraps_around(observation, transfers)
        )
        has_spin = bool(observation.stokes) and not geometry.has_rows
        return cls(transfers, geometry, observation.shape[1:], good, wraps, has_spin, observation.device)

    def __post_init__(self) -> None:
        if self.has_spin and not are_alike(self.transfers[-2:]):
            raise InputError(
                "Q and U have different beams, but turn into each other. Give them the same one."
            )

    def __call__(self, field: Tensor) -> Tensor:
        padding, bins, gains = self._tables
        level = padding.detrend(field[None])
        laid, tilt = padding.pad(level)[0], field - level[0]
        # Taking the mean out spares float32, and Q and U have none to keep.
        mean = laid.mean((1, 2), keepdim=True)
        if self.has_spin:
            mean = torch.cat([mean[:-2], torch.zeros_like(mean[-2:])])
        blurred = _Filtered.apply((laid - mean).float(), bins, gains, self.has_spin) + mean
        return blurred[:, : self.shape[0], : self.shape[1]] + tilt - self.shift_of(tilt)

    def shift_of(self, tilt: Tensor) -> Tensor:
        """(C, 1, 1): a beam changes a plane only by lowering it so much, as far as it is off centre."""
        centres = tilt.new_tensor([each.centre for each in self.transfers])
        steps = [tilt[:, min(1, self.shape[0] - 1), 0], tilt[:, 0, 1]]
        return ((torch.stack(steps, 1) - tilt[:, 0, :1]) * centres).sum(1)[:, None, None]

    def of_planes(self, planes: np.ndarray) -> np.ndarray:
        """In any units, with NaN at the bad pixels."""
        unit = np.nan_to_num(abs(planes)).max() or 1
        blurred = self(torch.from_numpy(np.nan_to_num(planes / unit)).to(self.device))
        return np.where(np.isnan(planes), np.nan, blurred.cpu().numpy() * unit)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tables"}

    @property
    def margin(self) -> int:
        """The pixels that must lie between opposite edges, so that no light of one reaches the other."""
        return 2 * max(each.reach for each in self.transfers)

    def to(self, device: torch.device) -> Self:
        return replace(self, good=None if self.good is None else self.good.to(device), device=device)

    @cached_property
    def _tables(self) -> tuple[Padding, Bins, Tensor]:
        padding, bins = self.geometry.modes(self.shape, self.periodic, self.good, self.device, self.margin)
        return padding, bins, at_modes(self.transfers, bins)


class _Filtered(torch.autograd.Function):
    """The sphere's transform is not torch's, so the adjoint is written out."""

    @staticmethod
    def forward(context: Any, planes: Tensor, bins: Bins, gains: Tensor, has_spin: bool) -> Tensor:
        context.filter = bins, gains, has_spin
        return _filtered(planes, bins, gains, has_spin)

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[Tensor, None, None, None]:
        bins, gains, has_spin = context.filter
        return bins.areas * _filtered(slope / bins.areas, bins, gains.conj(), has_spin), None, None, None


def _filtered(planes: Tensor, bins: Bins, gains: Tensor, has_spin: bool) -> Tensor:
    if has_spin:
        return bins.from_e_and_b(bins.to_e_and_b(planes, 1) * gains, 1)
    return bins.inverse(bins.transform(planes) * gains)


def _wraps_around(observation: Observation, transfers: tuple[Transfer, ...]) -> bool:
    """Whether y goes on across its edges. If it does not, undoing a periodic blur would ring.

    A scene that does not wrap may still have been blurred so. The beam has then spread its jump.
    """
    pixels, good = observation.pixels, observation.good
    pixels = pixels if good is None else pixels.where(good, torch.nan)
    bins = Polar(observation.shape[1:], observation.device)
    kernel = bins.inverse(at_modes(transfers, bins).abs().mean(0).to(torch.complex64))
    for axis in (axis for axis in (1, 2) if pixels.shape[axis] > 1):
        steps = pixels.roll(_BESIDE + 1, axis).narrow(axis, 0, 2 * _BESIDE + 2).diff(dim=axis)
        jump, spread = steps.narrow(axis, _BESIDE, 1), kernel.sum(2 - axis)
        # By the distance from the seam: the steps' mean squares, and how far they follow its own.
        squares, shared = (_folded(each.nanmean((0, 3 - axis))) for each in (steps.square(), steps * jump))
        follows = (shared[1] - shared[2:].mean()) / (shared[0] - shared[2:].mean())
        expected = (spread[1] - spread[2 : _BESIDE + 1].mean()) / (spread[0] - spread[2 : _BESIDE + 1].mean())
        if not (squares[0] <= _JUMP**2 * squares[1:].max() or follows > _SPREAD * expected > _LEAST_SPREAD):
            return False
    return True


def _folded(values: Tensor) -> Tensor:
    return (values[_BESIDE:] + values[: _BESIDE + 1].flip(0)) / 2
