"""A run in a few lines, for the terminal and for the top of the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .table import Means, Row, format_number, format_score

_SUBJECTS = {"noisy": "noisy", "signal": "signal", "denoised": "denoised", "bm3d": "BM3D"}
_HEADINGS = {"psnr": "PSNR (dB)", "ssim": "SSIM"}
_SAME_PSNR = 0.05  # dB
_KINDS_NAMED = 2


class Verdict(NamedTuple):
    level: str  # good, careful or bad
    words: str


class Remark(NamedTuple):
    status: str
    words: str  # those of the first file
    files: list[str]


def kind_of(warning: str) -> str:
    """Its text up to the first colon or full stop."""
    return warning.partition(": ")[0].partition(". ")[0]


@dataclass
class Summary:
    """`counts` are the numbers that the rows do not show, by their descriptions. `warnings` are by file."""

    rows: Sequence[Row]
    counts: dict[str, int]
    warnings: Mapping[str, list[str]] = field(default_factory=dict)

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

    def verdict(self, row: Row | None = None) -> Verdict:
        """Whether to trust one image's result, or all."""
        rows = self.rows if row is None else [row]
        done = [each for each in rows if each["status"] == "ok"]
        worse = [e for e in done if e.get("psnr_denoised", 0) < e.get("psnr_noisy", 0) - _SAME_PSNR]
        doubted, warned = [e for e in done if e.get("check") == "failed"], [e for e in done if e["message"]]

        def some(chosen: list[Row]) -> str:
            first = f"{'such as ' * (len(chosen) > 1)}{chosen[0]['file']}"
            return "this result" if len(rows) == 1 else f"{len(chosen)} of the {len(rows)} results ({first})"

        if not done:
            return Verdict("bad", "There is no result.")
        if worse:
            return Verdict("bad", f"Do not trust {some(worse)}: further from the clean image than the input.")
        if doubted:
            return Verdict(
                "bad", f"Do not trust {some(doubted)}: signal plus the noise does not look like the input."
            )
        if len(done) < len(rows):
            return Verdict(
                "careful", f"{len(rows) - len(done)} of the {len(rows)} images failed: see the summary."
            )
        if warned:
            kinds = list(dict.fromkeys(kind for each in warned for kind in self.kinds(each)))
            return Verdict(
                "careful",
                f"Use {some(warned)} with care. {'. '.join(kinds[:_KINDS_NAMED])}: see the summary.",
            )
        if all(each.get("check") for each in done):
            return Verdict("good", "No fault was found: signal plus the noise looks like the input.")
        return Verdict("good", "Done, with no warning.")

    def scores(self) -> str:
        """The picture's mean PSNR beside the input's and the baseline's."""
        forms = {"denoised": "PSNR is {} dB", "noisy": "from {}", "bm3d": "and BM3D's is {}"}
        parts = [
            f.format(format_number(self.means[key]))
            for k, f in forms.items()
            if (key := f"psnr_{k}") in self.means
        ]
        return (
            f"{'The mean ' * (len(self.rows) > 1)}{', '.join(parts)}."
            if "psnr_denoised" in self.means
            else ""
        )

    def kinds(self, row: Row) -> list[str]:
        return [kind_of(each) for each in self._messages(row)]

    def remarks(self) -> list[Remark]:
        """Each failure, and then each kind of warning once."""
        remarks = {row["file"]: Remark("failed", row["message"], [row["file"]]) for row in self.failures}
        for row in (each for each in self.rows if each["status"] == "ok"):
            for kind, words in {kind_of(each): each for each in self._messages(row)}.items():
                remarks.setdefault(kind, Remark("ok", words, [])).files.append(row["file"])
        return list(remarks.values())

    def _messages(self, row: Row) -> list[str]:
        return self.warnings.get(row["file"]) or [row["message"]] * bool(row["message"])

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
