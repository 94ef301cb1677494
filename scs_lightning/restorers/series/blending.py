"""Blending estimates of a series. In each octave and place, those that let least noise in count most."""

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from ...fields.arrays import squared
from .frames import running_mean

_FINEST = 0.4  # cycles per sample: the centre of the finest octave
_REACH = 7  # in samples of an octave's envelope; tuned on the series of docs/line.md
# Added to the share of the noise that a filter lets in, to bound its weight; tuned likewise.
_LEAST_NOISE = 0.02


class Blend:
    def __init__(self, probes: Tensor, octaves: int) -> None:
        """`probes` are draws of the noise, (N, T)."""
        self._length = probes.shape[-1]
        place = torch.log2(_FINEST / torch.fft.rfftfreq(self._length)).clamp(0, octaves - 1)
        self._windows = []
        for octave in range(octaves):
            if len(inside := ((place - octave).abs() < 1).nonzero()):
                band = slice(int(inside[0]), int(inside[-1]) + 1)
                self._windows.append((band, torch.cos((place[band] - octave) * (np.pi / 2)).to(probes)))
        self._noise = [power.clamp_min(1e-30) for power in self._powers(probes)]

    def part(self, estimate: Tensor, let_in: Tensor) -> list[tuple[Tensor, Tensor]]:
        """By octave, an envelope and its weight. `let_in` is what the filter leaves of the probes."""
        shares = (power / noise for power, noise in zip(self._powers(let_in), self._noise, strict=True))
        weights = ((share + _LEAST_NOISE) ** -2 for share in shares)
        return list(zip(self._envelopes(estimate), weights, strict=True))

    def __call__(self, parts: list[list[tuple[Tensor, Tensor]]]) -> Tensor:
        spectrum = parts[0][0][0].new_zeros(self._length // 2 + 1)
        for (band, window), *octave in zip(self._windows, *parts, strict=True):
            envelopes, weights = (torch.stack(each) for each in zip(*octave, strict=True))
            blended = (envelopes * weights).sum(0) / weights.sum(0)
            spectrum[band] += torch.fft.fft(blended)[: len(window)] * window
        return torch.fft.irfft(spectrum, self._length)

    def _envelopes(self, series: Tensor) -> list[Tensor]:
        spectra = torch.fft.rfft(series)
        return [
            torch.fft.ifft(spectra[..., band] * window, next_fast_len(len(window) + 2, real=True))
            for band, window in self._windows
        ]

    def _powers(self, series: Tensor) -> list[Tensor]:
        powers = (squared(envelopes).mean(0) for envelopes in self._envelopes(series))
        return [running_mean(running_mean(power, _REACH), _REACH) for power in powers]
