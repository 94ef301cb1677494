"""A small residual U-Net on blocks of 2×2 pixels, after FFDNet and DRUNet (Zhang et al., 2018 and 2021)."""

from itertools import product

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...internals.torch import cpu_has_bfloat16

BLOCK = 4  # pixels a side that become one at the lower level
_CELL = 8  # pixels: the local mean and contrast are taken on such cells
_MARGIN = 80  # pixels: no output depends on an input that is further away
_TILE = 640  # pixels a side; it bounds the memory
# Local contrasts, in units of the noise. From the first on, the input is scaled down to what training shows.
# From the second on there is little to gain, and the output fades.
_STRONG, _OVERWHELMING = 16.0, 64.0
_LEAST_LEVEL = 0.05
_BRANCH = 0.5  # the size of a residual branch's last weights, beside the others'
# Orthonormal: brightness, and two differences of colour.
_OPPONENT = F.normalize(torch.tensor([[1.0, 1, 1], [1, 0, -1], [1, -2, 1]]))
# Each lays the blocks of both levels in another way.
SHIFTS = (0, 0), (1, 3), (2, 1), (3, 2)


def has_fast_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and cpu_has_bfloat16()


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = (nn.Conv2d(width, width, 3, padding=1) for _ in range(2))

    def forward(self, features: Tensor) -> Tensor:
        return features + self.second(self.first(features).relu_())


class UNet(nn.Module):
    """y → ε̂, both (N, 3, H, W) in units of the noise's σ. A constant in y changes nothing.

    Args:
        width: The channels at half the image's resolution. At a quarter there are half as many again.
        generator: For the first weights. Without it there are none, until some are assigned.

    Example:
        >>> UNet(16, torch.Generator())(torch.randn(2, 3, 48, 48)).shape
        torch.Size([2, 3, 48, 48])
    """

    def __init__(self, width: int, generator: torch.Generator | None = None) -> None:
        super().__init__()
        self.width, deep = width, 3 * width // 2
        with torch.device("meta"):
            self.entry, self.exit = nn.Conv2d(12, width, 3, padding=1), nn.Conv2d(width, 12, 3, padding=1)
            self.encoder, self.decoder = _Block(width), _Block(width)
            self.down, self.up = nn.Conv2d(width, deep, 2, 2), nn.ConvTranspose2d(deep, width, 2, 2)
            self.middle = nn.Sequential(_Block(deep), _Block(deep))
        if generator is not None:
            self.assign(
                {name: _first_values(name, each, generator) for name, each in self.named_parameters()}
            )

    def assign(self, weights: dict[str, Tensor]) -> None:
        self.load_state_dict(weights, assign=True)
        self.to(memory_format=torch.channels_last)

    def hidden_weights(self) -> list[Tensor]:
        """The matrices that lie between two layers of features."""
        ends = self.entry.weight, self.exit.weight
        return [each for each in self.parameters() if each.ndim > 1 and not any(each is end for end in ends)]

    def forward(self, images: Tensor, level: Tensor | None = None, shift: tuple[int, int] = (0, 0)) -> Tensor:
        """`level` is an uneven noise's σ at each pixel. `shift` moves the image on the grid of the blocks."""
        (height, width), (down, across) = images.shape[2:], shift

        def at_pixels(cells: Tensor) -> Tensor:
            return F.interpolate(cells, scale_factor=_CELL, mode="bilinear")[..., :height, :width]

        detail = images - at_pixels(_local_mean(images))
        detail = detail if level is None else detail / level.clamp_min(_LEAST_LEVEL)
        power = _local_mean(detail.square().mean(1, keepdim=True))
        detail = detail * at_pixels((1 + power / _STRONG**2).rsqrt())
        # Zeros, since a mirror would show shapes that the noise does not have.
        laid = F.pad(detail, (across, -(width + across) % BLOCK, down, -(height + down) % BLOCK))
        noise = detail - self._signal_in(laid)[..., down : down + height, across : across + width]
        noise = noise * at_pixels(1 / (1 + power / _OVERWHELMING**2))
        return noise if level is None else noise * level

    def _signal_in(self, detail: Tensor) -> Tensor:
        device, turn = detail.device, torch.kron(_OPPONENT, torch.eye(4)).to(detail)
        is_set = torch.is_autocast_enabled(device.type)
        precision = torch.get_autocast_dtype(device.type) if is_set else torch.bfloat16
        with torch.autocast(device.type, precision, enabled=is_set or has_fast_bfloat16(device)):
            blocks = F.pixel_unshuffle(detail, 2).permute(0, 2, 3, 1) @ turn.T
            fine = self.encoder(self.entry(blocks.permute(0, 3, 1, 2)))
            blocks = self.exit(self.decoder(fine + self.up(self.middle(self.down(fine)))))
            blocks = blocks.permute(0, 2, 3, 1) @ turn
        return F.pixel_shuffle(blocks.permute(0, 3, 1, 2).contiguous(), 2)

    @torch.no_grad()
    def in_tiles(self, images: Tensor, level: Tensor | None = None, shifts: int = 1) -> Tensor:
        """`forward` in bounded memory, averaged over so many shifts. The tiles leave no seam."""
        total, (count, _, height, width) = torch.zeros_like(images), images.shape
        for index, top, left in product(range(count), range(0, height, _TILE), range(0, width, _TILE)):
            y, x = max(top - _MARGIN, 0), max(left - _MARGIN, 0)
            place = (
                index,
                None,
                slice(None),
                slice(y, top + _TILE + _MARGIN),
                slice(x, left + _TILE + _MARGIN),
            )
            out = total[index, :, top : top + _TILE, left : left + _TILE]
            for shift in SHIFTS[:shifts]:
                noise = self(images[place], None if level is None else level[place], shift)
                out.add_(noise[0, :, top - y :, left - x :][:, :_TILE, :_TILE], alpha=1 / shifts)
        return total


def _local_mean(images: Tensor) -> Tensor:
    """For each cell, over three cells a side."""
    cells = F.avg_pool2d(images, _CELL, ceil_mode=True)
    return F.avg_pool2d(F.pad(cells, [1] * 4, "replicate"), 3, 1)


def _first_values(name: str, shaped: Tensor, generator: torch.Generator) -> Tensor:
    if name.endswith("bias") or name.startswith("exit"):
        return torch.zeros(shaped.shape)
    size = _BRANCH if "second" in name or "entry" in name else 1
    return torch.randn(shaped.shape, generator=generator) * size / shaped[0].numel() ** 0.5
