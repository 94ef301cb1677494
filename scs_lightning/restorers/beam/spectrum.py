"""The signal's spectrum P, from that of y, which is |H|² P + N in each mode.

ln P is a smooth function of scale and direction, fitted by maximum likelihood. Where the beam leaves too
little to measure, the fit goes on as a power law, and its error grows with the distance from the data.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...fields.bins import OF_A_SPECTRUM, Bins, Misfit

_PASSED = 0.1  # of its power: where a beam leaves more, y shows the spectrum with no fit
_WIPED = 0.01  # of y's power: where even a flat spectrum would give less, y is noise alone
_CLEARLY = 3.0  # standard errors
_MOST_RISE = 30.0  # past the passed scales: a steeper rise is a wrong noise or beam, and is not followed
_MEASURED, _SLOPE_RINGS = 5.0, 4  # standard errors by which a ring stands out; those that give the last slope
_ALLOWED = 2.5  # standard errors of a ring's power, that the ceiling allows for
_GUESSED = 0.7  # an error of ln P: beyond a factor of two, the power is a guess
_LEAST_DOUBT = 0.01  # of the noise's power: even a given noise is no more exact
_FLOOR_DOUBT = 0.3  # of a floor beyond it, which need not be white
_USUAL_FALL = 0.5  # of ln P from ring to ring, as for k⁻³
_REWEIGHTINGS = 2
_LEAST = 1e-12  # of y's mean power: float32 holds no less


class Seen(NamedTuple):
    """One plane of y, at its modes."""

    power: Tensor
    noise: Tensor  # its mean power, which is zero at the modes that do not count
    gain: Tensor  # |H|²
    cover: float  # the share of the grid that is observed
    doubt: float  # the relative error of the noise's power, which no number of modes averages out


class SignalSpectrum(NamedTuple):
    """By bins.

    Attributes:
        logarithm: Of the likeliest power.
        error: Of that logarithm.
        ceiling: The logarithm of the most that y allows, if the spectrum does not rise where it is unseen.
        floor: The variance of a white noise that y has beyond the one that was given.
        rise: The most power at the scales that the beam weakens, over that at the last which it passes.
    """

    logarithm: np.ndarray
    error: np.ndarray
    ceiling: np.ndarray
    floor: float
    rise: float = 1.0

    def off_by(self, errors: float) -> np.ndarray:
        """The logarithm of a power so many standard errors from the likeliest."""
        return np.minimum(self.logarithm + errors * self.error, self.ceiling)

    @property
    def cautious(self) -> np.ndarray:
        """It fades where the data end, since too much power there would be worse than too little."""
        return np.minimum(self.logarithm, self.ceiling) - (self.error**2 - _GUESSED**2).clip(0)


def first_guess(bins: Bins, seen: Seen) -> SignalSpectrum:
    """That of y at the scales that the beam passes, and a steep power law beyond."""
    direct, edge = _where_passed(bins, seen)
    rings = np.arange(bins.rings)
    logarithm = (
        np.log(direct[rings.clip(edge)]) - _USUAL_FALL * (edge - rings[:, None]).clip(0) + 0 * bins.modes
    )
    return SignalSpectrum(logarithm, np.ones_like(logarithm), logarithm, 0.0)


def _where_passed(bins: Bins, seen: Seen) -> tuple[np.ndarray, int]:
    """Each ring's power as y shows it, and the finest of the rings that the beam passes without a break.

    Rings come finest first.
    """
    observed, noise, passed = (bins.by_ring(bins.mean(each.double() * (seen.noise > 0))) for each in seen[:3])
    modes = bins.modes.sum(1, keepdims=True) * seen.cover
    excess = np.maximum(observed - noise, observed * np.sqrt(2 / modes.clip(1)))
    edge = 1 + np.flatnonzero((passed < _PASSED) & (modes > 1)).max(initial=-1)
    return excess.clip(_LEAST * excess.max() + 1e-30) / passed.clip(_PASSED), min(int(edge), bins.rings - 1)


def fit_spectrum(bins: Bins, seen: Seen, former: SignalSpectrum) -> SignalSpectrum:
    power, noise, gain = (each.double() for each in seen[:3])
    counts, modes, rings = noise > 0, bins.modes * seen.cover, np.arange(bins.rings)[:, None]
    least, observed = _LEAST * float(bins.average(power)) + 1e-30, bins.by_ring(bins.mean(power * counts))
    direct, edge = _where_passed(bins, seen)
    flat = float(direct[edge : edge + 2].max())
    is_wiped = counts & (gain * flat < bins.at_modes(_WIPED * observed * (rings < edge)))
    noise = noise + (floor := _floor(bins, power, noise, is_wiped, seen.cover))
    # The draws' own scatter must stay out of the weights, which would favour the modes where it is low.
    smooth = bins.at_modes(np.log(bins.mean(noise) + least)).double().exp()
    most = np.where(rings < edge, np.log(_MOST_RISE * flat), np.inf)
    logarithm = former.logarithm
    for _ in range(_REWEIGHTINGS):
        blurred = gain * bins.at_modes(logarithm).double().exp()
        weights = counts * blurred / (blurred + smooth).square()
        excess, expected = bins.mean(weights * (power - noise)), bins.mean(weights * blurred)
        doubted = bins.mean(weights * (np.hypot(seen.doubt, _LEAST_DOUBT) * smooth + _FLOOR_DOUBT * floor))
        variance, before = 2 * expected / modes + bins.sectors * doubted**2 + 1e-60, logarithm

        def misfit(values: np.ndarray) -> Misfit:
            model = expected * np.exp(values - before)  # noqa: B023 - used within this turn
            return Misfit(excess - model, model, variance)  # noqa: B023

        logarithm = np.minimum(bins.fit(misfit, logarithm, OF_A_SPECTRUM), most).clip(np.log(least))
    error = bins.fit_error(misfit(logarithm), OF_A_SPECTRUM)
    ring_error = (expected**2 / variance).sum(1, keepdims=True).clip(1e-60) ** -0.5
    shown = (bins.by_ring(excess) / bins.by_ring(expected).clip(1e-60)).clip(0)
    allowed = shown + _ALLOWED * ring_error
    # Finer than the finest ring that y clearly shows, a chance excess must not raise the spectrum.
    finest = int((shown > _MEASURED * ring_error).argmax())
    levels, beyond = logarithm.mean(1)[finest : finest + _SLOPE_RINGS], finest - rings
    slope = min(0, -np.polyfit(np.arange(len(levels)), levels, 1)[0]) if len(levels) > 1 else 0
    level = np.where(beyond > 0, logarithm[finest], np.inf)
    ceiling = np.minimum(np.minimum(level, most), before + np.log(allowed.clip(1)))
    logarithm = np.minimum(logarithm, level + slope * beyond)
    rise = bins.by_ring(np.exp(logarithm))[:edge].max(initial=0) / flat
    return SignalSpectrum(logarithm, error, ceiling, floor, float(rise))


def _floor(bins: Bins, power: Tensor, noise: Tensor, is_wiped: Tensor, cover: float) -> float:
    """An excess where the beam lets nothing through is noise. Taken for signal, it would be blown up."""
    share = bins.mean(is_wiped.to(torch.float64))
    count = (share * bins.modes * cover).ravel()
    if count.sum() < 2 * _CLEARLY**2:
        return 0.0
    excess, level = (
        (bins.mean(each * is_wiped) / share.clip(1e-9)).ravel() for each in (power - noise, power)
    )
    # The median over the bins, which a tone in one of them does not move.
    order = np.argsort(excess)
    middle = order[np.searchsorted(count[order].cumsum(), count.sum() / 2)]
    chance = level[middle] * (_WIPED + _CLEARLY * np.sqrt(3 / count.sum()))
    return float(excess[middle]) if excess[middle] > chance else 0.0
