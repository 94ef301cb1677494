"""Whether a field wraps around, as a simulation's box does, or jumps at its edges, as a photograph does."""

import torch
from torch import Tensor
from torch.nn import functional as F

from .geometry import Geometry

# A jump has so many times the mean square of the steps beside it. A series has a single jump to show.
_OF_AN_EDGE, _OF_AN_END = 4, 25
_BESIDE = [0, 1, 3, 4]  # of five steps, with the one across the edge in the middle
_LEAST_ODDS = (
    1.25  # against its being the largest at a place. By chance they are 4, and a single peak is no jump.
)
_STRETCHES = 16  # of an edge: in the mean over each, the noise fades and a jump does not


def jumps_at_edges(fields: Tensor, geometry: Geometry, good: Tensor | None = None) -> bool:
    """Of (…, C, H, W). All channels and images count together, and NaN does not."""
    if not geometry.wraps(True):
        return False
    fields = fields.detach() if good is None else fields.detach().where(good, torch.nan)
    if geometry.dimensions == 1:
        first, last = (_first_known(each) for each in (fields, fields.flip(-1)))
        return bool(_power(first - last) > _OF_AN_END * _power(fields.diff()))
    return _jumps_down(fields) or _jumps_down(fields.transpose(-2, -1))


def _jumps_down(fields: Tensor) -> bool:
    """Only the steps beside the edge are compared, since a bright peak may well lie on a periodic one."""
    if fields.shape[-2] < 6:
        return False
    steps = fields[..., [-3, -2, -1, 0, 1, 2], :].diff(dim=-2).movedim(-2, 0).flatten(1, -2).double()
    stretch = max(1, steps.shape[-1] // _STRETCHES)
    for each in (steps, F.avg_pool1d(steps, stretch, 1)):
        powers = each.square().nanmean((1, 2)).nan_to_num()
        own, beside = each[2].abs(), each[_BESIDE].abs().amax(0)
        is_long = (own > beside).sum() * _LEAST_ODDS > (own < beside).sum()
        if is_long and powers[2] > _OF_AN_EDGE * powers[_BESIDE].max():
            return True
    return False


def _first_known(series: Tensor) -> Tensor:
    """The channels of a recording seldom begin and end together."""
    return series.gather(-1, series.isfinite().byte().argmax(-1, keepdim=True))


def _power(values: Tensor) -> Tensor:
    return values.square().nanmean()
