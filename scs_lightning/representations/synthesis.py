"""New fields with the statistics of one (Bruna and Mallat, 2019).

The descent starts from a mosaic of the field, and not from white noise, and keeps to its histogram. Both
preserve small shapes on a flat ground, such as those of a sparse contaminant, which φ alone would smear.
"""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..cpu.threads import torch_threads
from ..errors import InputError
from ..errors.checks import instance_of, whole_number
from ..errors.progress import tqdm
from ..fields.arrays import squared
from ..fields.bins import Bins
from ..fields.choice import geometry_named
from ..fields.observation import Observation
from ..fields.polar import Polar
from ..fields.spectral_grid import SpectralGrid
from ..optimising.lbfgs import NoisyLBFGS
from .base import Representation, encoder_for, settled
from .encoder import Encoder, Statistics
from .gradients import default_modes
from .wph import WPH

_TILES, _SMALLEST_TILE, _LARGEST_TILE = 8, 4, 32  # along the short side; pixels
_CANDIDATES = 8  # places for a tile, of which that with the fewest gaps is taken
_MOSAICS, _ROUNDS, _STEPS = 4, 3, 25
_HISTOGRAM = 30.0  # the weight of the mean squared move of the sorted pixels
_JITTER = 1e-4
_JUMP = 0.1  # an image wraps around unless the jump across its edges adds this share to its steps' power


@default_modes()
def synthesise(
    image: Any,
    count: int = 1,
    representation: Representation | None = None,
    seed: int = 0,
    progress: bool = True,
    geometry: str = "plane",
) -> Any:
    """New images with the statistics of `image`, without gaps, stacked on a new first axis.

    Args:
        image: As `y` of `separate`. Its bad pixels are left out.
        count: How many to make.
        representation: By default WPH with `cross`, and periodic unless the image jumps across its edges.
        seed: The same inputs and seed give the same images.
        progress: Whether to show a progress bar.
        geometry: As in `separate`.

    Example:
        >>> scs.synthesise(x[:24, :24], count=2, progress=False).shape
        (2, 24, 24)
    """
    count, seed = whole_number("count", count), whole_number("seed", seed, least=-(2**63))
    observation = Observation.of(image, geometry=geometry_named(geometry))
    if observation.blank.any():
        raise InputError("A channel of the image has no good pixel, and so no statistics. Leave it out.")
    observation = observation.to(observation.style.device or observation.device)
    if representation is None:
        representation = WPH(periodic=_wraps_around(observation), cross=True)
    instance_of("representation", representation, Representation, "WPH()")
    representation = settled(representation, observation)
    whole = replace(observation, good=None)
    target = encoder_for(representation, observation.domain).report(observation.pixels)
    encoder, fields = encoder_for(representation, whole.domain), []
    with torch_threads(1) if encoder.has_own_threads else nullcontext():
        source = _Source(observation, encoder.periodic)
        for index in tqdm(range(count), "synthesising", unit="image", file=sys.stderr, disable=not progress):
            rng = np.random.default_rng([seed % 2**64, index])
            fields.append(whole.give_back(_new_field(source, encoder, target, rng)))
    return torch.stack(fields) if torch.is_tensor(fields[0]) else np.stack(fields)


def _new_field(source: "_Source", encoder: Encoder, target: Statistics, rng: np.random.Generator) -> Tensor:
    weights, goal = encoder.weights(target, torch.zeros_like(source.pixels)), target

    def loss(field: Tensor) -> Tensor:
        return encoder.misfit(field, (), goal, weights) + _HISTOGRAM * source.histogram_error(field)

    with torch.no_grad():
        field = min((x for _ in range(_MOSAICS) for x in source.mosaics(rng)), key=lambda x: float(loss(x)))
    # Equal pixels would be ranked by their place, and the last rows would take the brightest values.
    jitter = torch.from_numpy(rng.standard_normal(field.shape, np.float32)).to(field.device)
    field = field + _JITTER * source.pixels.std((1, 2), keepdim=True) * jitter
    for _ in range(_ROUNDS):
        # The loss may take a short cut to φ, and its goal moves by what that changes.
        short, exact = encoder.of(field), encoder.report(field)
        goal = {key: target[key] + short[key] - exact[key] for key in weights}
        field = _descend(field.contiguous(), loss)
    return field


def _wraps_around(observation: Observation) -> bool:
    """Stricter than `jumps_at_edges`, since a new field would spread even a small jump's power all over."""
    field = observation.fill(observation.pixels[None])[0]
    steps = [
        (field - field.roll(1, axis)).square().movedim(axis, 0) for axis in (1, 2) if field.shape[axis] > 1
    ]
    return all(each.mean() <= (1 + _JUMP) * each[1:].mean() for each in steps)


class _Source:
    def __init__(self, observation: Observation, periodic: bool) -> None:
        self.pixels = pixels = observation.pixels
        good = observation.good
        self._bad = np.zeros(pixels.shape[1:], bool) if good is None else ~good.all(0).cpu().numpy()
        grid = SpectralGrid(observation, periodic)
        shape, has_rows = observation.shape[1:], observation.geometry.has_rows
        self._modes = Polar(shape, observation.device) if has_rows else grid.bins
        spectra = grid.bins.transform(grid.lay(pixels))
        filled = observation.fill(pixels[None])[0]
        self._colour = _amplitude(self._modes.transform(filled), self._modes)
        white = grid.crop(grid.bins.inverse(spectra / _amplitude(spectra, grid.bins)))
        self._both = torch.cat([filled, white])
        ranks = torch.linspace(0, 1, pixels[0].numel(), dtype=torch.float64)
        known = pixels if good is None else [plane[ok] for plane, ok in zip(pixels, good, strict=True)]
        ordered = [plane.flatten().sort().values for plane in known]
        self._values = torch.stack([each[(ranks * (len(each) - 1)).round().long()] for each in ordered])

    def mosaics(self, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Rows of tiles from random places: as they are, and whitened first, which hides the seams."""
        height, width = self._bad.shape
        side = min(height, width, int(np.clip(min(height, width) // _TILES, _SMALLEST_TILE, _LARGEST_TILE)))
        tall, side = (
            (1, int(np.clip(width // _TILES**2, _TILES, _LARGEST_TILE**2))) if height == 1 else (side, side)
        )

        def tile() -> Tensor:
            corners = rng.integers(0, (height - tall + 1, width - side + 1), (_CANDIDATES, 2))
            places = [np.s_[top : top + tall, left : left + side] for top, left in corners]
            down, across = min(places, key=lambda place: self._bad[place].sum())
            return self._both[:, down, across]

        across = range(0, width, side)
        rows = [torch.cat([tile() for _ in across], 2)[..., :width] for _ in range(0, height, tall)]
        tiled = torch.cat([row.roll(int(rng.integers(width)), 2) for row in rows], 1)[:, :height]
        plain, white = tiled.roll(int(rng.integers(height)), 1).chunk(2)
        return plain, self._modes.inverse(self._modes.transform(white) * self._colour)

    def histogram_error(self, field: Tensor) -> Tensor:
        return (field.flatten(1).sort(stable=True).values - self._values).square().mean(1).sum()


def _amplitude(spectra: Tensor, bins: Bins) -> Tensor:
    """One for all channels, so that whitening keeps their relation."""
    power = bins.by_ring(bins.mean(squared(spectra).mean(0)))
    return bins.at_modes(np.log(power + 1e-8 * power.max() + 1e-20) / 2).exp()


def _descend(field: Tensor, loss_of: Callable[[Tensor], Tensor]) -> Tensor:
    optimizer = NoisyLBFGS(field.requires_grad_())
    optimizer.fixed_loss = True

    def closure() -> Tensor:
        optimizer.zero_grad()
        loss = loss_of(field)
        loss.backward()
        return loss.detach()

    for _ in range(_STEPS):
        optimizer.step(closure)
    return field.detach()
