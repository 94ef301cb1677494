"""The restorer for noise that is known only by its samples: a network that is trained for this one image."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from ..cpu.threads import map_parallel, thread_count
from ..noise.sampler import Sampler
from ..noise.streams import new_generator
from .base import Denoise, Restorer
from .modes import Modes
from .network import DESIGNS, Design, NoiseNetwork

_BATCH, _LEARNING_RATE = 8, 4e-3  # tuned on crosses, for the default number of steps
_POOL_VALUES, _POOL_STEPS = 2**21, 50  # noise is cropped from a pool, since drawing it anew is the slow part
_MOST_JOINT_CHANNELS = 4  # as in a photograph with alpha
# When, and how far, the pilot takes in the network's picture; tuned on crosses too.
_REFRESHES, _REFRESH_SHARE = (0.4, 0.7), 0.7
_CPU_PARTS = 4  # a batch is always split alike, so that the result does not depend on the threads
_TURNS = (0,), (0, 2), (0, 1, 2, 3)  # the groups of quarter turns that a noise may be invariant under


@dataclass(frozen=True)
class NetworkRestorer(Restorer):
    """Minimises E‖network(pilot + ε) − ε‖² over crops, by Adam. The picture is y − network(y).

    The pilot has the signal's statistics, so what finds the noise in pilot + ε also finds it in y. The
    network is averaged over turns of the image as far as that helps on a fresh pilot + ε.
    """

    steps: int

    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        geometry = sampler.observation.geometry
        atlas, design = geometry.atlas(sampler.observation.shape[1:]), DESIGNS[geometry.dimensions]
        charts = atlas.cut(noisy).shape
        # Colours are restored together. The planes of a deep cube share one network for grey images.
        shape = (-1, len(noisy) if len(noisy) <= _MOST_JOINT_CHANNELS else 1, *charts[2:])
        noisy, pilot = atlas.cut(noisy).reshape(shape), atlas.cut(pilot).reshape(shape)
        sigma = float(sampler.variance.mean().sqrt())
        network = NoiseNetwork(design, shape[1], sigma, sampler.generator("network"))
        is_fused = noisy.device.type in ("cpu", "cuda")
        optimizer = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=is_fused)
        draws, places = sampler.generator("training"), new_generator(sampler.seed, "crops")
        count = max(1, _POOL_VALUES // sampler.observation.pixels.numel())
        clean, refreshes = pilot, {int(share * self.steps) for share in _REFRESHES}
        for step in range(self.steps):
            if step % _POOL_STEPS == 0:
                pool = atlas.cut(sampler.draw(count, draws) - sampler.mean).reshape(shape)
            if step in refreshes:
                # The pilot still holds some of the noise, which the network would learn to leave in.
                clean = pilot.lerp(noisy - network.in_tiles(noisy), _REFRESH_SHARE)
            _take_gradient(network, _crops(clean, design, places, True), _crops(pool, design, places, False))
            progress = step / self.steps  # a short rise, a plateau and a long fall
            share = min(0.1 + progress / 0.05, 1, (1 - progress) / 0.6)
            optimizer.param_groups[0]["lr"] = _LEARNING_RATE * share
            optimizer.step()
        turns = _best_turns(network, *(_crops(each, design, places, False) for each in (clean, pool)))

        def denoise(image: Tensor) -> Tensor:
            images = atlas.cut(image).reshape(shape)
            noise = sum(_turned(network, images, turn) for turn in turns) / len(turns)
            return atlas.join((images - noise).reshape(charts))

        return denoise


def _take_gradient(network: NoiseNetwork, signal: Tensor, noise: Tensor) -> None:
    count, parameters = _CPU_PARTS if signal.is_cpu else 1, list(network.parameters())
    signals, noises = signal.chunk(count), noise.chunk(count)

    @torch.enable_grad()
    def of_part(index: int) -> tuple[Tensor, ...]:
        loss = F.mse_loss(network(signals[index] + noises[index]), noises[index])
        return torch.autograd.grad(loss / (network.sigma**2 * count), parameters)

    gradients = map_parallel(of_part, count, thread_count())
    for parameter, *shares in zip(parameters, *gradients, strict=True):
        # Fused Adam takes it for granted that a gradient is laid out as its parameter is.
        parameter.grad = torch.empty_like(parameter).copy_(sum(shares[1:], shares[0]))
    torch.nn.utils.clip_grad_norm_(parameters, 1.0)


def _turned(network: NoiseNetwork, images: Tensor, quarters: int) -> Tensor:
    return network.in_tiles(images.rot90(quarters, (2, 3))).rot90(-quarters, (2, 3))


def _best_turns(network: NoiseNetwork, signal: Tensor, noise: Tensor) -> tuple[int, ...]:
    """The group whose mean finds this noise best. A series cannot be stood on its end."""
    groups = _TURNS if signal.shape[2] > 1 else _TURNS[:2]
    errors = {turn: _turned(network, signal + noise, turn) - noise for turn in groups[-1]}
    return min(groups, key=lambda turns: float(torch.stack([errors[k] for k in turns]).mean(0).norm()))


def _crops(images: Tensor, design: Design, generator: torch.Generator, turn: bool) -> Tensor:
    """A batch from random places. If `turn`, each is also turned and mirrored at random."""
    width = min(design.crop, *(side for side in images.shape[2:] if side > 1))
    width -= width % design.fold[1]
    height, crops = min(width, images.shape[2]), []
    counts = (len(images), images.shape[2] - height + 1, images.shape[3] - width + 1, 8 if turn else 1)
    picks = (torch.randint(count, (_BATCH,), generator=generator).tolist() for count in counts)
    for index, top, left, way in zip(*picks, strict=True):
        crop = images[index, :, top : top + height, left : left + width].rot90(way % 4 * (height > 1), (1, 2))
        crops.append(crop.flip(2) if way >= 4 else crop)
    return torch.stack(crops)
