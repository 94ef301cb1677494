"""`scs statistics`, and the table that `scs fit` writes too."""

import numpy as np
import pytest
import soundfile
import tifffile
from astropy.io import fits
from astropy.table import Table
from batch.jobs import field, fit, identities, make_set, read_rows

import scs_lightning as scs
from scs_lightning.__main__ import main


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def measure(source, *options):
    return main(["statistics", "--data.input", source, "--output", "out", *options])


def test_each_file_has_its_own_statistics_in_its_own_units_and_a_job_resumes(tmp_path):
    make_set(tmp_path / "in", ["a.npy", "=b.npy"])
    np.save("in/c.npy", 1e3 * (field(2) + 9 * np.arange(32)))
    np.save("mask.npy", mask := np.eye(32))
    assert measure("in", "--data.mask", "mask.npy", "--data.limit", "2") == 0
    before = identities(tmp_path / "out")
    assert measure("in", "--data.mask", "mask.npy") == 0
    assert before.items() < identities(tmp_path / "out").items()
    table, rows = Table.read("out/statistics.csv"), read_rows(tmp_path / "out")
    for name, cell, edges in (("=b.npy", "'=b.npy", "periodic"), ("c.npy", "c.npy", "open")):
        wph, image = scs.WPH(periodic=edges == "periodic"), np.load(f"in/{name}")
        saved, own = np.load(f"out/statistics/{name}.npz"), table[table["file"] == cell]
        for key, values in wph.statistics(image, mask).items():
            np.testing.assert_allclose(saved[key], values, rtol=1e-5)
        for column in ("scale", "angle2", "wavelength", "real", "imag"):
            np.testing.assert_allclose(own[column], wph.table(image, mask)[column], rtol=1e-5)
        assert rows[cell]["edges"] == edges


def test_a_file_that_knows_its_pixels_adds_physical_units(tmp_path):
    (tmp_path / "in").mkdir()
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -0.05, "CDELT2": 0.05}
    fits.writeto("in/a.fits", field(0), fits.Header(cards))
    soundfile.write("in/b.wav", field(0).ravel() / 300, 8000)
    tifffile.imwrite(
        "in/c.tif", field(0).astype("f4"), imagej=True, resolution=(4, 4), metadata={"unit": "um"}
    )
    assert measure("in") == 0
    sky, sound, cell = (each[0] for each in Table.read("out/statistics.csv").group_by("file").groups)
    assert sky["wavelength_arcmin"] == pytest.approx(3 * sky["wavelength"], 1e-5)
    assert sound["frequency_hz"] == pytest.approx(0.425 * 8000, 1e-5)
    assert cell["wavelength_micron"] == pytest.approx(cell["wavelength"] / 4, 1e-5)
    assert sky["frequency_hz"] is np.ma.masked


def test_the_planes_of_a_cube_of_simulations_are_measured_one_by_one():
    np.save("cube.npy", cube := np.stack([field(seed) for seed in range(5)]))
    assert measure("cube.npy", "--data.select", "all", "--model.representation", "ScatteringCovariance") == 0
    table = Table.read("out/statistics.csv")
    np.testing.assert_allclose(
        table[table["plane"] == 3]["real"], scs.ScatteringCovariance().table(cube[3])["real"]
    )


def test_an_option_of_a_separation_is_refused(capsys):
    np.save("a.npy", field(0))
    assert measure("a.npy", "--data.reference", "a.npy") == 2
    assert "use `scs fit`" in capsys.readouterr().err


def test_fit_writes_the_table_with_errors_and_leaves_a_users_own_alone(tmp_path, capsys):
    assert fit(images := make_set(tmp_path / "in", ["a.npy"]), "run") == 0
    table, saved = Table.read("run/statistics.csv"), np.load("run/statistics/a.npy.npz")
    np.testing.assert_array_equal(table[table["class"] == "C01"]["error"], saved["C01_error"].ravel())
    (own := tmp_path / "run/statistics.csv").write_text("my notes")
    assert fit(images, "run", "--overwrite") == 0
    assert own.read_text() == "my notes"
    assert "statistics.csv is not written" in capsys.readouterr().err
