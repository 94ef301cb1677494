"""The Fourier modes of a periodic grid. One of a single row has no directions."""

from functools import cached_property

import torch
from torch import Tensor

from .bins import Bins
from .fourier import Shape, reflect, resample_spectrum
from .polarisation import to_e_and_b, turning

_OCTAVES_OF_A_ROW = 9


class Polar(Bins):
    def __init__(self, shape: Shape, device: torch.device) -> None:
        down, across = torch.fft.fftfreq(shape[0])[:, None], torch.fft.rfftfreq(shape[1])
        frequency = torch.hypot(down, across).to(device, torch.float32)
        copies = torch.full_like(frequency, 2.0)  # in the whole spectrum
        copies[:, [0] + [-1] * (shape[1] % 2 == 0)] = 1
        copies[0, 0] = 0
        direction = torch.atan2(down, across) if shape[0] > 1 else None
        super().__init__(shape, frequency, 2 / max(shape), copies, direction)
        if shape[0] == 1:
            self.octaves = min(_OCTAVES_OF_A_ROW, shape[1].bit_length() - 4)

    def transform(self, planes: Tensor) -> Tensor:
        return torch.fft.rfft2(planes.contiguous(), norm="ortho")  # MKL in torch 2.6 refuses a stride of zero

    def inverse(self, spectra: Tensor) -> Tensor:
        return torch.fft.irfft2(spectra, self.shape, norm="ortho")

    def to_e_and_b(self, planes: Tensor, sign: int) -> Tensor:
        return to_e_and_b(self.transform(planes), sign * self._turning)

    def from_e_and_b(self, spectra: Tensor, sign: int) -> Tensor:
        return self.inverse(to_e_and_b(spectra, -sign * self._turning))

    def of_power(self, power: Tensor) -> Tensor:
        return resample_spectrum(power, self.shape)[..., : self.shape[1] // 2 + 1]

    def as_power(self, values: Tensor, shape: Shape) -> Tensor:
        half = torch.nn.functional.pad(values, (0, self.shape[1] - values.shape[-1]))
        is_known = torch.arange(self.shape[1], device=values.device) < values.shape[-1]
        return resample_spectrum(half.where(is_known, reflect(half)), shape)

    @property
    def extent(self) -> int:
        return min(side for side in self.shape if side > 1)

    @cached_property
    def _turning(self) -> Tensor:
        return turning(self.shape).to(self.frequency.device)
