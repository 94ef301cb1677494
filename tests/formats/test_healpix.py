"""HEALPix tables, with healpy as their writer and their second reader."""

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from batch.jobs import fit, read_rows
from synthetic.fields import sky

import scs_lightning as scs
from scs_lightning.formats import encode, read_array, read_picture

MAPS = np.stack([sky(16, seed) for seed in range(3)])


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, maps, nest=False, **options):
    hp.write_map(
        name, hp.reorder(maps, r2n=True) if nest else maps, nest=nest, **{"dtype": np.float32} | options
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.fits", {}),
        ("a.fits", {"nest": True, "dtype": np.float64}),
        ("a.fits.gz", {"partial": True}),
        ("a.fits", {"fits_IDL": False}),
    ],
)
def test_a_table_comes_back_with_its_cards_and_its_cut(tmp_path, name, options):
    maps = np.where(np.arange(3072) < 100, hp.UNSEEN, MAPS)
    write(name, maps, coord="G", column_units="uK", extra_header=[("FREQ", 353)], **options)
    picture = read_picture(name)
    np.testing.assert_array_equal(
        picture.floats()[:, 0], np.ma.filled(hp.ma(hp.read_map(name, (0, 1, 2), nest=None)), np.nan)
    )
    (tmp_path / f"out-{name}").write_bytes(encode(2 * picture.floats(), picture))
    np.testing.assert_allclose(
        hp.read_map(f"out-{name}", (0, 1, 2)), np.where(maps < -1e30, maps, 2 * maps), rtol=1e-6
    )
    assert dict(fits.getheader(f"out-{name}", 1)) == dict(fits.getheader(name, 1))


def test_stokes_columns_are_the_image_and_the_others_stay(tmp_path):
    write("a.fits", [*MAPS, MAPS[0] ** 2], column_names=["I_STOKES", "Q_STOKES", "U_STOKES", "II_COV"])
    picture = read_picture("a.fits")
    np.testing.assert_array_equal(picture.pixels[:, 0], MAPS)
    np.testing.assert_array_equal(read_array("a.fits[II_COV]")[0], MAPS[0] ** 2)
    np.testing.assert_array_equal(read_picture("a.fits", "Q_STOKES").pixels[0, 0], MAPS[1])
    (tmp_path / "b.fits").write_bytes(encode(0 * picture.floats(), picture))
    np.testing.assert_array_equal(hp.read_map("b.fits", 3), MAPS[0] ** 2)


@pytest.mark.slow
def test_partners_follow_their_own_order(tmp_path):
    sigma, good = np.linspace(0.2, 0.6, 3072, dtype=np.float32), np.arange(3072) > 300
    noisy = (MAPS[0] + sigma * np.random.default_rng(0).standard_normal(3072)).astype(np.float32)
    for name, values, nest in (
        ("y", noisy, True),
        ("x", MAPS[0], False),
        ("sigma", sigma, False),
        ("good", 1.0 * good, False),
    ):
        write(f"{name}.fits", values, nest)
    options = "--data.reference", "x.fits", "--data.mask", "good.fits"
    assert (
        fit(
            "y.fits",
            "run",
            *options,
            "--data.invert_mask",
            "true",
            noise=["--model.noise.sigma", "sigma.fits"],
        )
        == 0
    )
    expected = scs.separate(
        noisy,
        scs.GaussianNoise(sigma),
        method=scs.Vanilla(2, 3),
        mask=~good,
        reference=MAPS[0],
        geometry="sphere",
        progress=False,
    )
    np.testing.assert_allclose(
        hp.read_map("run/signal/y.fits"), np.where(good, expected.signal, hp.UNSEEN), rtol=1e-5, atol=1e-4
    )
    assert float(read_rows(tmp_path / "run")["y.fits"]["psnr_noisy"]) == pytest.approx(
        expected.metrics["psnr_noisy"], abs=0.01
    )
    assert "nside 16, in Mollweide" in (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert fit("y.fits", "other", *options, noise=["--model.noise.sigma", "sigma.fits"]) == 0
    assert "invert_mask" in read_rows(tmp_path / "other")["y.fits"]["message"]


def test_a_folder_of_tables_is_a_bank_in_either_order(tmp_path):
    (tmp_path / "bank").mkdir()
    pattern = np.arange(3072, dtype=np.float32)
    for index in range(2):
        write(f"bank/{index}.fits", pattern, nest=not index)
    assert not scs.noise.add_noise(-pattern, scs.NoiseBank("bank"), 0, "sphere").any()
    assert not scs.noise.add_noise(-pattern, scs.NoiseBank("bank"), 2, "sphere").any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--data.geometry", "sphere-nested"], "says that it is a sphere"),
        (["--data.crop", "16"], "for flat images"),
        (["--data.tracer", "other.fits"], "equatorial coordinates, but the input has Galactic"),
    ],
)
def test_refusals(capsys, options, words):
    write("y.fits", MAPS[0], coord="G")
    write("other.fits", MAPS[1], coord="C")
    assert fit("y.fits", "run", *options) == 2
    assert words in capsys.readouterr().err
