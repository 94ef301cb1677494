"""Stripes are as long as the image, so no patch can tell them from the signal. They are taken out first."""

import torch
from torch import Tensor
from torch.nn import functional as F

_STANDS_OUT = 3  # a line of the spectrum over the next ones, which a smooth spectrum stays under
_NEIGHBOURS = 3  # the lines that it is compared with: few, so that they have its scale


def destripe(plane: Tensor, level: Tensor, power: Tensor) -> tuple[Tensor, Tensor]:
    """The plane less its likeliest offsets by row and by column, and the power of the noise that is left."""
    for _ in range(2):
        plane, power = _without_rows(plane, float(level.square().mean()), power)
        plane, power = plane.T, power.T
    return plane.contiguous(), power.contiguous()


def _without_rows(plane: Tensor, variance: float, power: Tensor) -> tuple[Tensor, Tensor]:
    """Wiener's rule on the rows' means. The next modes across the rows tell how much else is in them."""
    height, width = plane.shape
    beside = power[:, 1 : 1 + _NEIGHBOURS].mean(1)
    if not power[:, 0].median() > _STANDS_OUT * beside.median():
        return plane, power
    # Cosines across the rows and a mirror along them, since the image need not wrap around.
    across = (torch.arange(width).to(plane) + 0.5)[:, None] * torch.arange(1 + _NEIGHBOURS).to(plane)
    profiles = plane @ F.normalize(torch.cos(torch.pi / width * across), dim=0)
    modes = torch.fft.rfft(torch.cat([profiles, profiles.flip(0)]), dim=0, norm="ortho")
    rest = F.avg_pool1d(modes[:, 1:].abs().square().mean(1)[None], 9, 1, 4, count_include_pad=False)[0]
    stripes = (power[:, 0] - beside).clamp_min(0)
    on_mirror = variance * stripes[torch.arange(height + 1, device=plane.device) // 2]
    gain = on_mirror / (on_mirror + rest + 1e-30)
    gain[0] = 0  # the image's mean
    offsets = torch.fft.irfft(gain * modes[:, 0], 2 * height, norm="ortho")[:height] / width**0.5
    return plane - offsets[:, None], torch.cat([power[:, :1].minimum(beside[:, None]), power[:, 1:]], 1)
