"""The distance between the statistics of two batches, as a loss for training."""

from contextlib import nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..cpu.choice import has_kernels
from ..cpu.threads import torch_threads
from ..errors import InputError
from ..errors.checks import instance_of
from ..fields.arrays import as_floats, squared
from ..fields.choice import geometry_named
from ..fields.domain import Domain
from .base import Representation, encoder_for
from .gradients import default_modes
from .wavelets.representation import WaveletRepresentation, kept_encoder
from .wph import WPH


class StatisticsLoss(nn.Module):
    """The mean over a batch of Σ |φ(preds) − φ(target)|² / divisor², which is the loss of a separation.

    A wavelet coefficient's divisor comes from the power of its own target, so the loss has no unit. For any
    other representation it is the norm of the target's class. The target gets no gradient.

    Args:
        representation: By default WPH, with open edges if the batch of targets jumps across its edges.
        geometry: As in `separate`.

    Example:
        >>> preds, target = torch.randn(2, 8, 1, 32, 32).unbind()
        >>> loss = scs.StatisticsLoss()
        >>> loss(preds.requires_grad_(), target).backward()
        >>> preds.grad.shape, loss(target, target).item()
        (torch.Size([8, 1, 32, 32]), 0.0)
    """

    def __init__(self, representation: Representation | None = None, geometry: str = "plane") -> None:
        super().__init__()
        self.representation = WPH(periodic=None) if representation is None else representation
        instance_of("representation", self.representation, Representation, "WPH()")
        self.geometry = geometry_named(geometry).name

    def forward(self, preds: Tensor, target: Tensor, mask: Any = None) -> Tensor:
        """Both are (N, C, H, W), or (N, C, pixels) for series and skies. C may be left out if it is one.

        `mask` is true where a pixel is bad, and broadcasts against them. So is any NaN of the target.
        """
        if not (torch.is_tensor(preds) and torch.is_tensor(target)) or preds.shape != target.shape:
            shapes = " and ".join(str(tuple(np.shape(each))) for each in (preds, target))
            raise InputError(f"preds and target have shapes {shapes}. Give two tensors of one shape.")
        wants_gradient = torch.is_grad_enabled()
        is_tuned = self.representation._wavelet_classes() and has_kernels(preds.device)
        with (
            default_modes(),
            torch.set_grad_enabled(wants_gradient),
            torch_threads(1) if is_tuned else nullcontext(),
        ):
            target = target.detach().to(preds.device)
            bad = self._fields(
                (~target.isfinite() | _flags(mask, target, geometry_named(self.geometry).axes)).float()
            )
            preds, target = self._fields(preds), self._fields(target)
            dtype = torch.promote_types(preds.dtype, torch.float32)
            preds, target, bad = preds.to(dtype), target.to(dtype), bad != 0
            if bad.flatten(2).all(2).any():
                raise InputError("A channel has no good pixel. Check that the mask is true only at bad ones.")
            representation = self.representation._for_fields(target, geometry_named(self.geometry), ~bad)
            size = len(preds) if (bad == bad[:1]).all() else 1  # each mask needs an encoder of its own
            parts = zip(preds.split(size), target.split(size), bad[::size], strict=True)
            return torch.stack([self._sum(representation, *part) for part in parts]).sum().to(dtype) / len(
                preds
            )

    def _fields(self, images: Tensor) -> Tensor:
        """(N, C, H, W), as the geometry lays them out."""
        geometry = geometry_named(self.geometry)
        is_row = geometry.axes == 1 and images.ndim == 4 and images.shape[2] == 1
        images = images[:, :, 0] if is_row else images
        if not geometry.axes <= images.ndim <= geometry.axes + 2 or not images.numel() or images.is_complex():
            wanted = "(N, C, H, W)" if geometry.axes == 2 else "(N, C, pixels)"
            raise InputError(f"The batch is {images.dtype} of {tuple(images.shape)}. Give real {wanted}.")
        images = images[None] if images.ndim == geometry.axes else images
        images = images[:, None] if images.ndim == geometry.axes + 1 else images
        if geometry.axes == 2:
            return images
        geometry.arrange(np.empty(images.shape[-1], bool), "Each image")  # refuses a wrong size
        return geometry.from_user(images[:, :, None])

    def _sum(self, representation: Representation, preds: Tensor, target: Tensor, bad: Tensor) -> Tensor:
        good, shape = ~bad if bad.any() else None, (preds.shape[1], preds.shape[2], preds.shape[3])
        domain = Domain(geometry_named(self.geometry), shape, good, preds.device, preds.dtype)
        if good is not None:
            preds, target = preds.where(good, 0), target.where(good, 0)
        if isinstance(representation, WaveletRepresentation) and representation._wavelet_classes():
            return kept_encoder(representation, domain).distance(*_standardised(preds, target, good))
        encoder = encoder_for(representation, domain)
        own, goal = (
            representation(domain.geometry.for_user(encoder.embed(each))) for each in (preds, target)
        )
        norms = {key: squared(values.detach()).reshape(len(preds), -1).sum(1) for key, values in goal.items()}
        misses = {key: squared(own[key] - goal[key].detach()).reshape(len(preds), -1).sum(1) for key in goal}
        return torch.stack([misses[key] / norm.where(norm > 0, 1) for key, norm in norms.items()]).sum()


def _flags(mask: Any, like: Tensor, axes: int) -> Tensor:
    flags = torch.as_tensor(0 if mask is None else mask if torch.is_tensor(mask) else as_floats(mask, "mask"))
    if flags.ndim - 1 == like.ndim - 2 == axes and len(flags) == len(like):
        if len(flags) == like.shape[1] > 1:
            raise InputError(
                f"The mask's first axis may count the images or the channels of {tuple(like.shape)}. "
                "Give it both axes, with a length of one for the other."
            )
        flags = flags[:, None]  # one for each image
    try:
        return (flags != 0).to(like.device).expand(like.shape)
    except RuntimeError:
        raise InputError(
            f"The mask has shape {tuple(flags.shape)}, and the batch {tuple(like.shape)}. "
            "Give a mask of one image, or of the batch."
        ) from None


def _standardised(preds: Tensor, target: Tensor, good: Tensor | None) -> tuple[Tensor, Tensor]:
    """No wavelet sees the mean, and the loss has no unit, but either could cost float32 its digits."""
    share = 1 if good is None else good.to(preds.dtype).mean((-2, -1), keepdim=True)
    preds, target = (each - each.detach().mean((-2, -1), keepdim=True) / share for each in (preds, target))
    if good is not None:
        preds, target = preds * good, target * good
    spread = target.abs().amax((-2, -1), keepdim=True)
    spread = spread.where(spread > 0, 1)
    return preds / spread, target / spread
