"""Section 2: what the optimiser finds, beside the minimisers that are known in closed form."""

from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scs_lightning import minimisers

from .chart import STYLES, Chart
from .store import Store
from .trials import Trial

_PIXELS_IN_A_CROSS = 20
_MOST_POINTS = 400
_FOUND = {"linestyle": "", "label": "found by Vanilla", **STYLES["Vanilla"]}
_THEORY = {"color": STYLES["BM3D"]["color"], "linewidth": 1.3}


@dataclass
class ClosedForms(Chart):
    linear: Trial
    square: Trial
    power: Trial

    def trials(self) -> list[Trial]:
        return [each for trial in (self.linear, self.square, self.power) for each in (_noisy(trial), trial)]

    def draw(self, store: Store) -> Figure:
        figure = Figure(figsize=(12, 4), layout="constrained")
        drawings = ((self.linear, _linear), (self.square, _square), (self.power, _power))
        for panel, (trial, draw) in zip(figure.subplots(1, 3), drawings, strict=True):
            noisy, estimate = (np.asarray(store[each].picture) for each in (_noisy(trial), trial))
            panel.set_title(draw(panel, trial, noisy, estimate), fontsize=10)
            panel.legend(fontsize=9)
            panel.grid(alpha=0.25)
        return figure


def _noisy(trial: Trial) -> Trial:
    return replace(trial, estimator="noisy")


def _linear(panel: Axes, trial: Trial, noisy: np.ndarray, estimate: np.ndarray) -> str:
    noise = trial.noise.build()
    theory = minimisers.linear(noisy, _PIXELS_IN_A_CROSS * noise.density * noise.amplitude)
    miss = _draw_pixels(panel, noisy, estimate, theory, "y − E[ε]")
    return f"φ(x) = x, crosses: the mean is subtracted\nRMS distance to the formula {miss:.3f}"


def _square(panel: Axes, trial: Trial, noisy: np.ndarray, estimate: np.ndarray) -> str:
    theory = minimisers.sqrt_threshold(noisy, trial.noise.init_args["sigma"])
    # The loss is blind to the sign of x.
    miss = _draw_pixels(panel, noisy, np.copysign(estimate, noisy), theory, "±√(y² − 3σ²), or 0")
    return f"φ(x) = x², white noise: the sqrt-threshold\nRMS distance to the formula {miss:.3f}"


def _draw_pixels(panel: Axes, noisy: np.ndarray, found: np.ndarray, theory: np.ndarray, name: str) -> float:
    order = np.argsort(noisy, axis=None)
    y, found, theory = (values.ravel()[order] for values in (noisy, found, theory))
    shown = np.unique(np.searchsorted(y, np.linspace(y[0], y[-1], _MOST_POINTS, endpoint=False)))
    panel.plot(y[shown], y[shown], color="black", linestyle=":", linewidth=1, label="y")
    panel.plot(y[shown], found[shown], markersize=3, **_FOUND)
    panel.plot(y, theory, label=name, **_THEORY)
    panel.set(xlabel="a pixel of y", ylabel="that pixel of the estimate")
    return float(np.sqrt(np.mean((found - theory) ** 2)))


def _power(panel: Axes, trial: Trial, noisy: np.ndarray, estimate: np.ndarray) -> str:
    representation = trial.representation.build()
    before, found = (representation.statistics(image)["power"] for image in (noisy, estimate))
    theory = minimisers.unbiased_power_spectrum(noisy, trial.noise.build(), representation)
    panel.plot(before, color="black", linestyle=":", linewidth=1, label="φ(y)")
    panel.plot(found, markersize=6, **_FOUND)
    panel.plot(theory, label="φ(y) − E φ(ε)", **_THEORY)
    panel.set(xlabel="octave, finest first", ylabel="power", yscale="log")
    miss = np.max(np.abs(found - theory) / before)
    return f"Power spectrum, white noise\nlargest distance to the formula {miss:.1%} of φ(y)"
