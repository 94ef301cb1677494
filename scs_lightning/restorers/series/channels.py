"""Turns the channels of a series so that what they share is restored once, with the noise of their mean."""

import torch
from torch import Tensor

from .frames import SYMLET, Undecimated, running_mean

_DEPTH = 6  # octaves that decide
_MOST_CHANNELS, _MOST_SAMPLES = 32, 2**16
_CLEARLY = 0.02  # nats for each sample of each channel, which chance does not give
_ORDER, _MORE_NOISE = 6, 1.3  # of a difference; a ratio of powers
_FAINTEST = 1e-6  # of the strongest noise's variance: its covariance may be singular


def shared_axes(noisy: Tensor, draw: Tensor) -> Tensor:
    """Rows that turn (C, T) into series with independent noise, given a draw of that noise.

    They are the principal axes of the signal in units of the noise. Channels whose transients have nothing
    to do with each other would only be mixed by that, so it must make them clearly sparser, or they stay.
    """
    unturned, stride = torch.eye(len(noisy)).to(noisy), 1 + noisy.shape[1] // _MOST_SAMPLES
    if not 1 < len(noisy) <= _MOST_CHANNELS:
        return unturned
    frame = Undecimated(SYMLET, min(_DEPTH, noisy.shape[1].bit_length() - 3))
    bands, noise = (frame.analyse(each)[:, :-1, ::stride].double().cpu() for each in (noisy, draw))
    # Each octave in units of its noise, so that a steep background does not decide alone.
    shares = 0.5 ** torch.arange(1, bands.shape[1] + 1)
    unit = (noise.square().mean(2) / noise.square().mean((1, 2))[:, None]).mean(0).sqrt().clamp_min(1e-6)
    bands, noise = bands / unit[:, None], noise / unit[:, None]
    variances, directions = torch.linalg.eigh(torch.einsum("abt,cbt,b->ac", noise, noise, shares.double()))
    whitening = (directions / variances.clamp_min(_FAINTEST * variances.max()).sqrt()).T
    white = torch.tensordot(whitening, bands, 1)
    axes = (
        torch.linalg.eigh(torch.einsum("abt,cbt,b->ac", white, white, shares.double())).eigenvectors.flip(1).T
    )
    axes = axes @ whitening

    def cost(rows: Tensor) -> float:
        """Less the likelihood of Gaussian coefficients, each with the variance of those about it."""
        squares = torch.tensordot(rows, bands, 1).square()
        local = [
            running_mean(band, max(2, 4 * 2**level // stride)) for level, band in enumerate(squares.unbind(1))
        ]
        logarithms = torch.stack(local).clamp_min(1e-12 * squares.mean()).log().mean(2).sum(1)
        return float(logarithms @ shares.double() / shares.sum() / 2 - torch.linalg.slogdet(rows).logabsdet)

    def finest(rows: Tensor) -> float:
        """The most that any row has over its noise, at the highest frequencies and at most times."""
        own, given = (
            (rows @ each.diff(_ORDER).double().cpu()).square().median(1).values for each in (noisy, draw)
        )
        return float((own / given.clamp_min(1e-30)).max())

    is_better = cost(axes) < cost(unturned.double().cpu()) - _CLEARLY * len(noisy)
    # The channels may share more noise than was said, which would gather on one axis and pass for signal.
    is_better = is_better and finest(axes) < _MORE_NOISE * max(1, finest(unturned.double().cpu()))
    return (axes / axes.norm(dim=1, keepdim=True)).to(noisy) if is_better else unturned
