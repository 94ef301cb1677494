"""Which restorer serves a noise, on a surface and on a line."""

from torch import Tensor

from ..cpu.ahead import compile_ahead
from ..cpu.choice import has_kernels
from ..fields.arrays import squared
from ..noise.sampler import Sampler
from .base import restore
from .gaussian import PatchRestorer
from .modes import Modes
from .network import NetworkRestorer
from .patches import tuned
from .series.restorer import SeriesRestorer
from .wiener import lean_to_wiener, with_observed_mean, without_chance_modes, without_leak

_SPIKY = 3.0  # the excess kurtosis of a noise, or of its steps
_VALUES, _MOST_DRAWS = 2**17, 32


def needs_stand_in(sampler: Sampler) -> bool:
    """Whether the restorer learns anything from the x̂ of Algorithm 1."""
    return sampler.observation.geometry.dimensions == 2 or _is_spiky(sampler)


def prepare(sampler: Sampler) -> None:
    """On a first run, the patches' kernels are compiled while the separation goes on."""
    if sampler.covariance is not None and has_kernels(sampler.observation.device):
        compile_ahead(tuned.rehearse, tuned.regress_groups)


def pictures(
    stand_in: Tensor, modes: Modes, sampler: Sampler, passes: int, training_steps: int
) -> tuple[Tensor, Tensor]:
    """The picture of least error, and the one to give texture: that is the less Gaussian, as the truth is."""
    if not needs_stand_in(sampler):
        picture = restore(SeriesRestorer(), stand_in, sampler)
    elif sampler.covariance is None:
        picture = restore(NetworkRestorer(training_steps), stand_in, sampler)
    else:
        restorer = PatchRestorer(passes, modes.sign_of_u)
        picture = restore(restorer, without_chance_modes(stand_in, modes), sampler)
    if sampler.covariance is None:
        return picture, picture
    picture = without_leak(with_observed_mean(picture, modes), modes)
    return lean_to_wiener(picture, modes), picture


def _is_spiky(sampler: Sampler) -> bool:
    """Clicks and pulses, which a filter that knows only their spectrum would take for the signal."""
    if sampler.covariance is not None:
        return False
    count = min(max(1, _VALUES // sampler.observation.shape[-1]), _MOST_DRAWS)
    draws = (sampler.draw(count, sampler.generator("spikes")) - sampler.mean)[:, sampler.variance > 0]
    # The median over the draws: one stray spike in a bank does not make a noise of clicks.
    powers = (squared(each - each.mean(-1, keepdim=True)) for each in (draws, draws.diff()))
    kurtoses = (power.square().mean(-1) / power.mean(-1).square().clamp_min(1e-30) - 3 for power in powers)
    return any(bool((kurtosis.median(0).values > _SPIKY).any()) for kurtosis in kurtoses)
