"""Polarisation, tracers and synthesised banks through `scs fit`."""

import healpy
import numpy as np
import pytest
from astropy.io import fits
from batch.jobs import field, fit, identities, read_rows
from synthetic.fields import polarised

import scs_lightning as scs
from scs_lightning.representations import synthesis

pytestmark = pytest.mark.slow

SIGMA = ["--model.noise.sigma", "0.3"]
Q_AND_U = polarised((32, 32)) + 0.3 * np.random.default_rng(0).standard_normal((32, 32, 2)) @ [1, 1j]


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_complex_file_and_two_fits_planes_give_what_separate_does(tmp_path):
    np.save("map.npy", Q_AND_U)
    fits.writeto("map.fits", np.stack([Q_AND_U.real, Q_AND_U.imag]), fits.Header({"BUNIT": "K"}))
    assert fit("map.npy", "complex", noise=SIGMA) == 0
    assert (
        fit(
            "map.fits", "planes", "--model.representation.cross", "true", "--data.stokes", "true", noise=SIGMA
        )
        == 0
    )
    expected = scs.separate(Q_AND_U, scs.GaussianNoise(0.3), method=scs.Vanilla(2, 3), progress=False)
    (q, u), header = fits.getdata("planes/signal/map.fits", header=True)
    np.testing.assert_allclose(np.load("complex/signal/map.npy"), expected.signal, atol=1e-4)
    np.testing.assert_allclose(q + 1j * u, expected.signal, atol=1e-4)
    assert header["BUNIT"] == "K"
    assert "Q, then U" in (tmp_path / "planes/report.html").read_text(encoding="utf-8")
    assert np.load("planes/statistics/map.fits.npz")["C01_cross_error"].shape == (2, 6, 4, 4)


def test_tracers_pair_by_name_and_are_checked_before_any_work(tmp_path, capsys):
    for folder in ("in", "tracers"):
        (tmp_path / folder).mkdir()
    for seed, name in enumerate("ab"):
        np.save(f"in/{name}.npy", field(seed))
    fits.writeto("tracers/a.fits", 1e20 * field(0) + 1e21 * np.sin(field(7)))
    options = "--data.tracer", "tracers", "--model.representation", "ScatteringCovariance"
    assert fit("in", "run", *options) == 2
    assert "b.npy has no partner" in capsys.readouterr().err
    np.save("tracers/b.npy", field(9, (32, 40)))
    assert fit("in/b.npy", "run", "--data.tracer", "tracers/b.npy") == 2
    assert "(1, 32, 40)" in capsys.readouterr().err
    assert not (tmp_path / "run").exists()

    np.save("tracers/b.npy", field(9))
    assert fit("in", "run", *options) == 0
    assert "dB gained by the tracer" in capsys.readouterr().out
    rows, before = read_rows(tmp_path / "run"), identities(tmp_path / "run")
    assert float(rows["a.npy"]["tracer_gain"]) > 2 > 0.5 > float(rows["b.npy"]["tracer_gain"])
    np.save("tracers/b.npy", field(1) + field(9))
    assert fit("in", "run", *options) == 0
    after = identities(tmp_path / "run")
    assert [name for name in before if before[name] != after[name] and "signal" in name] == ["signal/b.npy"]


def test_a_bank_is_synthesised_once_for_a_job_and_its_resumption(tmp_path, monkeypatch):
    calls, original = [], synthesis.synthesise
    monkeypatch.setattr(
        synthesis, "synthesise", lambda *given, **more: calls.append(1) or original(*given, **more)
    )
    (tmp_path / "in").mkdir()
    fits.writeto("one.fits", np.random.default_rng(0).laplace(size=(32, 32)))
    noise = [
        "--model.noise",
        "NoiseBank",
        "--model.noise.samples",
        "one.fits",
        "--model.noise.synthesise",
        "3",
    ]
    for seed, names in enumerate(("ab", "c")):
        for name in names:
            np.save(f"in/{name}.npy", field(seed))
        assert fit("in", "run", noise=noise) == 0
    assert [row["noise"] for row in read_rows(tmp_path / "run").values()] == 3 * [
        "NoiseBank(<3 synthesised samples>)"
    ]
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("names", "is_polarised"), [(["I_STOKES", "Q_STOKES", "U_STOKES"], True), (["K", "V", "W"], False)]
)
def test_a_healpix_table_declares_stokes_parameters_by_their_names(tmp_path, names, is_polarised):
    healpy.write_map("sky.fits", np.random.default_rng(0).standard_normal((3, 768)), column_names=names)
    assert fit("sky.fits", "run", noise=SIGMA) == 0
    assert ("Q, then U" in (tmp_path / "run/report.html").read_text(encoding="utf-8")) == is_polarised
