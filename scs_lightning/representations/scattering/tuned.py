"""The scattering covariance on the CPU: torch's FFTs, our kernels between them, and a hand-written adjoint.

Images and envelopes are real, so only half of each spectrum is kept.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...fields.fourier import crop, frequencies
from ...fields.geometry import Shape
from ..encoder import Statistics
from ..wavelets.frame import Frame
from ..wavelets.tuned import Tuned
from .kernels import BLOCK, envelope, envelope_back, gram, gram_back
from .layout import places, rows


class _Support(NamedTuple):
    """The modes where one wavelet is not zero."""

    places: np.ndarray  # (scales up to its own, modes): of the real part, in a half spectrum of that scale
    gains: np.ndarray  # (2, modes): of the real and the imaginary part, which is negated in the other half


class _Workspace(NamedTuple):
    spectra: np.ndarray  # flat: the image's, then the envelopes'
    gradient: np.ndarray
    coefficients: list[Tensor]
    block: np.ndarray


def _support(wavelet: np.ndarray, grids: list[Shape]) -> _Support:
    down, across = (frequencies(side)[at] for side, at in zip(wavelet.shape, wavelet.nonzero(), strict=True))
    sign, gain = np.where(across < 0, -1, 1), wavelet[wavelet.nonzero()]
    at = [2 * (sign * down % height * (width // 2 + 1) + sign * across) for height, width in grids]
    return _Support(np.array(at, np.uint32), np.array([gain, sign * gain], np.float32))


def _floats(values: Tensor) -> np.ndarray:
    return values.numpy().view(np.float32).reshape(len(values), -1)


class TunedScattering(Tuned):
    def __init__(self, frame: Frame) -> None:
        pyramid = frame.pyramid
        self._scales, self._angles = scales, angles = pyramid.scales, pyramid.angles
        self._grids, self._cover = [pyramid.grid(scale) for scale in range(scales)], frame.cover
        self._places = places(scales, angles)
        self._order = np.concatenate([each.ravel() for each in self._places.values()])
        super().__init__(frame, 2 * scales * angles + len(self._order))
        banks = [pyramid.filters(scale) for scale in range(scales)]
        self._filters = [torch.from_numpy(bank.repeat(2, -1)) for bank in banks]
        self._supports = [
            [_support(each, self._grids[: j + 1]) for each in bank] for j, bank in enumerate(banks)
        ]
        self._weights = [weights.reshape(len(weights), -1) for weights in frame.weights]
        self._roots = [np.sqrt(weights / weights.shape[1]) for weights in self._weights]
        levels = [0, *np.repeat(range(scales), angles)]
        self._starts = np.cumsum([0, *(self._grids[j][0] * (self._grids[j][1] + 2) for j in levels)])
        self._origins = np.stack([self._starts[:-1], levels], 1)
        self._gram_starts = np.cumsum([0, *(angles * rows(scale, angles) ** 2 for scale in range(scales))])

    def _new_workspace(self, for_gradient: bool) -> _Workspace:
        spectra, gradient = (np.empty(self._starts[-1] * wanted, np.float32) for wanted in (1, for_gradient))
        return _Workspace(spectra, gradient, [], np.empty((len(self._origins) + 1, 2, BLOCK), np.float32))

    def _halves(self, flat: np.ndarray, scale: int) -> Tensor:
        """The envelopes' spectra of one scale, or for −1 the image's, as a view."""
        first, last = max(0, rows(scale - 1, self._angles)), rows(scale, self._angles)
        values = torch.from_numpy(flat[self._starts[first] : self._starts[last]].view(np.complex64))
        return values.view(last - first, self._grids[max(scale, 0)][0], -1)

    def _matrices(self, flat: np.ndarray, scale: int) -> np.ndarray:
        side = rows(scale, self._angles)
        return flat[self._gram_starts[scale] : self._gram_starts[scale + 1]].reshape(-1, side, side)

    def _analyse(
        self, work: _Workspace, channel: int, image: np.ndarray, noise: np.ndarray, values: np.ndarray
    ) -> None:
        channel %= len(self._cover)
        spectrum = torch.fft.fft2(torch.from_numpy(image + noise), norm="forward")
        own = self._halves(work.spectra, -1)[0]
        torch.div(spectrum[:, : own.shape[1]], self._cover[channel] ** 0.5, out=own)
        moments = values[: 2 * self._scales * self._angles].reshape(2, self._scales, self._angles)
        grams = np.empty(self._gram_starts[-1], complex)
        work.coefficients.clear()
        for scale, grid in enumerate(self._grids):
            spectrum = crop(spectrum, grid)
            filtered = (spectrum.view(torch.float32) * self._filters[scale]).view(torch.complex64)
            w, envelopes = (
                torch.fft.ifft2(filtered, norm="forward"),
                np.empty((self._angles, *grid), np.float32),
            )
            weights, roots = self._weights[scale][channel], self._roots[scale][channel]
            for angle, each in enumerate(_floats(w)):
                moments[:, scale, angle] = envelope(each, weights, roots, envelopes[angle].ravel())
            self._halves(work.spectra, scale).copy_(torch.fft.rfft2(torch.from_numpy(envelopes)))
            work.coefficients.append(w)
            for support, matrix in zip(self._supports[scale], self._matrices(grams, scale), strict=True):
                gram(work.spectra, self._origins[: len(matrix)], *support, work.block, matrix)
        values[moments.size :] = grams[self._order]

    def _pull_back(
        self, work: _Workspace, channel: int, values: np.ndarray, slopes: np.ndarray, gradient: np.ndarray
    ) -> None:
        channel %= len(self._cover)
        moments = slopes[: 2 * self._scales * self._angles].real.reshape(2, self._scales, self._angles)
        grams, total = np.zeros(self._gram_starts[-1], complex), None
        grams[self._order], work.gradient[:] = slopes[moments.size :], 0
        for scale in reversed(range(self._scales)):
            for support, matrix in zip(self._supports[scale], self._matrices(grams, scale), strict=True):
                gram_back(
                    work.spectra, self._origins[: len(matrix)], *support, work.block, matrix, work.gradient
                )
            halves, w = self._halves(work.gradient, scale), work.coefficients[scale]
            # The inverse counts every other column twice.
            halves[..., 0] *= 2
            halves[..., -1] *= 2
            doubled = _floats(torch.fft.irfft2(halves, self._grids[scale], norm="forward"))
            weights, roots = self._weights[scale][channel], self._roots[scale][channel]
            for angle, each in enumerate(_floats(w)):
                envelope_back(each, weights, roots, doubled[angle], *moments[:, scale, angle])
            own = (
                torch.fft.fft2(w).view(torch.float32).mul_(self._filters[scale]).sum(0).view(torch.complex64)
            )
            total = own if total is None else _add_low_frequencies(own, total)
        assert total is not None
        half = self._halves(work.gradient, -1)[0]
        total[:, : half.shape[1]] += half / self._cover[channel] ** 0.5
        gradient[:] = torch.fft.ifft2(total).real.numpy()

    def _unpack(self, values: Tensor) -> Statistics:
        shapes = {"S1": (self._scales, self._angles), "S2": (self._scales, self._angles)}
        shapes |= {key: index.shape for key, index in self._places.items()}
        parts = values.split([int(np.prod(shape)) for shape in shapes.values()], -1)
        views = {
            key: part.unflatten(-1, shape) for (key, shape), part in zip(shapes.items(), parts, strict=True)
        }
        return views | {key: views[key].real for key in ("S1", "S2")}


def _add_low_frequencies(spectrum: Tensor, low: Tensor) -> Tensor:
    """The adjoint of `crop`, in place, for even sides."""
    down, across = (side // 2 for side in low.shape)
    for vertical in (np.s_[:down], np.s_[-down:]):
        for horizontal in (np.s_[:across], np.s_[-across:]):
            spectrum[vertical, horizontal] += low[vertical, horizontal]
    return spectrum
