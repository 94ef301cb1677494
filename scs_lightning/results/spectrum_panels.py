"""The power spectra of y, the noise and the estimates, and the error of that of `signal`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..fields.geometry import Geometry
from ..noise import Noise
from ..noise.doubt import imitate, power_error, rival_of
from .drawing import COLORS, draw_spectra

_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 2**22, 4, 16


class Spectrum(NamedTuple):
    frequency: np.ndarray
    power: np.ndarray
    error: np.ndarray
    noise: np.ndarray


def spectrum_with_error(signal: np.ndarray, noise: Noise, geometry: Geometry) -> Spectrum:
    """The error is what the noise scatters the power of y by, and that of an estimated noise's own power."""
    sums, noises = [], []
    for seed in range(np.clip(_VALUES // signal.size, _FEWEST_DRAWS, _MOST_DRAWS)):
        noisy = imitate(signal, noise, seed)
        sums.append(geometry.spectrum(noisy)[1])
        noises.append(geometry.spectrum(noisy - signal)[1])
    power = np.mean(noises, 0)
    error = np.hypot(np.std(sums, 0, ddof=1), power_error(noise) * power)
    if (rival := rival_of(noise)) is not None:
        error = np.hypot(error, geometry.spectrum(imitate(signal, rival, 0) - signal)[1] - power)
    return Spectrum(*geometry.spectrum(signal), error, power)


def draw_power(
    axes: Sequence[Axes], noise: Noise | None, geometry: Geometry, fields: Mapping[str, np.ndarray]
) -> None:
    """On two axes: the spectra, and each over that of `signal`, where the errors can be seen."""
    spectra, ratios = axes
    draw_spectra(spectra, geometry, fields, "power spectra")
    frequency, power = geometry.spectrum(fields["signal"])
    power = np.where(power > 0, power, np.nan)
    for name, field in fields.items():
        if name not in ("signal", "noisy") and len(other := geometry.spectrum(field)[1]) == len(power):
            style = "--" if name in ("clean", "reference") else "-"
            ratios.plot(frequency, other / power, style, color=COLORS[name], lw=1.2)
    if noise is not None:
        _, _, error, own = spectrum_with_error(fields["signal"], noise, geometry)
        spectra.plot(frequency[own > 0], own[own > 0], "--", color=COLORS["noise"], label="noise", lw=1.2)
        limits = spectra.get_ylim()
        spectra.fill_between(
            frequency, power - error, power + error, color=COLORS["signal"], alpha=0.25, lw=0
        )
        spectra.set_ylim(limits)
        spectra.legend(fontsize=8, loc="best", frameon=False, ncols=2)
        ratios.fill_between(
            frequency, 1 - error / power, 1 + error / power, color=COLORS["signal"], alpha=0.25, lw=0
        )
    ratios.axhline(1, color=COLORS["signal"], lw=1.2)
    ratios.set(xscale=spectra.get_xscale(), xlim=spectra.get_xlim(), xlabel="cycles per pixel", ylim=(0, 2))
    ratios.set_title("over signal's power, ± one standard error", fontsize=10)
