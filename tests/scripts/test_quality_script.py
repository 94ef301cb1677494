import pytest
from scripts.benchmarks import quality

import scs_lightning as scs

pytestmark = pytest.mark.slow


def test_the_quality_tables_compare_with_bm3d(monkeypatch, capsys):
    monkeypatch.setattr(quality, "METHODS", {"quick": {"method": scs.Refined(4, 8, 2, training_steps=20)}})
    monkeypatch.setattr(quality, "clean_images", lambda paths, size: [quality.filaments((size, size))])
    quality.main(["--size", "48"])
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines() if line.startswith("| `")]
    gaussian, *_, coverage, denoised, _ = rows
    assert len(rows) == 6
    assert abs(float(gaussian[1].split(" dB")[0])) < 1
    assert gaussian[-1] == "0 of 4 |"
    assert int(coverage[1].split("%")[0]) > 80
    assert 0.9 < float(denoised[4].split("×")[0]) < 1.1
