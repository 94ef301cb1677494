"""The part of a signal that a tracer predicts: a regression whose slope changes with scale and with place.

Each freedom is taken only as far as the image gives evidence for it, so an unrelated map predicts nothing.
"""

import numpy as np
import torch
from torch import Tensor

from ..fields.arrays import squared
from ..fields.bins import Bins, Misfit, Stiffness
from ..fields.spectral_grid import SpectralGrid

# The slope has no direction; the rest is tuned on the tracers of docs/several-maps.md.
_STIFFNESS = Stiffness(bend=100, twist=1e4, turn=1e3, tilt=30, size=0.05)
# The side over each width of blur that is tried for the slope; the least width, in pixels.
_WIDTHS, _NARROWEST = (4, 8, 16, 32), 4
_DAMPINGS = (0.03, 0.3, 3.0)  # of the tracer's mean power; each is tried too
_CLEARLY = 20  # in χ², which the best of those trials does not reach for an unrelated map


def regress_on_tracer(noisy: Tensor, tracer: Tensor, grid: SpectralGrid) -> Tensor:
    """All three are (C, H, W), and `tracer` has no gaps."""
    bins, real = grid.bins, grid.real
    pairs = zip(*(bins.transform(grid.lay(each)) for each in (noisy, tracer)), strict=True)
    return grid.masked(grid.crop(torch.stack([_of_plane(y, t, bins, real) for y, t in pairs])))


def _of_plane(noisy: Tensor, tracer: Tensor, bins: Bins, real: Tensor) -> Tensor:
    tracer[0, 0] = 0
    everywhere = _by_scale(noisy, tracer, bins)
    # A slope that changes sign leaves nothing by scale, so the tracer itself is tried too.
    fits = [_by_place(noisy - everywhere, each, bins, real) for each in (everywhere, tracer)]
    _, local = max(fits, key=lambda fit: fit[0])
    return bins.inverse(everywhere) + local


def _by_scale(noisy: Tensor, tracer: Tensor, bins: Bins) -> Tensor:
    power, total = (bins.mean(squared(each)) + 1e-12 for each in (tracer, noisy))
    cross = bins.mean((noisy * tracer.conj()).real)
    slopes = bins.by_ring(cross) / bins.by_ring(power)
    left = np.maximum(bins.by_ring(total - slopes * cross), 1e-6 * bins.by_ring(total))
    precision = bins.modes * power / left
    by_ring = precision.sum(1, keepdims=True)
    # The slope's typical size: what its scatter over the rings has beyond chance.
    beyond_chance = (by_ring * slopes**2).sum() - bins.rings - 2 * (2 * bins.rings) ** 0.5
    size = np.sqrt(max(0, beyond_chance) / by_ring.sum())

    def misfit(share: np.ndarray) -> Misfit:
        return Misfit(cross / power - size * share, np.full_like(share, size), 1 / precision)

    return tracer * bins.at_modes(size * bins.fit(misfit, np.zeros(1), _STIFFNESS))


def _by_place(rest: Tensor, tracer: Tensor, bins: Bins, real: Tensor) -> tuple[float, Tensor]:
    """The fall in χ², and a smooth slope times `tracer`. Each pixel is scored by the slope of the others."""
    whitening = bins.at_modes((bins.by_ring(bins.mean(squared(rest))) + 1e-12) ** -0.5)
    whitening[0, 0] = 0
    y, t = (bins.inverse(each * whitening) * real for each in (rest, tracer))
    both, own = y * t, t * t
    best, slope, point = float(_CLEARLY), torch.zeros_like(y), torch.zeros_like(y)
    point[0, 0] = 1
    for width in {max(_NARROWEST, bins.extent / share) for share in _WIDTHS}:
        cross, power, centre = (bins.blur(each, width) for each in (both, own, point))
        for damping in (share * float(own.mean()) + 1e-30 for share in _DAMPINGS):
            others = (cross - centre[0, 0] * both) / (power - centre[0, 0] * own + damping)
            if (fall := float((others * (2 * both - others * own)).sum())) > best:
                best, slope = fall, cross / (power + damping)
    return best, slope * bins.inverse(tracer)
