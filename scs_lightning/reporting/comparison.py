"""Several runs side by side. Means are over the images that all of them finished."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .previews import Preview, choose_sample
from .table import TEXT_COLUMNS, Means, Row, columns, format_score

# Runs that differ in these were not given the same noisy images.
_OF_THE_INPUT = "data.", "seed_everything"
_BY_IMAGE = "psnr_denoised", "ssim_denoised", "error_S11", "seconds"


@dataclass
class Run:
    name: str
    settings: dict[str, Any]
    rows: dict[str, Row]
    previews: dict[str, Preview]


@dataclass
class Comparison:
    runs: list[Run]

    @cached_property
    def shared(self) -> list[str]:
        done = [{name for name, row in run.rows.items() if row["status"] == "ok"} for run in self.runs]
        return sorted(set.intersection(*done))

    @cached_property
    def files(self) -> list[str]:
        return sorted({name for run in self.runs for name in run.rows})

    @cached_property
    def differences(self) -> dict[str, list[str]]:
        """The settings that are not the same in all."""
        keys = dict.fromkeys(key for run in self.runs for key in run.settings)
        values = {key: [str(run.settings.get(key, "")) for run in self.runs] for key in keys}
        values["command"] = [run.settings.get("command", "fit") for run in self.runs]
        return {key: each for key, each in values.items() if len(set(each)) > 1}

    def remarks(self) -> list[str]:
        remarks = [
            f"Means are over {len(self.shared)} of {len(self.files)} images: those that every run finished."
        ]
        if keys := [key for key in self.differences if key.startswith(_OF_THE_INPUT)]:
            remarks.append(
                f"The runs differ in {', '.join(keys)}, so they may not have seen the same images."
            )
        return remarks

    def means(self) -> list[list[str]]:
        """A header, and a line for each column. Two more set each run's PSNR against the first's."""
        means = [Means(run.rows[name] for name in self.shared).by_column() for run in self.runs]
        names = [name for name in columns(means) if name not in TEXT_COLUMNS]
        lines = [
            [name, *(format_score(name, each[name]) if name in each else "" for each in means)]
            for name in names
        ]
        first, *others = (self._values(run, "psnr_denoised") for run in self.runs)
        gains = [(each - first)[np.isfinite(each - first)] for each in others]
        if all(each.size for each in gains):
            mean = ["psnr_denoised over the first run's", "", *(f"{each.mean():+.2f}" for each in gains)]
            lines[:0] = mean, ["the same, on its worst image", "", *(f"{each.min():+.2f}" for each in gains)]
        return [["", *(run.name for run in self.runs)], *lines]

    def scores_by_image(self) -> list[str]:
        return [name for name in _BY_IMAGE if any(name in run.rows[self.shared[0]] for run in self.runs)]

    def pictures(self) -> dict[str, list[Preview]]:
        return {
            name: [run.previews[name] for run in self.runs]
            for name in choose_sample(
                [each for each in self.shared if all(each in run.previews for run in self.runs)]
            )
        }

    def _values(self, run: Run, column: str) -> np.ndarray:
        values = np.array([run.rows[name].get(column, math.nan) for name in self.shared])
        return np.where(np.isfinite(values), values, np.nan)
