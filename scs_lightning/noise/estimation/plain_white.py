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
from ..clipping import Clipping
from ..gaussian_model import GaussianModel
from .evidence import Evidence

_SIDE, _FEWEST_BLOCKS = 8, 128
_ORDER = torch.arange(_SIDE)[:, None].add(torch.arange(_SIDE)).flatten()  # of each coefficient
_COARSE, _FINE, _FINEST = (_ORDER > 0) & (_ORDER < 4), _ORDER >= 6, _ORDER >= _SIDE
_FLATTEST = (
    0.3  # the share of the blocks; they are chosen by coarse detail, which the noise's fine is free of
)
_LEEWAY, _ERRORS = 0.1, 4.0  # a power may be off by this share, and by so many standard errors
_LEEWAY_OF_BRIGHTNESS = 0.8  # a photograph is seldom quite flat
_IMPULSE = 3.0  # times the noise: a block with so much of the finest detail, and no more of the coarse
_CLEAR = 2.0  # times σ: a block whose mean is nearer to a limit has lost noise to clipping
_ERROR_OF_THE_LEVEL = 0.05


def plainly_white(observation: Observation) -> GaussianModel | None:
    """Of a flat image without gaps or repeats."""
    channels, height, width = observation.shape
    is_plain = (
        channels in (1, 3)
        and observation.good is None
        and observation.exposures is None
        and not observation.constant.any()
    )
    if not is_plain or (height // _SIDE) * (width // _SIDE) < _FEWEST_BLOCKS:
        return None
    unit, piles = observation.scale.max(), Evidence(observation, np.arange(channels)).piles
    gains = observation.tensor(observation.scale / unit)
    blocks = (observation.pixels * gains).unfold(1, _SIDE, _SIDE).unfold(2, _SIDE, _SIDE).flatten(3)
    means = blocks.mean(3)
    across_colours, along_a_side = (
        torch.from_numpy(dct(np.eye(n), norm="ortho")).float() for n in (channels, _SIDE)
    )
    modes = blocks @ torch.kron(along_a_side, along_a_side)
    powers = torch.tensordot(across_colours.T, modes, 1).square()
    # Texture is mostly in the brightness. So any differences between colours give the level.
    quietest = powers[min(1, channels - 1) :]
    coarse, finest = powers[..., _COARSE].mean((0, 3)), quietest[..., _FINEST].mean((0, 3))
    low, high = (observation.tensor(each) * gains for each in (piles.low, piles.high))
    counts = (torch.minimum(means - low, high - means) > _CLEAR * finest.median().sqrt()).all(0)
    if counts.sum() < _FEWEST_BLOCKS:
        return None

    def flattest(among: Tensor) -> Tensor:
        return among & (coarse <= coarse[among].quantile(_FLATTEST)) if among.any() else among

    variance = float(finest[flat := flattest(counts)].mean())

    def is_the_noise(power: Tensor, values: int, leeway: float = _LEEWAY) -> bool:
        return not values or bool(
            ((power / variance).log().abs() < leeway + _ERRORS * (2 / values) ** 0.5).all()
        )

    by_mode, each_block = powers[:, flat].mean(1), len(quietest) * int(_FINEST.sum())
    own, parts = (
        by_mode[-len(quietest) :],
        [flattest(counts & part) for part in _parts(means.mean(0), counts)],
    )
    by_channel = modes[:, flat][..., _FINEST].square().mean((1, 2))
    if not (
        is_the_noise(by_channel * variance / by_channel.mean(), int(flat.sum() * _FINEST.sum()))
        and is_the_noise(own[:, _FINE], int(flat.sum()), 2 * _LEEWAY)
        and is_the_noise(by_mode[0, _FINE], int(flat.sum()), _LEEWAY_OF_BRIGHTNESS)
        and is_the_noise(
            by_mode[0, _FINEST].mean(), int(flat.sum() * _FINEST.sum()), _LEEWAY_OF_BRIGHTNESS / 2
        )
        and all(is_the_noise(finest[part].mean(), int(part.sum()) * each_block) for part in parts)
        and not ((finest > _IMPULSE * variance) & (quietest[..., _COARSE].mean((0, 3)) < 2 * finest)).any()
    ):
        return None
    is_clipped = np.isfinite(piles.low).any() or np.isfinite(piles.high).any()
    clipping: Clipping | None = piles.in_units(observation.offset, observation.scale) if is_clipped else None
    level = np.full((channels, 1, 1), unit * variance**0.5)
    return GaussianModel(level, clipping=clipping, uncertainty=_ERROR_OF_THE_LEVEL)


def _parts(brightness: Tensor, counts: Tensor) -> list[Tensor]:
    """The darkest blocks, the brightest, and the quarters."""
    dark, bright = brightness[counts].quantile(torch.tensor([0.25, 0.75]))
    rows, columns = (torch.arange(length) < length // 2 for length in brightness.shape)
    quarters = [down[:, None] & across for down in (rows, ~rows) for across in (columns, ~columns)]
    return [brightness <= dark, brightness >= bright, *quarters]
