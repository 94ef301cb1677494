"""Turning the channels into planes that can be restored one by one."""

import torch
from torch import Tensor

from ..noise.covariance import Covariance
from .resolution import halve

FAINTEST = 1e-3  # of the strongest source: a covariance may be singular
_ALIKE = 0.3  # the mean difference between maps or spectra that have a mean of one


def independent_axes(pilot: Tensor, covariance: Covariance, live: list[int]) -> tuple[Tensor, Tensor]:
    """Rows that turn the live channels into planes with independent noise, and their weights in a guide.

    Planes with a like noise are turned again, to gather the channels' common detail in the first.
    """
    sigma = covariance.level.square().mean((1, 2)).sqrt().double().cpu()
    if covariance.mixing is None:
        whitening = (1 / sigma[live]).diag()
    elif len(live) == len(sigma):
        whitening = torch.linalg.inv(
            covariance.mixing.double().cpu() * sigma.clamp_min(FAINTEST * sigma.max())
        )
    else:
        mixed = (covariance.mixing.double().cpu() * sigma)[live]
        variances, directions = torch.linalg.eigh(mixed @ mixed.T)
        whitening = (directions / variances.clamp_min(FAINTEST**2 * variances.max()).sqrt()).T.flip(0)
    first = torch.eye(len(live))[0].to(pilot)
    if len(live) == 1:
        return whitening.to(pilot), first
    detail = halve(halve(pilot)).diff(dim=2).flatten(1).double().cpu()
    detail = detail @ detail.T
    axes = whitening
    if covariance.mixing is not None or _are_alike(covariance, live):
        axes = torch.linalg.eigh(whitening @ detail @ whitening.T).eigenvectors.flip(1).T @ whitening
    if covariance.mixing is None:
        return axes.to(pilot), first
    # A plane without noise has the most detail for its noise, but need not be the one that shows the scene.
    return axes.to(pilot), (torch.linalg.eigh(detail).eigenvectors[:, -1] @ torch.linalg.inv(axes)).to(pilot)


def _are_alike(covariance: Covariance, live: list[int]) -> bool:
    variance = covariance.level[live].square()
    parts = [variance / variance.mean((1, 2), keepdim=True)]
    parts += [covariance.power[live]] if covariance.power is not None and len(covariance.power) > 1 else []
    return all((part - part.mean(0)).abs().mean() < _ALIKE for part in parts)


def turn(matrix: Tensor, planes: Tensor) -> Tensor:
    return torch.tensordot(matrix, planes, 1)
