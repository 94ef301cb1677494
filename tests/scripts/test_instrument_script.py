import numpy as np
import pytest
from scripts.benchmarks import instrument


def test_an_oversampled_psf_is_binned_about_its_peak():
    psf = np.zeros((21, 23))
    psf[8:11, 11:14], psf[9, 12], psf[9, 15] = 1, 2, 1
    kernel = instrument.binned(psf, 3)
    assert kernel.shape == (7, 7)
    np.testing.assert_allclose(kernel[3, 2:5] * 9, [0, 10, 1], atol=1e-9)


@pytest.mark.slow
def test_the_tables_are_printed(capsys, tmp_path):
    np.save(tmp_path / "x.npy", instrument.filaments((64, 64)))
    instrument.main(["--tables", "edges", "bands", "--images", str(tmp_path / "x.npy")])
    lines = (line.split(" | ") for line in capsys.readouterr().out.splitlines() if line.startswith("| `"))
    rows = {
        cells[0].strip("|` "): [float(cell.split()[0].rstrip("%")) for cell in cells[1:]] for cells in lines
    }
    assert rows["σ = 0.03"][1] > 2
    assert abs(rows["noise given"][0]) < 0.1
