"""The geometry of a time series: a flat image of one row."""

from math import floor, log2

import numpy as np
import scipy  # its subpackages load on first use
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor
from torch.nn import functional as F

from ..cpu.sizes import fast_length
from ..errors import InputError
from .bins import Bins
from .fourier import Shape, frequencies
from .geometry import Padding
from .plane import Plane
from .polar import Polar

_SHORTEST, _USUAL_SCALES = 64, 12
_MOST_CHANNELS_OF_A_SHORT_SERIES = 16
_BANDS, _MODES_IN_A_BAND = 48, 3


class Line(Plane):
    name, place, axes, dimensions = "line", "a line", 1, 1
    smallest = f"{_SHORTEST} samples"
    spectrum_axis = "cycles per sample"

    def arrange(self, array: np.ndarray, name: str) -> np.ndarray:
        if array.ndim not in (1, 2) or array.size == 0:
            raise InputError(f"{name} has shape {array.shape}. Give one series: (T,) or (C, T).")
        if array.ndim == 2 and len(array) > max(array.shape[1], _MOST_CHANNELS_OF_A_SHORT_SERIES):
            raise InputError(
                f"{name} has shape {array.shape}, with more channels than samples. Give it as (C, T)."
            )
        return array.reshape(-1, 1, array.shape[-1])

    def put_back(self, field: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        return field.reshape(shape)

    def power_of(self, spectrum: np.ndarray, shape: Shape) -> np.ndarray:
        """From all frequencies of the series, from those up to Nyquist's, or from all of another length."""
        rows, length = self.arrange(spectrum, "The spectrum"), shape[1]
        if rows.shape[2] == length:
            return super().power_of(spectrum, shape)
        if rows.shape[2] == length // 2 + 1:
            return rows[..., np.abs(frequencies(length))]
        if not np.allclose(rows[..., 1:], rows[..., :0:-1], rtol=1e-3, atol=0):
            raise InputError(
                f"The spectrum has {rows.shape[2]} values, and the series {length} samples. Give E|fft ε|²/T "
                "with the negative frequencies too, as numpy.fft.fft lays them out."
            )
        known, wanted = np.fft.rfftfreq(rows.shape[2]), np.abs(np.fft.fftfreq(length))
        return np.stack([np.interp(wanted, known, row[0, : len(known)]) for row in rows])[:, None]

    def describe(self, shape: tuple[int, ...]) -> str:
        return f"{shape[-1]} samples" + f" in {shape[0]} channels" * (shape[0] > 1)

    def describe_part(self, shape: Shape, rows: np.ndarray, columns: np.ndarray) -> str:
        return f"in samples {columns.min()} to {columns.max()}"

    def halve(self, fields: Tensor) -> Tensor:
        return F.avg_pool2d(F.pad(fields, (0, fields.shape[-1] % 2)), (1, 2))

    def double(self, fields: Tensor, like: Tensor) -> Tensor:
        return F.interpolate(fields[:, :, 0], scale_factor=2, mode="linear")[:, :, None, : like.shape[-1]]

    def blur(self, field: np.ndarray) -> np.ndarray:
        return gaussian_filter1d(field, 4)

    def scales(self, shape: Shape) -> tuple[int, int]:
        most = floor(log2(shape[1]))
        return (min(_USUAL_SCALES, most - 3), most) if shape[1] >= _SHORTEST else (0, 0)

    def grid(self, shape: Shape, scales: int, periodic: bool, exact: bool) -> Shape:
        length = shape[1]
        if periodic and (exact or fast_length(length) == length):
            return shape
        return 1, fast_length(length + min(length, 4 * 2**scales))

    def modes(
        self, shape: Shape, periodic: bool, good: Tensor | None, device: torch.device, margin: int = 0
    ) -> tuple[Padding, Bins]:
        """With open ends, whatever the statistics assume: the jump of a trend would fill every mode."""
        size = self.grid(shape, max(1, self.scales(shape)[0]), periodic=False, exact=True)
        size = max(size, (1, fast_length(shape[1] + min(shape[1], margin))))
        return self.padding(shape, size, False, good), Polar(size, device)

    def spectrum(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """σ² for white noise."""
        field = field[np.isfinite(field).any(axis=(1, 2))][:4]
        good, length = np.isfinite(field), field.shape[2]
        if not len(field):
            return np.empty(0), np.empty(0)
        series = torch.from_numpy(np.where(good, field - np.nanmean(field, 2, keepdims=True), 0))
        padding = self.padding((1, length), (1, length), False, torch.from_numpy(good))
        window = scipy.signal.windows.tukey(length + 2, 0.2)[1:-1]
        spectra = np.fft.rfft(padding.pad(padding.detrend(series.double()[None]))[0].numpy() * window)
        power, frequency = (np.abs(spectra) ** 2).sum((0, 1)), np.fft.rfftfreq(length)
        edges = np.unique(np.geomspace(1, len(frequency), _BANDS).astype(int)[:-1] // _MODES_IN_A_BAND)
        edges = edges * _MODES_IN_A_BAND + 1
        counts = np.diff(edges, append=len(frequency))
        centres, means = (np.add.reduceat(each, edges) / counts for each in (frequency, power))
        return centres, means / (good * window**2).sum()

    def picture(self, field: np.ndarray, longest: int | None = None) -> np.ndarray:
        return field


LINE = Line()
