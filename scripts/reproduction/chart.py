"""What every figure is: the trials that it needs, and a way to draw them."""

import csv
import io
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from .store import Store, write_atomically
from .trials import Trial

# Colours that colour-blind readers can tell apart, and a marker for print.
STYLES: dict[str, dict[str, Any]] = {
    "noisy": {"color": "#777777", "marker": "x"},
    "BM3D": {"color": "#D55E00", "marker": "s"},
    "Vanilla": {"color": "#0072B2", "marker": "o"},
    "Diffusive": {"color": "#009E73", "marker": "^"},
    "Perturbative": {"color": "#CC79A7", "marker": "D"},
    "BiasCorrected": {"color": "#E69F00", "marker": "v"},
}


class Chart(ABC):
    @abstractmethod
    def trials(self) -> list[Trial]: ...

    @abstractmethod
    def draw(self, store: Store) -> Figure: ...

    def save(self, store: Store, stem: Path) -> None:
        """The figure as a PNG, and the scores behind it as a CSV."""
        picture = io.BytesIO()
        self.draw(store).savefig(picture, format="png", dpi=90)
        write_atomically(stem.with_suffix(".png"), picture.getvalue())
        write_atomically(stem.with_suffix(".csv"), self._table(store).encode(errors="backslashreplace"))

    def _table(self, store: Store) -> str:
        rows = [_describe(trial) | store[trial].scores for trial in self.trials()]
        text = io.StringIO()
        writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()


def noise_name(trial: Trial) -> str:
    return trial.noise.init_args.get("color", "crosses")


def noise_level(trial: Trial) -> float:
    """σ in standard deviations of the clean image, or the density of crosses."""
    arguments = trial.noise.init_args
    return arguments["density"] if "density" in arguments else arguments["sigma"] / trial.image.deviation


def _describe(trial: Trial) -> dict[str, object]:
    return {
        "image": trial.image.path.name,
        "representation": trial.representation.init_args.get("network", trial.representation.class_path),
        "noise": noise_name(trial),
        "level": f"{noise_level(trial):.4g}",
        "realisation": trial.realisation,
        "estimate": trial.label,
    }
