"""A run in a few lines, for the terminal and for the top of the report."""

from collections.abc import Sequence
from dataclasses import dataclass

from .table import Means, Row, format_number, format_score

_SUBJECTS = {"noisy": "noisy", "signal": "signal", "denoised": "denoised", "bm3d": "BM3D"}
_HEADINGS = {"psnr": "PSNR (dB)", "ssim": "SSIM"}


@dataclass
class Summary:
    """`counts` holds, by their descriptions, the numbers that the rows do not show."""

    rows: Sequence[Row]
    counts: dict[str, int]

    def __post_init__(self) -> None:
        self.failures = [row for row in self.rows if row["status"] != "ok"]
        self.means = Means(self.rows).by_column()

    def headline(self) -> str:
        done = len(self.rows) - len(self.failures)
        parts = [f"{done} image{'s' * (done != 1)} done", f"{len(self.failures)} failed"]
        counts = {
            "that the check doubts": sum(row.get("check") == "failed" for row in self.rows)
        } | self.counts
        return ", ".join([*parts, *(f"{count} {what}" for what, count in counts.items() if count)]) + "."

    def averages(self) -> str:
        """The mean time, σ and tracer's gain."""
        forms = {"seconds": "{} s an image", "seconds_bm3d": "{} s for BM3D", "sigma": "sigma {}"}
        forms |= {"tracer_gain": "about {} dB gained by the tracer"}
        parts = [form.format(format_number(self.means[k])) for k, form in forms.items() if k in self.means]
        return f"Means: {', '.join(parts)}." if parts else ""

    def noise(self) -> str:
        """That of the first image, if they differ."""
        known = [row for row in self.rows if row.get("noise")]
        if len({row["noise"] for row in known}) > 1:
            return f"Noise in {known[0]['file']}: {known[0]['noise']}. The table has that of each image."
        return f"Noise: {known[0]['noise']}." if known else ""

    def comparison(self) -> list[list[str]]:
        """The mean scores, a header and then a line for each image scored. Empty without a reference."""
        scores: dict[str, dict[str, float]] = {subject: {} for subject in _SUBJECTS}
        for column, mean in self.means.items():
            if column.startswith(("psnr", "ssim", "error_", "rmse_")):
                score, _, subject = column.rpartition("_")
                score, subject = (score, subject) if subject in _SUBJECTS else (column, "signal")
                scores[subject][score] = mean
        names = list(dict.fromkeys(name for by_name in scores.values() for name in by_name))
        lines = [
            [
                _SUBJECTS[subject],
                *(format_score(name, by_name[name]) if name in by_name else "" for name in names),
            ]
            for subject, by_name in scores.items()
            if by_name
        ]
        header = ["", *(_HEADINGS.get(name, name.replace("_", " ")) for name in names)]
        return [header, *lines] if lines else []
