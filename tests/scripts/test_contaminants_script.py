"""The table of docs/impulses.md."""

import numpy as np
import pytest
from scripts.benchmarks import contaminants


@pytest.mark.slow
def test_each_case_has_its_row(capsys, monkeypatch):
    def score(case, run):
        return -10 * np.log10(np.mean((run.noisy - case.clean) ** 2)), 1.0, 1.0

    monkeypatch.setattr(contaminants, "score", score)
    contaminants.main(["--count", "1", "--side", "64", "--length", "1024"])
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines()[2:]]
    assert len(rows) == 11
    # With no separation, a contaminant can only lose, and one that both runs have cannot.
    assert [float(row[1].split()[0]) < 0 for row in rows] == ["against" not in row[0] for row in rows]
