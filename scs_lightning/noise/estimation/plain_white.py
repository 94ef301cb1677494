"""A quick look for the commonest noise: white, even, and alike in independent channels.

It takes a twentieth of the full estimate's time, and gives no answer unless all of that is plain to see.
The image is cut into blocks under the cosine transform. Under such a noise, the flattest blocks have one
power in every colour, at every fine frequency, at every brightness and in every quarter of the image.
"""

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor

from ...fields.observation import Observation
from ..gaussian_model import GaussianModel
from .evidence import Evidence

_SIDE, _FEWEST_BLOCKS = 8, 128
_ORDER = torch.arange(_SIDE)[:, None].add(torch.arange(_SIDE)).flatten()  # of each coefficient
_COARSE, _FINE, _FINEST = (_ORDER > 0) & (_ORDER < 4), _ORDER >= 6, _ORDER >= _SIDE
_FLATTEST = 0.3  # the share of the blocks. They are chosen by coarse detail, which leaves the fine unbiased.
_LEEWAY, _ERRORS = 0.1, 4.0  # the logarithm of a power may be off by this, and by so many standard errors
_LEEWAY_OF_BRIGHTNESS = 0.4  # a photograph is seldom quite flat
_IMPULSE = 3.0  # times the noise: a block with so much of the finest detail, and no more of the coarse
_CLEAR = 2.0  # times σ: a block whose mean is nearer to a limit has lost noise to clipping
_ERROR_OF_THE_LEVEL = 0.05


def plainly_white(observation: Observation) -> GaussianModel | None:
    """Of a grey or a colour image without gaps or repeats."""
    channels, height, width = observation.shape
    is_whole = observation.good is None and observation.exposures is None and not observation.constant.any()
    if not (is_whole and channels in (1, 3)) or (height // _SIDE) * (width // _SIDE) < _FEWEST_BLOCKS:
        return None
    unit, piles = observation.scale.max(), Evidence(observation, np.arange(channels)).piles
    gains = observation.tensor(observation.scale / unit)
    pixels = (observation.pixels * gains).unfold(1, _SIDE, _SIDE).unfold(2, _SIDE, _SIDE).flatten(3)
    blocks = _Blocks(pixels, *(observation.tensor(each) * gains for each in (piles.low, piles.high)))
    if blocks.counts.sum() < _FEWEST_BLOCKS or not blocks.are_white():
        return None
    is_clipped = np.isfinite(piles.low).any() or np.isfinite(piles.high).any()
    clipping = piles.in_units(observation.offset, observation.scale) if is_clipped else None
    level = np.full((channels, 1, 1), unit * blocks.variance**0.5)
    return GaussianModel(level, clipping=clipping, uncertainty=_ERROR_OF_THE_LEVEL)


class _Blocks:
    """From pixels of (C, rows, columns, 64), and the limits that they were clipped at."""

    def __init__(self, pixels: Tensor, low: Tensor, high: Tensor) -> None:
        means, modes = pixels.mean(3), pixels @ torch.kron(_cosines(_SIDE), _cosines(_SIDE))
        self.by_channel, self.brightness = modes.square(), means.mean(0)
        self.by_hue = torch.tensordot(_cosines(len(pixels)).T, modes, 1).square()  # the brightness is first
        # Texture is mostly in the brightness. So any differences between colours give the level.
        self.quietest = self.by_hue[min(1, len(pixels) - 1) :]
        self.coarse = self.by_hue[..., _COARSE].mean((0, 3))
        self.finest = self.quietest[..., _FINEST].mean((0, 3))
        self.counts = (torch.minimum(means - low, high - means) > _CLEAR * self.finest.median().sqrt()).all(0)
        self.flat = self._flattest(self.counts)
        self.variance = float(self.finest[self.flat].mean())

    def are_white(self) -> bool:
        channels = self.by_channel[:, self.flat][..., _FINEST].flatten(1)
        brightness, parts = self.by_hue[0, self.flat], map(self._flattest, self._parts())
        is_spiky = self.quietest[..., _COARSE].mean((0, 3)) < 2 * self.finest
        return (
            self._are_noise(channels * self.variance / channels.mean(), _LEEWAY)
            and self._are_noise(self.quietest[:, self.flat][..., _FINE].mT, 2 * _LEEWAY)
            and self._are_noise(brightness[:, _FINE].T, 2 * _LEEWAY_OF_BRIGHTNESS)
            and self._are_noise(brightness[:, _FINEST].flatten(), _LEEWAY_OF_BRIGHTNESS)
            and all(
                self._are_noise(self.quietest[:, part][..., _FINEST].flatten(), _LEEWAY) for part in parts
            )
            and not (is_spiky & (self.finest > _IMPULSE * self.variance)).any()
        )

    def _are_noise(self, powers: Tensor, leeway: float) -> bool:
        """Whether each mean over the last axis is the noise's variance."""
        count, misses = powers.shape[-1], (powers.mean(-1) / self.variance).log().abs()
        return not count or bool((misses < leeway + _ERRORS * (2 / count) ** 0.5).all())

    def _flattest(self, among: Tensor) -> Tensor:
        return among & (self.coarse <= self.coarse[among].quantile(_FLATTEST)) if among.any() else among

    def _parts(self) -> list[Tensor]:
        """The darkest blocks, the brightest, and the quarters."""
        dark, bright = self.brightness[self.counts].quantile(torch.tensor([0.25, 0.75]))
        rows, columns = (torch.arange(length) < length // 2 for length in self.counts.shape)
        quarters = [down[:, None] & across for down in (rows, ~rows) for across in (columns, ~columns)]
        return [
            self.counts & part for part in (self.brightness <= dark, self.brightness >= bright, *quarters)
        ]


def _cosines(length: int) -> Tensor:
    """The transform's vectors, as columns."""
    return torch.from_numpy(dct(np.eye(length), norm="ortho")).float()
