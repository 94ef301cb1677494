import numpy as np
import pytest
from scripts.benchmarks import quality, texture
from synthetic import unfitted
from synthetic.fields import filaments

import scs_lightning as scs

pytestmark = pytest.mark.slow


def test_counts_of_a_ring_and_a_dot():
    field = np.zeros((9, 9))
    field[1:4, 1:4], field[2, 2], field[6, 6], field[1, 1] = 1, 0, 3, 2
    levels = np.array([0.5, 2.5])
    assert list(unfitted.perimeters(field, levels)) == [12 + 4 + 4, 4]
    assert list(unfitted.peaks(field, levels + 1)) == [2, 0]
    assert list(unfitted.euler_numbers(field, levels)) == [0, 0]
    assert set(unfitted.errors(filaments((48, 48)), filaments((48, 48))).values()) == {0}


def test_the_tables_are_printed(monkeypatch, capsys):
    monkeypatch.setattr(texture, "NOISES", [scs.GaussianNoise(0.5)])
    monkeypatch.setattr(quality, "clean_images", lambda paths, size: [filaments((size, size))])
    texture.main(["--size", "48"])
    signal, denoised, _, coverage, wiener = (
        line.split(" | ") for line in capsys.readouterr().out.splitlines() if line.startswith("| `")
    )
    assert float(signal[1].split()[0]) < float(denoised[1].split()[0])
    assert int(coverage[-1].split("%")[0]) > 75
    assert abs(float(wiener[2].split()[0])) < 0.3
