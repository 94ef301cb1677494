"""The ConvNet at one level of noise, image by image: how much of the features' error is left."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .chart import STYLES, Chart
from .store import Store
from .trials import Trial


@dataclass
class FeatureGain(Chart):
    title: str
    points: list[Trial]

    def trials(self) -> list[Trial]:
        return self.points

    def draw(self, store: Store) -> Figure:
        figure = Figure(figsize=(9.5, 3.7), layout="constrained")
        features, psnr = figure.subplots(1, 2)
        for label in dict.fromkeys(trial.label for trial in self.points if trial.label != "noisy"):
            left = self._scores(store, label, "rmse_features") / self._scores(store, "noisy", "rmse_features")
            gained = self._scores(store, label, "psnr") - self._scores(store, "noisy", "psnr")
            for panel, values in ((features, left), (psnr, gained)):
                caption = f"{label}: mean {values.mean():.2f}"
                panel.plot(range(1, len(values) + 1), values, linestyle="", label=caption, **STYLES[label])
        for panel, caption in ((features, "feature RMSE / the noisy image's"), (psnr, "PSNR gained (dB)")):
            panel.axhline(0, color="black", linewidth=0.6)
            panel.set(xlabel="image", ylabel=caption)
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
            panel.legend(fontsize=9, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
            panel.grid(alpha=0.25)
        figure.suptitle(self.title)
        return figure

    def _scores(self, store: Store, label: str, score: str) -> np.ndarray:
        return np.array([store[trial].scores[score] for trial in self.points if trial.label == label])
