"""Empirical Wiener filters (Ghael, Sayeed and Baraniuk, 1997) in several frames at once.

Wavelets hold steps and pulses, spectrograms hold tones, and shallow wavelets confine a transient to its own
time. The noise enters by its variance in each band, which is measured on draws, so a bank serves as well.

Thresholds and depths were tuned on the electrocardiogram and the seismic record of docs/line.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from ...cpu.sizes import fast_length
from ...cpu.threads import map_parallel, thread_count
from ...fields.arrays import squared
from ...fields.gaps import extend
from ...noise.sampler import Sampler
from ..base import Denoise, Restorer
from ..modes import Modes
from ..stabilising import Stabilised
from .blending import Blend
from .channels import shared_axes
from .frames import HAAR, SYMLET, Frame, Spectrogram, Undecimated

# Octaves of the full and the shallow wavelets, and widths of the spectrograms.
_DEEPEST, _SHALLOW, _WIDTHS = 12, (3, 5, 7), (64, 512)
_THRESHOLD = 2.5  # times the noise's variance, in the first pass
_MOST_CAUTION = 4.0  # times that threshold, on a background with bursts
_PASSES = 2  # after the first
# The draws that measure each band: at least those that the blend probes with.
_NOISE_VALUES, _PROBES, _MOST_DRAWS = 2**18, 2, 64
# The relative error of a median of n squares, times √n; the most that are sorted.
_MEDIAN_SCATTER, _PLACES_FOR_A_MEDIAN = 2.3, 2**14
# Standard errors by which a steady power must stand out; a recording's relative error of power.
_STEADY, _LEVEL_DOUBT = 3.0, 0.1
_OUTLYING, _REWEIGHTINGS = 2.0, 8  # in standard deviations of the noise
_VALUES_AT_ONCE = 2**16  # bounds the memory
_MOST_WORKERS = 2  # each holds a dozen bands several times over


@dataclass(frozen=True)
class SeriesRestorer(Restorer):
    """Each coefficient of y in each frame is multiplied by S/(S + N), and the frames' estimates are blended.

    N is the noise's variance in that band, and S the square of the last pass's coefficient. Channels are
    first turned to the axes of what they share.

    Args:
        has_closed_form: Whether the noise's level is known at each time. Otherwise that of a recording
            may differ from this series' own, and is trusted less.
    """

    has_closed_form: bool
    needs_pilot = False

    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        observation, stabilised = sampler.observation, Stabilised(sampler) if self.has_closed_form else None
        live = sampler.noisy_channels
        count = min(max(_NOISE_VALUES // noisy.shape[-1], _PROBES), _MOST_DRAWS)
        draws = sampler.draw(1 if stabilised else count, sampler.generator("bands")) - sampler.mean
        zero = observation.tensor(-observation.offset / observation.scale).flatten()

        def along(axes: Tensor) -> list[_Noise]:
            """The noise of each row of `axes` × all the channels."""
            if stabilised is None:
                turned = (axes @ draws[:, :, 0]).unbind(1)
                return [_Noise([_Term(each, each.new_ones(1))], _LEVEL_DOUBT) for each in turned]
            generator, terms = sampler.generator("bands"), []
            for term in stabilised.covariance.along(axes).exact:
                # Of unit level at all times, even where this noise has none.
                white = torch.randn(
                    count, len(axes), *noisy.shape[1:], generator=generator, device=noisy.device
                )
                own = white if term.power is None else observation.geometry.colour(white, term.power)
                terms.append(list(map(_Term, own[:, :, 0].unbind(1), term.level[:, 0])))
            return [_Noise(each, 0) for each in zip(*terms, strict=True)]

        def denoise(series: Tensor) -> Tensor:
            if observation.good is not None:
                # A gap goes on from both sides, or slow noise would jump there and pass for a transient.
                series = observation.fill((series - draws[0])[None])[0] + draws[0]
            series = series.clone() if stabilised is None else stabilised.forward(series)
            noise = draws[0] if stabilised is None else stabilised.draw(draws[0])
            axes = shared_axes(series[live, 0], noise[live, 0])
            rows = axes @ torch.eye(len(series)).to(axes)[live]
            restored = map(_restore, rows @ series[:, 0], along(rows), (rows @ zero).tolist())
            series[live, 0] = torch.linalg.inv(axes.double().cpu()).to(axes) @ torch.stack(list(restored))
            return series if stabilised is None else stabilised.inverse(series)

        return denoise


class _Term(NamedTuple):
    draws: Tensor  # (N, T), to be multiplied by `level`
    level: Tensor  # (1,) or (T,)


class _Noise(NamedTuple):
    terms: Sequence[_Term]
    doubt: float  # the relative error of its power in this series

    def draws(self, count: int | None = None) -> Tensor:
        return reduce(torch.add, (term.draws[:count] * term.level for term in self.terms))


def _restore(noisy: Tensor, noise: _Noise, zero: float) -> Tensor:
    """A baseline is taken out first, since the shallow frames draw the series to zero."""
    lines = torch.stack([torch.ones_like(noisy), torch.linspace(-(3**0.5), 3**0.5, len(noisy)).to(noisy)])
    draws = noise.draws()
    baseline = _baseline(noisy, lines, float(draws.std()))
    detail = _in_frames(noisy - baseline @ lines, noise)
    # The noise has offsets and slopes of its own, and the signal keeps what stands out from them.
    origin, chance = noisy.new_tensor([zero, 0]), (draws @ lines.T / len(noisy)).square().mean(0)
    left = lines @ (noisy - detail) / len(noisy)
    doubted = (_STEADY * chance / (left - origin).square().clamp_min(1e-30)).clamp_max(1)
    return detail + (left - doubted * (left - origin)) @ lines


def _baseline(series: Tensor, lines: Tensor, spread: float) -> Tensor:
    """The factors of `lines` in a fit that transients hardly move."""
    weights = torch.ones_like(series)
    for _ in range(_REWEIGHTINGS):
        factors = torch.linalg.solve(lines * weights @ lines.T, lines * weights @ series)
        weights = 1 / (1 + ((series - factors @ lines) / (_OUTLYING * max(spread, 1e-4))).square())
    return factors


def _in_frames(noisy: Tensor, noise: _Noise) -> Tensor:
    length = len(noisy)
    depth = min(_DEEPEST, length.bit_length() - 2)
    size = fast_length(length + min(length, 8 * 2**depth))

    def laid(series: Tensor) -> Tensor:
        return extend(series[..., None, :], (1, size), periodic=False)[..., 0, :]

    frames: list[Frame] = [Undecimated(taps, depth) for taps in (HAAR, SYMLET)]
    frames += [Undecimated(HAAR, shallow) for shallow in _SHALLOW if shallow < depth]
    frames += [Spectrogram(width, noisy) for width in _WIDTHS if width < length]
    noisy, probes = laid(noisy), laid(noise.draws(_PROBES))
    terms = [_Term(laid(draws), laid(level) if len(level) > 1 else level) for draws, level in noise.terms]
    noise = noise._replace(terms=terms)
    workers, blend = min(thread_count(), _MOST_WORKERS) if noisy.is_cpu else 1, Blend(probes, depth + 1)
    filters = map_parallel(lambda item: _Filter(frames[item], noisy, noise, length), len(frames), workers)

    def next_pass(pilot: Tensor | None) -> Tensor:
        parts = map_parallel(lambda item: blend.part(*filters[item](pilot, probes)), len(frames), workers)
        return blend(parts)

    pilot = next_pass(None)
    for _ in range(_PASSES):
        pilot = next_pass(pilot)
    return pilot[:length]


def _moments(frame: Frame, draws: Tensor) -> Tensor:
    """(2, bands, 1): the mean power, and what its square would be if the coefficients were Gaussian."""
    sums = []
    for coefficients in map(frame.analyse, draws.split(max(1, _VALUES_AT_ONCE // draws.shape[1]))):
        power, gaussian = squared(coefficients), 2 if coefficients.is_complex() else 3
        sums.append(
            torch.stack([power.mean(-1, keepdim=True), power.square().mean(-1, keepdim=True) / gaussian])
        )
    return torch.cat(sums, 1).mean(1)


class _Filter:
    """One frame's share of a pass."""

    def __init__(self, frame: Frame, noisy: Tensor, noise: _Noise, length: int) -> None:
        moments = [_moments(frame, term.draws) for term in noise.terms]
        self._frame, self._noisy, self._levels = frame, noisy, [term.level for term in noise.terms]
        self._band_variances = [variance.clamp_min(1e-20) for variance, _ in moments]
        # A real background has bursts and changes of level, which a transient must stand out from too.
        heaviness = float(
            (moments[0][1] / self._band_variances[0] / self._band_variances[0]).clamp_min(1).mean()
        )
        self._threshold = _THRESHOLD * (min(heaviness**3, _MOST_CAUTION) if noise.doubt else 1)
        # The power that a band has at all times: no threshold may take it, or a Gaussian signal would lose.
        energy, variance = squared(frame.analyse(noisy)), self._variance()
        mean = variance.mean(1, keepdim=True)
        ratios = ((energy / frame.median_share - variance) / mean)[
            :, :: 1 + energy.shape[1] // _PLACES_FOR_A_MEDIAN
        ]
        excess = ratios.median(1, keepdim=True).values.clamp_min(1e-9)
        scatter = _MEDIAN_SCATTER**2 / frame.independent(length).to(excess) + noise.doubt**2
        share = (1 - _STEADY**2 * scatter / excess.square()).clamp_min(0)
        self._steady = share * excess * mean

    def _variance(self) -> Tensor:
        squares = (level.square() for level in self._levels)
        levels = ((each if len(each) == 1 else self._frame.under(each)).clamp_min(1e-12) for each in squares)
        return reduce(torch.add, map(torch.mul, self._band_variances, levels))

    def __call__(self, pilot: Tensor | None, probes: Tensor) -> tuple[Tensor, Tensor]:
        """The estimate, and the probes with the variance that its error should have."""
        frame, variance, length = self._frame, self._variance(), len(self._noisy)
        coefficients = frame.analyse(self._noisy)
        if pilot is None:
            power = frame.nearby(squared(coefficients)).div_(self._threshold).sub_(variance)
        else:
            power = squared(frame.analyse(pilot))
        power = power.sub_(_STEADY * self._steady).clamp_min_(0).add_(self._steady)
        gain = power.div_(power + variance)
        estimate, root = frame.synthesise(coefficients.mul_(gain), length), gain.sqrt_()
        let_in = [frame.synthesise(frame.analyse(each).mul_(root), length) for each in probes]
        return estimate, torch.stack(let_in)
