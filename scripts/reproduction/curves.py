"""Scores against the level of the noise: a panel for each noise and score, a curve for each estimator."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullLocator

from .chart import STYLES, Chart, noise_level, noise_name
from .store import Store
from .trials import Trial

WPH_SCORES = {
    "psnr": "PSNR (dB)",
    **{f"error_{key}": f"relative error of {key}" for key in ("S11", "S00", "S01", "C01")},
}
CONVNET_SCORES = {"rmse_features": "RMSE of the features", "psnr": "PSNR (dB)"}


@dataclass
class Curves(Chart):
    title: str
    points: list[Trial]
    scores: dict[str, str]
    """The names of those to draw, and their captions."""

    def trials(self) -> list[Trial]:
        return self.points

    def draw(self, store: Store) -> Figure:
        noises = list(dict.fromkeys(map(noise_name, self.points)))
        figure, panels = _lay_out(len(noises), len(self.scores))
        for noise, row in zip(noises, panels, strict=True):
            trials = [trial for trial in self.points if noise_name(trial) == noise]
            for (score, caption), panel in zip(self.scores.items(), row, strict=True):
                for label, by_level in _collect(trials, store, score).items():
                    _draw_curve(panel, label, by_level)
                _dress(panel, noise, caption, logarithmic=score != "psnr")
        figure.suptitle(self.title)
        figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
        return figure


def _lay_out(noises: int, scores: int) -> tuple[Figure, np.ndarray]:
    """A figure and its panels, as (noises, scores)."""
    if noises == 1:  # many curves share these panels, so they are larger
        figure = Figure(figsize=(12, 7.5), layout="constrained")
        return figure, np.array([[figure.add_subplot(2, (scores + 1) // 2, 1 + n) for n in range(scores)]])
    rows, columns = sorted((noises, scores))
    figure = Figure(figsize=(max(2.6 * columns, 9.5), 2.3 * rows + 1), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False)
    return figure, panels if rows == noises else panels.T


def _collect(trials: list[Trial], store: Store, score: str) -> dict[str, dict[float, list[float]]]:
    curves: dict[str, dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
    for trial in trials:
        curves[trial.label][round(noise_level(trial), 8)].append(store[trial].scores[score])
    return curves


def _draw_curve(panel: Axes, label: str, by_level: dict[float, list[float]]) -> None:
    levels, values = list(by_level), np.array(list(by_level.values()))
    values[np.isinf(values)] = np.nan  # a small crop may get no cross at all, and so an infinite PSNR
    mean, spread = values.mean(1), values.std(1)
    panel.plot(levels, mean, label=label, markersize=4, linewidth=1.3, **STYLES[label])
    # The band stops at the least value, or a logarithmic axis would meet zero.
    lowest = np.maximum(mean - spread, values.min(1))
    panel.fill_between(levels, lowest, mean + spread, color=STYLES[label]["color"], alpha=0.18, linewidth=0)


def _dress(panel: Axes, noise: str, caption: str, logarithmic: bool) -> None:
    panel.set_title(f"{noise}: {caption}", fontsize=10)
    panel.set(xscale="log", yscale="log" if logarithmic else "linear")
    panel.set_xlabel("density of crosses" if noise == "crosses" else "σ / std of the image")
    for axis in (panel.xaxis, panel.yaxis)[: 1 + logarithmic]:
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_locator(NullLocator())
    panel.grid(alpha=0.25)
