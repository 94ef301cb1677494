"""The power spectra of y, the noise and the estimates, and the error of that of `signal`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..fields.geometry import Geometry
from ..noise import Noise
from ..noise.observation_model import ObservationModel
from .drawing import COLORS, draw_spectra, line_style

_BAND: dict[str, Any] = {"color": COLORS["signal"], "alpha": 0.25, "lw": 0}
_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 2**22, 4, 16

Truths = Sequence[np.ndarray]


class PowerEstimate(NamedTuple):
    frequency: np.ndarray
    power: np.ndarray
    error: np.ndarray
    noise: np.ndarray


def spectrum_with_error(
    signal: np.ndarray, noise: Noise, geometry: Geometry, polarised: bool = False, truths: Truths = ()
) -> PowerEstimate:
    """The error is what the noise scatters the power of y by, and that of an estimated noise's own power.

    Behind a beam it is the distance to the spectra of some plausible `truths`.
    """
    spectrum = geometry.polarised_spectra if polarised else geometry.spectrum
    model, sums, noises = ObservationModel.of(noise, geometry, signal.shape), [], []
    for seed in range(np.clip(_VALUES // signal.size, _FEWEST_DRAWS, _MOST_DRAWS)):
        noisy = model.simulate(signal, seed)
        sums.append(spectrum(noisy)[1])
        noises.append(spectrum(noisy - signal)[1])
    power = np.mean(noises, 0)
    error = np.hypot(np.std(sums, 0, ddof=1), model.power_error * power)
    if (alternative := model.alternative) is not None:
        error = np.hypot(error, spectrum(alternative.simulate(signal, 0) - signal)[1] - power)
    frequency, own = spectrum(signal)
    if truths:
        error = np.hypot(error, np.sqrt(np.mean([(spectrum(each)[1] - own) ** 2 for each in truths], 0)))
    return PowerEstimate(frequency, own, error, power)


def draw_power(
    axes: Sequence[Axes],
    noise: Noise | None,
    geometry: Geometry,
    fields: Mapping[str, np.ndarray],
    polarised: bool,
    truths: Truths = (),
) -> None:
    """On two axes, or on three if `polarised`."""
    if polarised and noise is not None:
        _draw_e_and_b(axes, noise, geometry, fields, truths)
    else:
        _draw_with_ratios(axes[:2], noise, geometry, fields, truths)


def _draw_with_ratios(
    axes: Sequence[Axes],
    noise: Noise | None,
    geometry: Geometry,
    fields: Mapping[str, np.ndarray],
    truths: Truths,
) -> None:
    """On two axes: the spectra, and each over that of `signal`, where the errors can be seen."""
    spectra, ratios = axes
    draw_spectra(spectra, geometry, fields, geometry.spectrum_name)
    frequency, power = geometry.spectrum(fields["signal"])
    power = np.where(power > 0, power, np.nan)
    for name, field in fields.items():
        if name not in ("signal", "noisy") and len(other := geometry.spectrum(field)[1]) == len(power):
            ratios.plot(frequency, other / power, line_style(name), color=COLORS[name], lw=1.2)
    if noise is not None:
        _, _, error, own = spectrum_with_error(fields["signal"], noise, geometry, truths=truths)
        spectra.plot(frequency[own > 0], own[own > 0], "--", color=COLORS["noise"], label="noise", lw=1.2)
        limits = spectra.get_ylim()
        spectra.fill_between(frequency, power - error, power + error, **_BAND)
        spectra.set_ylim(limits)
        spectra.legend(fontsize=8, loc="best", frameon=False, ncols=2)
        ratios.fill_between(frequency, 1 - error / power, 1 + error / power, **_BAND)
    ratios.axhline(1, color=COLORS["signal"], lw=1.2)
    ratios.set(xscale=spectra.get_xscale(), xlim=spectra.get_xlim())
    ratios.set(xlabel=geometry.spectrum_axis, ylim=(0, 2))
    ratios.set_title("over signal's power, ± one standard error", fontsize=10)


def _draw_e_and_b(
    axes: Sequence[Axes], noise: Noise, geometry: Geometry, fields: Mapping[str, np.ndarray], truths: Truths
) -> None:
    """On three axes: EE, BB, and EB over the root of the EE and BB of y, since it has either sign."""
    frequency, power, error, own = spectrum_with_error(fields["signal"], noise, geometry, True, truths)
    curves = {name: geometry.polarised_spectra(field)[1] for name, field in fields.items()} | {"noise": own}
    units = 1, 1, np.sqrt(curves["noisy"][0]) * np.sqrt(curves["noisy"][1]) + np.finfo(float).tiny
    titles = "EE", "BB", "EB / √(EE BB) of y"
    for row, (panel, title, unit) in enumerate(zip(axes, titles, units, strict=True)):
        for name, curve in curves.items():
            panel.plot(frequency, curve[row] / unit, line_style(name), color=COLORS[name], label=name, lw=1.2)
        panel.set(xscale="log", xlabel=geometry.spectrum_axis)
        panel.set_yscale("log" if row < 2 and (power[row] > 0).all() else "linear")
        limits, (low, high) = panel.get_ylim(), ((power[row] + sign * error[row]) / unit for sign in (-1, 1))
        panel.fill_between(frequency, low, high, **_BAND)
        panel.set_ylim(limits)
        panel.set_title(title, fontsize=10)
    axes[0].legend(fontsize=8, loc="lower left", frameon=False)
