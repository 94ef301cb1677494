"""One tile of a pass in plain torch: for any device, and the standard that the kernels are held to."""

from itertools import product

import torch
from torch import Tensor
from torch.nn import functional as F

from .tiles import LEAST_NOISE_LEFT, REACH, RIDGE, ROUNDING, Fields, Grouping, Ridge, Tile

_VALUES_AT_ONCE = 2**25  # bounds the memory


def _patches(plane: Tensor, side: int) -> Tensor:
    """(corners, side²), row by row."""
    return F.unfold(plane[None, None], side)[0].T


def match(guide: Tensor, tile: Tile, grouping: Grouping) -> Tensor:
    """Each reference patch and those nearest to it, as (groups, members, 2) corners."""
    height, width = (side - grouping.side + 1 for side in guide.shape)
    patches, device = _patches(guide, grouping.side), guide.device
    offsets = torch.cartesian_prod(*[torch.arange(-REACH, REACH + 1, device=device)] * 2)
    references, groups = torch.tensor(list(product(tile.rows, tile.columns)), device=device), []
    for chunk in references.split(max(1, _VALUES_AT_ONCE // (len(offsets) * grouping.side**2))):
        corners = chunk[:, None] + offsets
        y, x = corners.unbind(-1)
        outside = (y < 0) | (y >= height) | (x < 0) | (x >= width)
        candidates = patches[(y * width + x).masked_fill(outside, 0)]
        centre = len(offsets) // 2
        distances = candidates.sub_(candidates[:, centre, None].clone()).square_().sum(-1)
        distances[:, centre] = -1
        nearest = distances.masked_fill_(outside, torch.inf).topk(grouping.members, largest=False).indices
        groups.append(corners.take_along_dim(nearest[..., None], 1))
    return torch.cat(groups)


def regress(fields: Fields, groups: Tensor, side: int, ridge: Ridge) -> Tensor:
    """Weighted sums over patches, (4, h, w): of ΘZ and of (τ/t)ΘZ, and by corner of 1 and of τ/t."""
    height, width = fields.noisy.shape
    y, x = groups.long().unbind(-1)
    corner = y * (width - side + 1) + x
    noisy, pilot = (_patches(plane, side)[corner] for plane in (fields.noisy, fields.pilot))
    centre = pilot.mean(1, keepdim=True)
    noisy, pilot = noisy - centre, pilot - centre
    left = (1 - fields.removed[y, x].mean(1).sqrt()).clamp_min(max(ridge.keep + 1e-3, LEAST_NOISE_LEFT))
    level = fields.level[y, x] * left[:, None] * side
    identity = torch.eye(groups.shape[1], dtype=level.dtype, device=level.device)
    correlation = identity
    if ridge.correlation is not None:
        down, across = (each[:, None] - each[..., None] + 2 * REACH for each in (y, x))
        correlation = ridge.correlation[down, across]
    if fields.white is not None:
        root = (1 - fields.white[y, x]).sqrt()
        correlation = root[:, None] * root[..., None] * correlation + fields.white[y, x].diag_embed()
    noise = level[:, None] * level[..., None] * correlation

    gram = pilot @ pilot.mT
    trace, variance = gram.diagonal(0, 1, 2).sum(1)[:, None, None], level.square().mean(1)[:, None, None]
    # A constant added to Q leaves R as it is, and lifts the eigenvalue that centring took away.
    gram = gram + (not ridge.pilot_is_noisy) * noise
    gram = gram + (RIDGE * variance + ROUNDING * trace) * identity + variance
    inverse = torch.linalg.inv_ex(gram).inverse
    sums = inverse.sum(2, keepdim=True)
    theta = identity - noise @ (inverse - sums * sums.mT / sums.sum(1, keepdim=True))
    weights = 1 / ((theta @ noise * theta).sum(2) + RIDGE * variance[:, 0]) * (left[:, None] * side) ** 2
    estimates = (theta @ noisy + centre) * weights[..., None]

    share = (ridge.keep / left)[:, None]
    inside = torch.arange(side, device=y.device)
    corners = (y * width + x).flatten()
    pixels = (corners[:, None] + (inside[:, None] * width + inside).flatten()).flatten()
    out = level.new_zeros(4, height * width)
    terms = (
        (pixels, estimates),
        (pixels, estimates * share[..., None]),
        (corners, weights),
        (corners, weights * share),
    )
    for plane, (places, values) in zip(out, terms, strict=True):
        plane.index_put_((places,), values.flatten(), accumulate=True)
    return out.view(4, height, width)
