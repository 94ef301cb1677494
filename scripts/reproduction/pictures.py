"""The image grids: a column for each noise, a row for each estimator."""

from dataclasses import dataclass

from matplotlib.figure import Figure

from scs_lightning.results.drawing import display_limits, draw_image

from .chart import Chart, noise_level, noise_name
from .store import Store
from .trials import Trial


@dataclass
class Pictures(Chart):
    title: str
    cells: list[Trial]
    colormap: str = "magma"

    def trials(self) -> list[Trial]:
        return self.cells

    def draw(self, store: Store) -> Figure:
        noises = list(dict.fromkeys(map(noise_name, self.cells)))
        labels = list(dict.fromkeys(trial.label for trial in self.cells))
        figure = Figure(figsize=(3 * len(noises) + 3, 3.2 * len(labels) + 0.4), layout="constrained")
        panels = figure.subplots(len(labels), len(noises) + 1, squeeze=False)
        for panel in panels.flat:
            panel.set_axis_off()
        clean = self.cells[0].image.pixels
        limits = display_limits(clean)
        draw_image(panels[1, 0], clean, limits, "clean")
        for trial in self.cells:
            outcome, noise = store[trial], noise_name(trial)
            column, caption = panels[:, noises.index(noise) + 1], trial.label
            if trial.label == "noisy":
                caption = f"{noise}, {'density' if noise == 'crosses' else 'σ ='} {noise_level(trial):.3g}"
                # BM3D is for Gaussian noise, so its place shows the crosses on their own.
                if noise == "crosses" and "BM3D" in labels:
                    crosses = outcome.picture - clean
                    draw_image(column[-1], crosses, (0, 2 * trial.image.deviation), "the crosses")
            caption += f": {outcome.scores['psnr']:.2f} dB"
            draw_image(column[labels.index(trial.label)], outcome.picture, limits, caption)
        for picture in (picture for panel in panels.flat for picture in panel.images):
            picture.set_cmap(self.colormap)
        figure.suptitle(self.title)
        return figure
