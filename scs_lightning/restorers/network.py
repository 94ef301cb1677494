"""A small convolutional network that predicts the noise in an image."""

from itertools import pairwise, product
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..cpu.threads import map_parallel, thread_count


class Design(NamedTuple):
    """The sizes of a network. Pairs are (rows, columns)."""

    fold: tuple[int, int]  # the block of pixels that becomes the channels of one
    kernel: tuple[int, int]
    dilations: tuple[int, ...]  # one for each layer
    crop: int  # the side of a training image
    tile: int  # the side of the pieces that a large image is denoised in

    @property
    def reach(self) -> int:
        """How far an output pixel sees."""
        return self.fold[1] * (self.kernel[1] // 2 * sum(self.dilations) + 1)


DESIGNS = {  # by the number of dimensions; small, so that two cores train one in seconds
    1: Design((1, 4), (1, 5), (1, 1, 2, 4, 8, 16, 2, 1), crop=1024, tile=2**17),
    2: Design((2, 2), (3, 3), (1, 1, 2, 3, 4, 2, 1, 1), crop=48, tile=384),
}


class NoiseNetwork(nn.Module):
    """y → ε̂, by dilated residual convolutions on blocks of four pixels. It starts at ε̂ = 0.

    Args:
        design: Its sizes.
        channels: Of the images.
        sigma: The noise's standard deviation, which sets the scale of the output.
        generator: For the first weights, which are on its device. The global generator is not used.

    Example:
        >>> network = NoiseNetwork(DESIGNS[2], channels=3, sigma=0.5, generator=torch.Generator())
        >>> network(torch.randn(8, 3, 48, 48)).shape
        torch.Size([8, 3, 48, 48])
    """

    def __init__(self, design: Design, channels: int, sigma: float, generator: torch.Generator) -> None:
        super().__init__()
        self.design, self.sigma, self.layers = design, sigma, nn.ModuleList()
        sizes = [4 * channels, *[32 if channels == 1 else 48] * (len(design.dilations) - 1), 4 * channels]
        for (inputs, outputs), dilation in zip(pairwise(sizes), design.dilations, strict=True):
            layer = nn.Conv2d(inputs, outputs, design.kernel, 1, "same", dilation, device="meta")
            size, device = layer.weight.shape, generator.device
            weight = torch.randn(size, generator=generator, dtype=torch.float32, device=device)
            # Channels last is the layout that the CPU's convolutions are fast in.
            weight = (weight / weight[0].numel() ** 0.5).contiguous(memory_format=torch.channels_last)
            layer.weight, layer.bias = nn.Parameter(weight), nn.Parameter(weight.new_zeros(outputs))
            self.layers.append(layer)
        nn.init.zeros_(layer.weight)

    def forward(self, images: Tensor) -> Tensor:
        """(N, C, H, W), whose sides are whole blocks, to the noise in them."""
        (rows, columns), (first, *middle, last) = self.design.fold, self.layers
        blocks = (images / max(1, self.sigma)).unflatten(3, (-1, columns)).unflatten(2, (-1, rows))
        features = blocks.permute(0, 1, 3, 5, 2, 4).flatten(1, 3)
        features = first(features.contiguous(memory_format=torch.channels_last))
        for layer in middle:
            features = features + layer(features.relu())
        blocks = last(features).unflatten(1, (-1, rows, columns))
        return self.sigma * blocks.permute(0, 1, 4, 2, 5, 3).reshape(images.shape)

    def in_tiles(self, images: Tensor) -> Tensor:
        """`forward` for any size and without a gradient, averaged over the four ways to lay the blocks."""
        total, (rows, columns) = torch.zeros_like(images), self.design.fold
        side, reach, (count, _, height, width) = self.design.tile, self.design.reach, images.shape
        corners = list(product(range(count), range(0, height, side), range(0, width, side)))

        @torch.no_grad()
        def add_tile(item: int) -> None:
            index, top, left = corners[item]
            y, x = max(top - reach, 0), max(left - reach, 0)
            tile = images[index, None, :, y : top + side + reach, x : left + side + reach]
            out = total[index, :, top : top + side, left : left + side]
            for dy, dx in product(range(rows), range(columns)):
                pads = (dx, -(tile.shape[3] + dx) % columns, dy, -(tile.shape[2] + dy) % rows)
                noise = self(F.pad(tile, pads, "replicate"))[0, :, dy + top - y :, dx + left - x :]
                out += noise[:, : out.shape[1], : out.shape[2]] / 4

        map_parallel(add_tile, len(corners), thread_count() if images.is_cpu else 1)
        return total
