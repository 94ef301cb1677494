"""The one place where the kind of noise decides how `Refined` goes about its work.

| Noise                                      | On a plane or a sphere | On a line        |
| Gaussian or Poisson: it has a closed form  | `PatchRestorer`        | `SeriesRestorer` |
| Known by its samples alone                 | `NetworkRestorer`      | `SeriesRestorer` |
| The same, and made of clicks               | `NetworkRestorer`      | `NetworkRestorer` |

Under a noise that is described in E and B, `PatchRestorer` works on the maps of those (`InEAndB`).
Under a steep one, it works on a whitened y (`SteepRestorer`).
In a sum, the network takes out only the parts that need it.
A user's own denoiser takes the place of any of them. A trained one is blended with it.

Behind a beam it is `PlugAndPlay`, or `SharpenedSeries` on a line. They take any noise as Gaussian, so the
network first takes out a sparse one.
"""

from typing import NamedTuple

from ..fields.arrays import squared
from ..noise.sampler import Sampler
from .base import Restorer
from .beam.after_denoising import AfterDenoising
from .beam.plug_and_play import PlugAndPlay
from .beam.sharpened import SharpenedSeries
from .e_and_b import InEAndB
from .external import Denoiser, ExternalRestorer
from .in_turn import InTurn
from .modes import is_in_e_and_b
from .network_restorer import NetworkRestorer
from .patch_restorer import PatchRestorer
from .series.restorer import SeriesRestorer
from .steep import SteepRestorer, is_steep
from .trained.blend import Blend
from .trained.denoiser import TrainedDenoiser, check_geometry

MOST_KURTOSIS = 1.0  # the excess of a noise whose residual still serves as texture
_CLICKS = 3.0  # an excess kurtosis, that of Laplace's distribution: a seismometer's background has less
_VALUES, _MOST_DRAWS = 2**17, 32  # enough to measure that kurtosis to a few per cent


class Plan(NamedTuple):
    """The restorer, and the settings of the other stages that suit it.

    Attributes:
        samples: The default for each step of the separation.
        steps: The default for the separation.
        correction_steps: The default for the correction.
        steps_on_one_batch: A separation that is no longer than this draws its noise only once.
        leans_to_wiener: Whether Wiener's filter may improve on the restorer.
        most_kurtosis: If the noise has more, its shapes would show in a texture made from the residual.
            None for a noise that is known to have none.
        shrinks_correction: Whether the correction leaves in a misfit that the noise's spread explains.
        trusts_picture: Whether the error bars then leave that misfit out too.
        shares_by_region: Whether the texture's power is shared out as y shows it in each region.
    """

    restorer: Restorer
    # The defaults are for a noise that is known by its samples alone. A network is trained on the pilot,
    # which must be good. It removes sparse noise almost pixel by pixel, which a full correction would undo.
    samples: int = 8
    steps: int = 20
    correction_steps: int = 10
    steps_on_one_batch: int = 0
    leans_to_wiener: bool = False
    most_kurtosis: float | None = MOST_KURTOSIS
    shrinks_correction: bool = True
    shares_by_region: bool = True
    trusts_picture: bool = True


def choose_plan(sampler: Sampler, passes: int, training_steps: int, denoiser: Denoiser | None) -> Plan:
    is_series = sampler.observation.geometry.dimensions == 1
    closed_form: Restorer = SeriesRestorer(has_closed_form=True) if is_series else PatchRestorer(passes)
    sampled, gaussian = sampler.by_kind()
    if gaussian is not None and is_in_e_and_b(gaussian):
        closed_form = InEAndB(closed_form)
    elif gaussian is not None and not is_series and is_steep(gaussian):
        closed_form = SteepRestorer(PatchRestorer(passes))
    if sampled is None:
        # Patches need only a rough pilot: the defaults' longer counts would gain just 0.02 dB.
        plan = Plan(closed_form, samples=2, steps=7, correction_steps=7, steps_on_one_batch=10)
        plan = plan._replace(
            leans_to_wiener=not isinstance(closed_form, SteepRestorer),
            most_kurtosis=None,
            shrinks_correction=False,
        )
    elif is_series and denoiser is None and not _has_clicks(sampled):
        plan = Plan(SeriesRestorer(has_closed_form=False))
    else:
        network = NetworkRestorer(training_steps)
        plan = Plan(InTurn(network, closed_form) if gaussian and gaussian.variance.any() else network)
    if is_in_e_and_b(sampler):
        # The restorer holds Wiener's filter. The statistics of Q and U scatter with E, far more than B may.
        plan = plan._replace(leans_to_wiener=False, shrinks_correction=True, trusts_picture=False)
        # What a sky's transform turns from E into B is uneven, and would pass for the signal's regions.
        plan = plan._replace(shares_by_region=sampler.observation.geometry.has_rows)
    if isinstance(denoiser, TrainedDenoiser):
        check_geometry(sampler.observation.geometry)
        plan = plan._replace(restorer=Blend(denoiser, plan.restorer))
    elif denoiser is not None:
        plan = plan._replace(restorer=ExternalRestorer(denoiser), leans_to_wiener=False)
    if sampler.model.beam is None:
        return plan
    deblurring = SharpenedSeries() if is_series else PlugAndPlay(passes)
    if denoiser is not None:
        return plan._replace(restorer=AfterDenoising(plan.restorer, deblurring))
    if sampled is not None and _has_clicks(sampled):
        return plan._replace(restorer=AfterDenoising(NetworkRestorer(training_steps), deblurring))
    is_plain = not is_in_e_and_b(sampler)
    return plan._replace(restorer=deblurring, leans_to_wiener=is_plain, shrinks_correction=not is_plain)


def _has_clicks(sampler: Sampler) -> bool:
    """Clicks and pulses, which a filter that knows only their spectrum would take for the signal."""
    count = min(max(1, _VALUES // sampler.observed[0].numel()), _MOST_DRAWS)
    draws = (sampler.draw(count, sampler.generator("spikes")) - sampler.mean)[
        :, sampler.variance > 0
    ].flatten(2)
    # The median over the draws: one stray spike in a bank does not make a noise of clicks.
    powers = (squared(each - each.mean(-1, keepdim=True)) for each in (draws, draws.diff()))
    kurtoses = (power.square().mean(-1) / power.mean(-1).square().clamp_min(1e-30) - 3 for power in powers)
    return any(bool((kurtosis.median(0).values > _CLICKS).any()) for kurtosis in kurtoses)
