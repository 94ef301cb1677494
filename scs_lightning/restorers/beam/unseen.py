"""Power at the scales that the beam wipes out. y does not show it, so it is a guess, in shape and in size."""

import numpy as np
import torch
from torch import Tensor

from ...fields.arrays import squared
from ..texture import structure_of
from .deconvolution import Deconvolution

_STRUCTURE_BLUR, _LEAST_STRUCTURE = 2.0, 0.01  # pixels; of its mean
_COHERENT = 0.9  # the share of a coherent guess's power that is in harmonics


def with_unseen(
    seen: Tensor, picture: Tensor, modes: Deconvolution, logarithms: list[np.ndarray], source: Tensor
) -> Tensor:
    """`seen` has the power of GH x. It gets the rest of a spectrum, which is given by each plane's bins.

    The rest is the unseen part of `picture`, as far as that goes, and then the spectra of `source`.
    """
    bins, lacking = modes.bins, (1 - modes.window.square()).clamp_min(0)
    wanted = lacking * modes.at_modes(logarithms)
    whole, changes = seen + modes.unseen(picture), []
    gained = squared(modes.transform(whole)) - squared(modes.transform(seen))
    for target, has, extra in zip(wanted, gained, source, strict=True):
        share = (1 - bins.mean(has).clip(0) / bins.mean(target).clip(1e-60)).clip(0)
        flat = extra * bins.at_modes(-0.5 * np.log(bins.mean(squared(extra)) + 1e-30)).exp()
        changes.append(flat * (target * bins.at_modes(share) / modes.cover).sqrt())
    return whole + modes.picture_of(torch.stack(changes))


def even_detail(picture: Tensor, modes: Deconvolution, generator: torch.Generator) -> Tensor:
    return modes.bins.transform(modes.white(generator))


def random_detail(picture: Tensor, modes: Deconvolution, generator: torch.Generator) -> Tensor:
    """The spectra of white noise that is strong where the picture has structure."""
    structure = structure_of(modes.transform(picture), modes, _STRUCTURE_BLUR)
    return modes.bins.transform(
        modes.white(generator) * (structure + structure.median().clamp_max(_LEAST_STRUCTURE)).sqrt()
    )


def coherent_detail(picture: Tensor, modes: Deconvolution, generator: torch.Generator) -> Tensor:
    """Mostly the harmonics of the picture's finest detail, as sharper edges and peaks would have them."""
    bins = modes.bins
    finest = bins.inverse(modes.transform(picture) * modes.window * bins.frequency.square())
    harmonics = bins.transform((finest / finest.abs().amax((1, 2), keepdim=True).clamp_min(1e-30)) ** 3)
    parts = harmonics, random_detail(picture, modes, generator)
    levels = ([np.log(bins.by_ring(bins.mean(squared(plane))) + 1e-30) for plane in each] for each in parts)
    coherent, random = (
        each * modes.at_modes(level).rsqrt() for each, level in zip(parts, levels, strict=True)
    )
    return _COHERENT**0.5 * coherent + (1 - _COHERENT) ** 0.5 * random
