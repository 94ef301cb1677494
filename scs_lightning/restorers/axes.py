"""Turning the channels into planes that can be restored one by one."""

import torch
from torch import Tensor

from ..noise.covariance import Covariance
from .resolution import halve

FAINTEST = 1e-3  # of the strongest source: a covariance may be singular, and float32 must invert it


def independent_axes(estimate: Tensor, covariance: Covariance, live: list[int]) -> tuple[Tensor, Tensor]:
    """Rows that turn the live channels into planes with independent noise, and most detail in the first.

    Also the planes' weights in the guide, which is the image that patches are matched on.
    """
    sigma = covariance.level.square().mean((1, 2)).sqrt().double().cpu()
    if covariance.mixing is None:
        whitening = (1 / sigma[live]).diag()
    elif len(live) == len(sigma):
        sigma = sigma.clamp_min(FAINTEST * sigma.max())
        whitening = torch.linalg.inv(covariance.mixing.double().cpu() * sigma)
    else:
        mixed = (covariance.mixing.double().cpu() * sigma)[live]
        variances, directions = torch.linalg.eigh(mixed @ mixed.T)
        whitening = (directions / variances.clamp_min(FAINTEST**2 * variances.max()).sqrt()).T.flip(0)
    detail = halve(halve(estimate)).diff(dim=2).flatten(1).double().cpu()
    detail, guide = detail @ detail.T, torch.eye(len(live))[0]
    axes = torch.linalg.eigh(whitening @ detail @ whitening.T).eigenvectors.flip(1).T @ whitening
    if covariance.mixing is not None:
        # A plane without noise has the most detail for its noise, but need not show the scene.
        guide = torch.linalg.eigh(detail).eigenvectors[:, -1] @ torch.linalg.inv(axes)
    return axes.to(estimate), guide.to(estimate)


def turn(matrix: Tensor, planes: Tensor) -> Tensor:
    return torch.tensordot(matrix, planes, 1)
