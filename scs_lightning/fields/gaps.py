"""Linear maps that hide a flat image's holes and edges from a convolution."""

from collections.abc import Callable
from math import pi

import torch
from torch import Tensor


class HoleFiller:
    """Replaces bad pixels by a smooth continuation of the good ones (push-pull interpolation)."""

    def __init__(
        self,
        good: Tensor,
        halve: Callable[[Tensor], Tensor],
        double: Callable[[Tensor, Tensor], Tensor],
    ) -> None:
        self._good, self._halve, self._double = good, halve, double
        self._coverage = [good.float()[None]]
        while max(self._coverage[-1].shape[-2:]) > 1:
            self._coverage.append(halve(self._coverage[-1]))

    def __call__(self, images: Tensor) -> Tensor:
        """(N, C, H, W) → the same."""
        sums = [torch.where(self._good, images, 0)]
        for _ in self._coverage[1:]:
            sums.append(self._halve(sums[-1]))
        filled = sums[-1] / self._coverage[-1].clamp_min(1e-30)
        for total, coverage in zip(sums[-2:0:-1], self._coverage[-2:0:-1], strict=True):
            # A cell trusts its own mean once half of it is covered.
            trust = (2 * coverage).clamp_max(1)
            filled = total * (trust / coverage.clamp_min(1e-30)) + self._double(filled, total) * (1 - trust)
        return torch.where(self._good, images, self._double(filled, images))


class TiltRemover:
    """Takes away the slope of the plane that best fits the good pixels.

    No wavelet sees a plane, but each would see the crease that a mirror or a filled hole puts in it.
    """

    def __init__(self, shape: tuple[int, int], good: Tensor | None) -> None:
        self._good = good
        counts = torch.ones(1, *shape, dtype=torch.float64) if good is None else good.cpu().double()
        per_row, per_column = counts.sum(2), counts.sum(1)
        down, across = (torch.linspace(-1, 1, side, dtype=torch.float64) for side in shape)
        down = down - (per_row @ down / per_row.sum(1))[:, None]
        across = across - (per_column @ across / per_column.sum(1))[:, None]
        mixed = (down[:, None] @ counts @ across[..., None]).flatten()
        gram = torch.stack([(per_row * down**2).sum(1), mixed, mixed, (per_column * across**2).sum(1)], 1)
        self._tables = down, across, torch.linalg.pinv(gram.view(-1, 2, 2), rtol=1e-6)

    def __call__(self, images: Tensor) -> Tensor:
        down, across, inverse = (table.to(images) for table in self._tables)
        known = images if self._good is None else torch.where(self._good, images, 0)
        moments = torch.stack([(known.sum(-1) * down).sum(-1), (known.sum(-2) * across).sum(-1)], -1)
        slopes = (inverse * moments[..., None, :]).sum(-1)
        return (images - (slopes[..., :1] * down)[..., None]).sub_((slopes[..., 1:] * across)[..., None, :])


def extend(images: Tensor, size: tuple[int, int], periodic: bool) -> Tensor:
    """Append rows and columns up to `size`, such that the result wraps around smoothly.

    Each edge is continued, by its mirror image or if `periodic` by the opposite side,
    and the two continuations fade into each other.
    """
    for axis, length in zip((-2, -1), size, strict=True):
        side = images.shape[axis]
        if length == side:
            continue
        after = torch.arange(side, length, device=images.device)
        start, end = (images.index_select(axis, _fold(at, side, periodic)) for at in (after, after - length))
        fade = rising(length - side).to(images)
        images = torch.cat([images, torch.lerp(start, end, fade if axis == -1 else fade[:, None])], axis)
    return images


def rising(count: int) -> Tensor:
    """From zero to one, smoothly. Its mirror image is what it lacks of one."""
    progress = (torch.arange(count, dtype=torch.float64) + 0.5) / count
    return progress - torch.sin(2 * pi * progress) / (2 * pi)


def _fold(positions: Tensor, side: int, periodic: bool) -> Tensor:
    if periodic:
        return positions % side
    positions = positions % (2 * side)
    return torch.minimum(positions, 2 * side - 1 - positions)
