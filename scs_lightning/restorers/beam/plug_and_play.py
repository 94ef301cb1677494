"""The picture behind a beam, by half-quadratic splitting with the patches as its prior.

It is the plug-and-play scheme of Venkatakrishnan, Bouman and Wohlberg (2013). From Wiener's estimate, two
steps take turns. The first fits y, as far as a prior of variance τ about the present picture allows. The
second takes a white noise out of the result by ridge regression, which sharpens edges and peaks with scales
that the beam wiped out. Both strengths follow the mean squared error of Wiener's estimate.

The numbers were tuned for PSNR on six photographs, dust and large-scale structure, under seven blurs.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...noise.sampler import Sampler
from ..base import Denoise, Restorer
from ..modes import Modes
from ..patch_restorer import compile_patches
from ..patches.groups import Groups
from ..patches.tiles import Grouping, Ridge
from .deconvolution import Deconvolution

_PRIOR, _PENALTY = 1.7, 0.6  # τ, and the variance that the patches take out, over Wiener's squared error
_FALL = 2.0  # the first turn has both so much larger
_MOMENTUM = 0.85
_SIDE, _MEMBERS, _STRIDE = 6, 32, 4
_TURNS_OF_A_GROUPING, _AVERAGED = 4, 3  # the picture is the mean of the last turns
_COMPLETING_STEPS = 3
# Parts outshine the field if its mean detail is so many times the most that nine tenths of it have.
_OUTSHINING, _FAINT_SHARE, _BRIGHT = 3.0, 0.9, 3.0
_SOURCE_BLUR, _ROUNDING, _MOST_LAYERS = 1.5, 1e-6, 3
_QUIETEST = 0.4  # of the noise's mean variance: an exact pixel is blurred all the same
_FLATTENING = 0.3  # the power of a steep noise's spectrum that is divided out; a half would whiten it


@dataclass(frozen=True)
class PlugAndPlay(Restorer):
    """It takes 2 × `passes` + 2 turns."""

    passes: int
    needs_pilot = False

    def prepare(self, device: torch.device) -> None:
        compile_patches(device)

    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        assert isinstance(modes, Deconvolution)
        return lambda _: self._picture(modes, _MOST_LAYERS)

    def _picture(self, modes: Deconvolution, layers: int) -> Tensor:
        """A few bright sources would set the strengths everywhere. So the rest is done again without them."""
        picture = modes.signal_of(self._spectra(modes))
        if layers == 1 or (bright := _few_bright_parts(modes)) is None:
            return picture
        ignored = (bright > 0.5) if modes.ignored is None else (bright > 0.5) | modes.ignored
        rest = self._picture(Deconvolution(modes.sampler, modes.beam, ignored), layers - 1)
        return rest.lerp(picture, (4 * bright - 1).clamp(0, 1))

    def _spectra(self, modes: Deconvolution) -> Tensor:
        bins, transfer, flattening = modes.bins, modes.transfer, _flattening(modes)
        error = bins.average(modes.error * flattening.square())[:, None, None] / flattening.square()
        y, turns, patches = modes.completed, 2 * self.passes + 2, _Patches(modes)
        estimates = [modes.exact_modes(y) * modes.wiener] * 2
        for turn in range(turns):
            strength, last = _FALL ** (1 - turn / (turns - 1)), estimates[-1]
            prior, guess = strength * _PRIOR * error, last + _MOMENTUM * (last - estimates[-2])
            power = modes.power_under(prior)
            blurred = modes.from_modes(transfer * guess)
            y = blurred + modes.complete(y - blurred, power, _COMPLETING_STEPS)
            fitted = guess + transfer.conj() * prior / power * modes.to_modes(y - blurred)
            sigma = (strength * _PENALTY * error).sqrt()
            restored = patches.restored(modes.planes_of(fitted / sigma), modes.planes_of(last / sigma), turn)
            estimates = [*estimates[1 - _AVERAGED :], modes.spectra_of(restored) * sigma]
        return torch.stack(estimates).mean(0)


def _few_bright_parts(modes: Deconvolution) -> Tensor | None:
    """(1, H, W), from zero outside them to one inside. None unless they hold nearly all the fine detail."""
    bins, known = modes.bins, modes.crop(modes.real)
    gains = modes.wiener * modes.transfer * bins.frequency.square()
    detail = bins.inverse(modes.exact_modes(modes.completed) * gains).square().sum(0, keepdim=True)
    power = bins.blur(detail * modes.real, _SOURCE_BLUR)
    values = modes.crop(power)[0][known].sort().values
    usual = values[int(_FAINT_SHARE * len(values))].clamp_min(_ROUNDING * values[-1])
    if values.mean() < _OUTSHINING * usual:
        return None
    return modes.crop(bins.blur((power > _BRIGHT * usual).float(), _SOURCE_BLUR))


def _flattening(modes: Deconvolution) -> Tensor:
    """Patches take the noise as white, so they see the field with the strongest modes of the noise damped."""
    shown, logarithm = modes.window, modes.noise.log()
    usual = modes.bins.average(shown * logarithm) / modes.bins.average(shown)
    return torch.exp(-_FLATTENING * (logarithm - usual[:, None, None]).clamp_min(0))


class _Patches:
    """One pass of ridge regression on the grid of the modes, under a noise of variance one."""

    def __init__(self, modes: Deconvolution) -> None:
        self._atlas = modes.sampler.observation.geometry.atlas(modes.bins.shape)
        self._variances = self._atlas.cut(modes.relative_variance.clamp_min(_QUIETEST))
        self._groups: list[Groups] = []

    def restored(self, noisy: Tensor, pilot: Tensor, turn: int) -> Tensor:
        charts, pilots = self._atlas.cut(noisy), self._atlas.cut(pilot)
        if turn % _TURNS_OF_A_GROUPING == 0:
            grouping = Grouping(_SIDE, _MEMBERS, _STRIDE, turn // _TURNS_OF_A_GROUPING % _STRIDE)
            clearest = noisy.diff().square().mean((1, 2)).argmax()
            self._groups = [Groups(chart[clearest], grouping) for chart in charts]
        restored = [
            torch.stack(
                [groups.restore(z, z, x, variance, Ridge())[0] for z, x in zip(chart, own, strict=True)]
            )
            for chart, own, variance, groups in zip(
                charts, pilots, self._variances, self._groups, strict=True
            )
        ]
        return self._atlas.join(torch.stack(restored))
