"""Redundant transforms of a periodic series. Coefficients are (…, bands, places)."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import log

import torch
from torch import Tensor
from torch.nn import functional as F

HAAR = (0.5, 0.5)
SYMLET = tuple(
    tap / 2**0.5
    for tap in (
        *(-0.07576571478927, -0.02963552764600, 0.49761866763202, 0.80373875180592),
        *(0.29785779560528, -0.09921954357685, -0.01260396726204, 0.03222310060404),
    )
)  # Daubechies' least asymmetric wavelet of four vanishing moments


class Frame(ABC):
    median_share: float  # of Gaussian coefficients' squares, over their mean

    @abstractmethod
    def analyse(self, series: Tensor) -> Tensor: ...

    @abstractmethod
    def synthesise(self, coefficients: Tensor, length: int) -> Tensor: ...

    @abstractmethod
    def nearby(self, values: Tensor) -> Tensor:
        """The mean over each coefficient's neighbours."""

    @abstractmethod
    def under(self, values: Tensor) -> Tensor:
        """The mean of a series under each coefficient."""

    @abstractmethod
    def independent(self, length: int) -> Tensor:
        """How many independent coefficients each band has, (bands, 1) or a scalar."""


class Undecimated(Frame):
    """Undecimated (Coifman and Donoho, 1995). The last band is all that is coarser than `depth`."""

    median_share = 0.455

    def __init__(self, taps: Sequence[float], depth: int) -> None:
        self._low, self._depth = taps, depth
        self._high = [tap * (-1) ** index for index, tap in enumerate(reversed(taps))]

    def analyse(self, series: Tensor) -> Tensor:
        out = series.new_empty(*series.shape[:-1], self._depth + 1, series.shape[-1])
        for level in range(self._depth):
            out[..., level, :] = _filtered(series, self._high, 2**level)
            series = _filtered(series, self._low, 2**level)
        out[..., -1, :] = series
        return out

    def synthesise(self, coefficients: Tensor, length: int) -> Tensor:
        series = coefficients[..., -1, :]
        for level in reversed(range(self._depth)):
            detail = _filtered(coefficients[..., level, :], self._high, -(2**level))
            series = _filtered(series, self._low, -(2**level)).add_(detail)
        return series

    def nearby(self, values: Tensor) -> Tensor:
        return torch.stack(
            [
                running_mean(running_mean(band, 2 * 2**level), 2 * 2**level)
                for level, band in enumerate(values)
            ]
        )

    def under(self, values: Tensor) -> Tensor:
        bands = []
        for level in range(self._depth):
            bands.append(_filtered(values, [2 * tap**2 for tap in self._high], 2**level))
            values = _filtered(values, [2 * tap**2 for tap in self._low], 2**level)
        return torch.stack([*bands, values])

    def independent(self, length: int) -> Tensor:
        return length / 2.0 ** torch.arange(1, self._depth + 2).clamp_max(self._depth)[:, None]


class Spectrogram(Frame):
    median_share = log(2)

    def __init__(self, width: int, like: Tensor) -> None:
        self._width, self._window = width, torch.hann_window(width).to(like) ** 0.75

    def analyse(self, series: Tensor) -> Tensor:
        width = self._width
        return torch.stft(
            series, width, width // 4, window=self._window, pad_mode="circular", return_complex=True
        )

    def synthesise(self, coefficients: Tensor, length: int) -> Tensor:
        return torch.istft(coefficients, self._width, self._width // 4, window=self._window, length=length)

    def nearby(self, values: Tensor) -> Tensor:
        return F.avg_pool2d(values[None], (3, 5), 1, (1, 2), count_include_pad=False)[0]

    def under(self, values: Tensor) -> Tensor:
        return self.analyse(values)[:1].real / self._window.sum()

    def independent(self, length: int) -> Tensor:
        return torch.tensor(3 * length / self._width)


def _filtered(series: Tensor, taps: Sequence[float], step: int) -> Tensor:
    """Σ tap × series(t − index × step), in place of rolls, which would each make a copy."""
    out, length = series * taps[0], series.shape[-1]
    for index, tap in enumerate(taps[1:], 1):
        shift = index * step % length
        out[..., shift:].add_(series[..., : length - shift], alpha=tap)
        out[..., :shift].add_(series[..., length - shift :], alpha=tap)
    return out


def running_mean(values: Tensor, reach: int) -> Tensor:
    """Over `reach` places on each side, round the ends."""
    length = values.shape[-1]
    reach = min(reach, (length - 1) // 2)
    sums = torch.cat([values[..., length - reach - 1 :], values, values[..., :reach]], -1).double().cumsum(-1)
    return ((sums[..., 2 * reach + 1 :] - sums[..., :length]) / (2 * reach + 1)).to(values.dtype)
