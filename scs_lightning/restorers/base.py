"""The contract of a restorer: a denoiser that is fitted to one problem, and then applied."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ..cpu.threads import torch_threads
from ..fields.observation import Observation
from ..noise.sampler import Sampler
from .modes import Modes

Denoise = Callable[[Tensor], Tensor]
"""From a noisy (C, H, W), which has no holes and whose noise has no mean, to the estimate of its signal."""

_SPARSE = 0.5  # the share of good pixels about one, under which the holes' fill shapes what a restorer sees
_ALONE = 0.08, 0.2  # the same share for a pixel that has only itself, and for one that has a few neighbours


class Restorer(ABC):
    """Estimates x from y = x + ε with the least squared error. A subclass defines `fit`.

    All images are (C, H, W) on the standardised scale. The pilot is the x̂ of Algorithm 1, which has the
    signal's statistics but is no good picture of it.
    """

    needs_pilot = True
    fills_holes = False  # whether it ignores what `noisy` holds at the bad pixels

    def prepare(self, device: torch.device) -> None:  # noqa: B027 - most need nothing
        """Starts any work that can go on while the pilot is made."""

    @abstractmethod
    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        """A denoiser for images like `noisy`, under the sampler's noise. `modes` has the spectra of both."""

    def restore(self, pilot: Tensor, sampler: Sampler, modes: Modes) -> Tensor:
        """Fits a denoiser to the sampler's observation, and applies it. Bad pixels come back as zero."""
        return applied(
            lambda own, noisy: self.fit(own, noisy, sampler, modes), pilot, sampler, self.fills_holes
        )


@torch_threads(1)  # the restorers spread their own work over the cores
def applied(
    fit: Callable[[Tensor, Tensor], Denoise], pilot: Tensor, sampler: Sampler, fills_holes: bool = False
) -> Tensor:
    """`Restorer.restore`, for any function from the pilot and y to a denoiser."""
    observation = sampler.observation
    noisy, good = observation.pixels - sampler.mean, observation.good
    is_filled = good is not None and not fills_holes
    if good is not None and is_filled:
        # A hole becomes a smooth patch with noise of its own: a quiet one would be trusted too much.
        pilot = observation.fill(pilot[None])[0]
        added = sampler.draw(1, sampler.generator("holes"))[0] - sampler.mean
        noisy = noisy.where(good, pilot + added)
    restored = fit(pilot, noisy)(noisy)
    if sampler.model.beam is not None:  # no pixel then stays as it is, however exact or lone
        return restored
    if is_filled:
        restored = _sparing_lone_pixels(restored, noisy, added, observation)
    level = sampler.variance[:, None, None] * (1 if sampler.unevenness is None else sampler.unevenness)
    restored = restored.where(level > 0, noisy)
    restored = restored[:1].expand_as(restored) if sampler.tied else restored
    return restored if good is None else restored * good


def _sparing_lone_pixels(restored: Tensor, noisy: Tensor, added: Tensor, observation: Observation) -> Tensor:
    """A good pixel among smooth holes stands out as noise does, and its signal would be taken for that.

    Of what was removed, the best share to remove is E[removed × ε] / E[removed²]. The holes show the first,
    since the noise that was `added` to them is known. A pixel with no neighbour stays as it is.
    """
    assert observation.good is not None
    good, removed = observation.good, noisy - restored
    cover = observation.geometry.blur(good.float().cpu().numpy())
    is_sparse, company = (
        observation.tensor(cover) < _SPARSE,
        observation.tensor(np.interp(cover, _ALONE, (0, 1))),
    )
    noise, whole = (
        values.where(is_sparse & where, torch.nan).nanmean((1, 2), keepdim=True)
        for values, where in ((removed * added, ~good), (removed.square(), good))
    )
    return restored.where(~is_sparse, noisy - (noise / whole).nan_to_num(1).clamp(0, 1) * company * removed)
