"""A small network for noise that is not Gaussian, trained on crops of x̂ + ε → x̂ alone."""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..cpu.threads import map_parallel, thread_count
from ..noise import CrossesNoise
from ..noise.sampler import Sampler, new_generator

_BATCH = 8
_LEARNING_RATE = 4e-3
_POOL_VALUES, _POOL_STEPS = 2**21, 50  # noise is cropped from a pool, drawn afresh every so many steps
_MOST_JOINT_CHANNELS = 4
_REFRESHES = (0.4, 0.7)  # when the training image takes in the network's picture
_REFRESH_SHARE = 0.7
_CPU_PARTS = 4  # a batch is always split alike, so that the result does not depend on the threads


class _Design(NamedTuple):
    """Pairs are (rows, columns)."""

    fold: tuple[int, int]  # the pixels that become the channels of one
    kernel: tuple[int, int]
    dilations: tuple[int, ...]
    crop: int
    tile: int

    @property
    def reach(self) -> int:
        return self.fold[1] * (self.kernel[1] // 2 * sum(self.dilations) + 1)


_DESIGNS = {  # by the number of dimensions
    1: _Design((1, 4), (1, 5), (1, 1, 2, 4, 8, 16, 2, 1), crop=1024, tile=2**17),
    2: _Design((2, 2), (3, 3), (1, 1, 2, 3, 4, 2, 1, 1), crop=48, tile=384),
}


class _Network:
    """Dilated convolutions at a lower resolution, from a noisy image to its noise."""

    def __init__(self, design: _Design, channels: int, sigma: float, generator: torch.Generator) -> None:
        self._design, self._sigma, self._on_cpu = design, sigma, generator.device.type == "cpu"
        self._workers = thread_count() if self._on_cpu else 1
        sizes = [4 * channels, *[32 if channels == 1 else 48] * (len(design.dilations) - 1), 4 * channels]
        self._layers = []
        for inputs, outputs in pairwise(sizes):
            weight = torch.randn(
                outputs,
                inputs,
                *design.kernel,
                generator=generator,
                dtype=torch.float32,
                device=generator.device,
            )
            # Channels last is the layout that the CPU's convolutions are fast in.
            weight = (weight / weight[0].numel() ** 0.5).contiguous(memory_format=torch.channels_last)
            self._layers.append((weight, weight.new_zeros(outputs)))
        self._layers[-1][0].zero_()
        self.parameters = [tensor.requires_grad_() for layer in self._layers for tensor in layer]

    def __call__(self, images: Tensor) -> Tensor:
        rows, columns = self._design.fold
        blocks = (images / max(1, self._sigma)).unflatten(3, (-1, columns)).unflatten(2, (-1, rows))
        features = (
            blocks.permute(0, 1, 3, 5, 2, 4).flatten(1, 3).contiguous(memory_format=torch.channels_last)
        )
        features = self._convolved(features, 0)
        for layer in range(1, len(self._layers) - 1):
            features = features + self._convolved(features.relu(), layer)
        blocks = self._convolved(features, -1).unflatten(1, (-1, rows, columns))
        return self._sigma * blocks.permute(0, 1, 4, 2, 5, 3).reshape(images.shape)

    def _convolved(self, features: Tensor, layer: int) -> Tensor:
        dilation = self._design.dilations[layer]
        padding = [dilation * (side // 2) for side in self._design.kernel]
        return F.conv2d(features, *self._layers[layer], padding=padding, dilation=dilation)

    def take_gradient(self, signal: Tensor, noise: Tensor) -> None:
        parts = list(
            zip(*(batch.chunk(_CPU_PARTS if self._on_cpu else 1) for batch in (signal, noise)), strict=True)
        )

        @torch.enable_grad()
        def of_part(index: int) -> tuple[Tensor, ...]:
            clean, added = parts[index]
            loss = F.mse_loss(self(clean + added), added) / (self._sigma**2 * len(parts))
            return torch.autograd.grad(loss, self.parameters)

        gradients = map_parallel(of_part, len(parts), self._workers)
        for parameter, *shares in zip(self.parameters, *gradients, strict=True):
            # Fused Adam takes it for granted that a gradient is laid out as its parameter is.
            parameter.grad = torch.empty_like(parameter).copy_(sum(shares[1:], shares[0]))
        torch.nn.utils.clip_grad_norm_(self.parameters, 1.0)

    def whole(self, images: Tensor) -> Tensor:
        """For (N, C, H, W) of any size, tile by tile, averaged over the four ways to fold the pixels."""
        total, (rows, columns) = torch.zeros_like(images), self._design.fold
        side, reach = self._design.tile, self._design.reach
        corners = list(
            product(range(len(images)), range(0, images.shape[2], side), range(0, images.shape[3], side))
        )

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

        map_parallel(add_tile, len(corners), self._workers)
        return total


@dataclass(frozen=True)
class NetworkRestorer:
    steps: int

    def __call__(self, noisy: Tensor, stand_in: Tensor, sampler: Sampler) -> Tensor:
        geometry = sampler.observation.geometry
        atlas, design = geometry.atlas(sampler.observation.shape[1:]), _DESIGNS[geometry.dimensions]
        charts = atlas.cut(noisy)
        # Colours are restored together. The planes of a deep cube share one network for grey images.
        shape = (-1, len(noisy) if len(noisy) <= _MOST_JOINT_CHANNELS else 1, *charts.shape[2:])
        observed, stand_in = charts.reshape(shape), atlas.cut(stand_in).reshape(shape)
        network = _Network(
            design, shape[1], float(sampler.variance.mean().sqrt()), sampler.generator("network")
        )
        optimizer = torch.optim.Adam(
            network.parameters, betas=(0.9, 0.99), fused=noisy.device.type in ("cpu", "cuda")
        )
        draws, places = sampler.generator("training"), new_generator(sampler.seed, "crops")
        clean, refreshes = stand_in, {int(share * self.steps) for share in _REFRESHES}
        for step in range(self.steps):
            if step % _POOL_STEPS == 0:
                pool = sampler.draw(max(1, _POOL_VALUES // noisy.numel()), draws) - sampler.mean
                pool = atlas.cut(pool).reshape(shape)
            if step in refreshes:
                # x̂ still holds some of the noise, which the network would learn to leave in.
                clean = stand_in.lerp(observed - network.whole(observed), _REFRESH_SHARE)
            network.take_gradient(
                _crops(clean, design, places, turn=True), _crops(pool, design, places, turn=False)
            )
            progress = step / self.steps  # a short rise, a plateau and a long fall
            share = min(0.1 + progress / 0.05, 1, (1 - progress) / 0.6)
            optimizer.param_groups[0]["lr"] = _LEARNING_RATE * share
            optimizer.step()
        # Only crosses are known to look the same when turned.
        turns = range(4 if type(sampler.noise) is CrossesNoise else 1)
        noise = sum(network.whole(observed.rot90(k, (2, 3))).rot90(-k, (2, 3)) for k in turns) / len(turns)
        return atlas.join((observed - noise).reshape(charts.shape))


def _crops(images: Tensor, design: _Design, generator: torch.Generator, turn: bool) -> Tensor:
    width = (
        min(design.crop, *(side for side in images.shape[2:] if side > 1)) // design.fold[1] * design.fold[1]
    )
    height = min(width, images.shape[2])
    counts = (len(images), images.shape[2] - height + 1, images.shape[3] - width + 1, 8 if turn else 1)
    crops = []
    for index, top, left, way in zip(
        *(torch.randint(n, (_BATCH,), generator=generator).tolist() for n in counts), strict=True
    ):
        crop = images[index, :, top : top + height, left : left + width].rot90(way % 4 * (height > 1), (1, 2))
        crops.append(crop.flip(2) if way >= 4 else crop)
    return torch.stack(crops)
