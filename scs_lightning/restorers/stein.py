"""How far a change to a picture lowers its error, from y alone (Stein, 1981; Ramani, Blu and Unser, 2008).

For a change d(y) to a picture b, the best share is ⟨x − b, d⟩ / ‖d‖², and x = y − ε. The unknown ⟨ε, d⟩ is
measured by adding more noise to y, and seeing how far d follows that.
"""

import torch
from torch import Tensor

from ..noise.sampler import Sampler
from .base import Denoise

WORSE = 0.5  # if the best share of a change is less, all of it raises the error
# Of a Gaussian noise. At 0.25 a restorer already meets a stronger noise, and at 0.03 its rounding shows.
_NUDGE = 0.1
_SPARSE = 3.5  # a kurtosis, where a Gaussian has 3
_VALUES, _MOST_DRAWS = 2**15, 4  # a small image needs several draws


def share_that_helps(
    change_of: Denoise, noisy: Tensor, picture: Tensor, change: Tensor, sampler: Sampler
) -> float:
    """`change` is `change_of(noisy)`. A sparse noise is added whole, since a faint copy is another noise."""
    good, nudge = sampler.observation.good, 1.0 if _is_sparse(sampler) else _NUDGE
    weights = (sampler.variance > 0)[:, None, None] / sampler.variance[:, None, None].clamp_min(1e-30)
    weights = weights if good is None else weights * good
    count, generator = min(-(-_VALUES // noisy.numel()), _MOST_DRAWS), sampler.generator("stein")
    followed = torch.zeros_like(noisy)
    for _ in range(count):
        noise = sampler.draw(1, generator)[0] - sampler.mean
        followed += noise * (change_of(noisy + nudge * noise) - change) / (nudge * count)
    size = float((weights * change.square()).sum())
    return float((weights * ((noisy - picture) * change - followed)).sum()) / size if size else 1.0


def error_left(denoise: Denoise, noisy: Tensor, picture: Tensor, sampler: Sampler) -> float:
    """The mean squared error of `picture`, over that of y.

    Under a sparse noise Stein's estimate may fall short, even of zero. It is then raised to the error that
    the denoiser makes on its own picture under fresh noise.
    """
    change, good, live = picture - noisy, sampler.observation.good, sampler.variance > 0
    share = share_that_helps(lambda y: denoise(y) - y, noisy, noisy, change, sampler)

    def size(field: Tensor) -> float:
        squares = (field.square() / sampler.variance[:, None, None])[live]
        return float((squares if good is None else squares[good[live]]).mean())

    error = 1 + size(change) * (1 - 2 * share)
    if not _is_sparse(sampler):
        return error
    noise = sampler.draw(1, sampler.generator("stein"))[0] - sampler.mean
    return max(error, size(denoise(picture + noise) - picture))


def _is_sparse(sampler: Sampler) -> bool:
    if sampler.covariance is not None:
        return False
    noise = (sampler.draw(1, sampler.generator("stein"))[0] - sampler.mean)[sampler.variance > 0]
    squares = noise.square().flatten(1)
    return not (squares.square().mean(1) < _SPARSE * squares.mean(1).square()).all()
