"""`scs fit` behind a beam and on several bands, with astropy and healpy as second readers."""

import healpy
import numpy as np
import pytest
from astropy.io import fits
from batch.jobs import fit, read_rows
from scenes import rms
from synthetic.fields import filaments, sky
from synthetic.instruments import FWHM, blurred, gain, gaussian_kernel

pytestmark = pytest.mark.slow

X = filaments((48, 48), 1)
WHITE = np.random.default_rng(0).standard_normal((3, 48, 48))
Y = (blurred(X, 3) + 0.02 * WHITE[0]).astype("f4")
NOISE = ["--model.noise.sigma", "0.02"]
BANDS = (np.array([1, 2, 4])[:, None, None] * X + 0.02 * WHITE).astype("f4")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_beam_in_pixels_in_arcminutes_or_as_a_file(tmp_path):
    cards = {
        "CTYPE1": "RA---TAN",
        "CTYPE2": "DEC--TAN",
        "CD1_1": 0,
        "CD1_2": -0.01,
        "CD2_1": 0.01,
        "CD2_2": 0,
    }
    fits.writeto("map.fits", Y, fits.Header(cards))
    fits.writeto("psf.fits", gaussian_kernel(3 / FWHM))
    for option, value in (("fwhm", 3), ("arcmin", 1.8), ("kernel", "psf.fits")):
        assert fit("map.fits", option, f"--model.beam.{option}", value, "--residual", noise=NOISE) == 0
        assert gain(X, Y, fits.getdata(f"{option}/signal/map.fits")) > 3
        assert rms(fits.getdata(f"{option}/residual/map.fits")) == pytest.approx(0.02, rel=0.25)
    assert rms(fits.getdata("arcmin/signal/map.fits") - fits.getdata("fwhm/signal/map.fits")) < 1e-3
    assert str(tmp_path / "psf.fits") in (tmp_path / "kernel/config.yaml").read_text()
    fits.writeto("psf.fits", gaussian_kernel(1), overwrite=True)
    assert fit("map.fits", "kernel", "--model.beam.kernel", "psf.fits", "--residual", noise=NOISE) == 2


def test_a_peak_that_outgrows_the_files_integers_is_named(tmp_path):
    x = 100 + 10 * X.astype(float)
    x[20, 20] += 1200
    fits.writeto("map.fits", np.round(blurred(x, 3) + WHITE[0]).astype("u1"))
    assert fit("map.fits", "run", "--model.beam.fwhm", 3, noise=["--model.noise.sigma", "1"]) == 0
    assert "does not fit the file's integers" in read_rows(tmp_path / "run")["map.fits"]["message"]


def test_bands_in_one_file_or_in_several_give_one_map(tmp_path):
    np.save("all.npy", BANDS)
    fits.writeto("cube.fits", BANDS)
    np.save("clean.npy", X)
    for name, band in zip("abc", BANDS, strict=True):
        fits.writeto(f"{name}.fits", band)
    common = ["--model.mixing", "[1, 2, 4]", "--data.reference", "clean.npy", "--residual"]
    assert fit("all.npy", "array", *common, noise=NOISE) == 0
    assert fit("cube.fits", "cube", *common, noise=NOISE) == 0
    assert fit("a.fits", "files", *common, "--data.bands", "[b.fits, c.fits]", noise=NOISE) == 0
    signal = np.load("array/signal/all.npy")
    assert signal.shape == X.shape
    assert rms(signal - X) < 0.005
    for file in ("cube/signal/cube.fits", "files/signal/a.fits"):
        np.testing.assert_array_equal(fits.getdata(file), signal)
    np.testing.assert_array_equal(
        np.load("files/residual/a.fits.npy"), fits.getdata("cube/residual/cube.fits")
    )
    assert float(read_rows(tmp_path / "files")["a.fits"]["psnr_signal"]) > 55
    # A band that has changed is an input that has.
    fits.writeto("c.fits", BANDS[2] + 1, overwrite=True)
    assert fit("a.fits", "files", "--config", "files/config.yaml", noise=NOISE) == 0
    assert fits.getdata("files/signal/a.fits").mean() == pytest.approx(4 / 21, abs=0.01)


def test_skies_of_either_order_and_the_columns_of_a_table():
    x = sky(8).astype(float)
    bands = np.outer([1, 2], x) + 0.02 * WHITE.ravel()[: 2 * len(x)].reshape(2, -1)
    healpy.write_map("both.fits", bands, column_names=["K", "W"], dtype=np.float32)
    healpy.write_map("k.fits", bands[0], dtype=np.float32)
    healpy.write_map("w.fits", healpy.reorder(bands[1], r2n=True), nest=True, dtype=np.float32)
    assert fit("both.fits", "table", "--model.mixing", "[1, 2]", noise=NOISE) == 0
    assert fit("k.fits", "files", "--model.mixing", "[1, 2]", "--data.bands", "w.fits", noise=NOISE) == 0
    found = healpy.read_map("table/signal/both.fits", field=None)
    np.testing.assert_array_equal(found, healpy.read_map("files/signal/k.fits"))
    assert rms(found - x) < 0.012


def test_added_noise_goes_through_the_instrument(tmp_path):
    np.save("clean.npy", X)
    options = [
        "--model.beam.fwhm",
        "[3, 4]",
        "--model.mixing",
        "[1, 3]",
        "--data.add_noise",
        "true",
        "--residual",
    ]
    assert fit("clean.npy", "run", *options, noise=NOISE) == 0
    row = read_rows(tmp_path / "run")["clean.npy"]
    assert float(row["psnr_signal"]) > float(row["psnr_noisy"]) + 3
    assert np.load("run/residual/clean.npy").shape == (2, 48, 48)
    assert "Beam · mixing [1.0, 3.0]" in (tmp_path / "run/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--data.bands", "map.npy"], "Give --model.mixing"),
        (["--data.bands", "small.npy", "--model.mixing", "[1, 1]"], "Give one of the input's shape"),
        (["--data.bands", "absent.npy", "--model.mixing", "[1, 1]"], "(--data.bands) does not exist"),
        (["--model.mixing", "[1]", "--data.standardize", "true"], "in their own units"),
        (["--model.beam.arcmin", "3"], "size of the pixels is not known"),
        (["--model.beam.fwhm", "3", "--baseline", "bm3d"], "knows no beam"),
    ],
)
def test_what_cannot_work_is_refused(options, message, capsys):
    np.save("map.npy", Y)
    np.save("small.npy", Y[:20])
    assert fit("map.npy", "run", *options, noise=NOISE) == 2
    assert message in capsys.readouterr().err
