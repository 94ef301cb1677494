"""The noise through `scs fit`: maps in extensions, repeats, and the line that says what was used."""

import shlex

import numpy as np
import pytest
import yaml
from astropy.io import fits
from batch.jobs import field, fit, identities, read_rows

from scs_lightning.__main__ import main

pytestmark = pytest.mark.slow

SIGMA = np.linspace(5, 15, 32) * np.ones((32, 1))


def noisy(seed, scene=0):
    return field(scene) + SIGMA * np.random.default_rng(seed + 50).standard_normal((32, 32))


@pytest.fixture
def mosaic(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    weight = SIGMA**-2
    weight[:3] = 0
    planes = {"SCI": noisy(0), "WHT": weight}
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(v, name=n) for n, v in planes.items())]).writeto(
        "a b.fits"
    )
    return "a b.fits"


def test_the_hint_for_an_unused_weight_is_an_option_that_works(mosaic, tmp_path, capsys, monkeypatch):
    assert fit(mosaic, "run", noise=[]) == 2
    assert "--model.noise.weight" in capsys.readouterr().err
    assert fit(mosaic, "run", "--data.select", "SCI", noise=[]) == 0
    hint = read_rows(tmp_path / "run")[mosaic]["message"].partition("add ")[2].partition("'.")[0] + "'"
    assert fit(mosaic, "used", "--data.select", "SCI", noise=shlex.split(hint)) == 0
    row = read_rows(tmp_path / "used")[mosaic]
    assert "not used" not in row["message"]
    assert float(row["sigma"]) == pytest.approx(np.sqrt(np.mean(SIGMA**2)))
    assert np.isnan(fits.getdata(f"used/signal/{mosaic}")).sum() == 3 * 32

    before = identities(tmp_path / "used")
    monkeypatch.chdir(tmp_path / "run")
    assert main(["fit", "--config", "../used/config.yaml"]) == 0
    assert identities(tmp_path / "used") == before


def test_a_covariance_in_yaml_and_poisson_by_name(tmp_path, capsys):
    np.save(tmp_path / "two.npy", np.stack([noisy(0), noisy(1)]))
    config = yaml.safe_dump({"model": {"noise": {"init_args": {"covariance": [[100, 60], [60, 100]]}}}})
    assert fit(tmp_path / "two.npy", tmp_path / "a", noise=["--config", config]) == 0
    line = "Gaussian, white, sigma 10, correlated between channels"
    assert read_rows(tmp_path / "a")["two.npy"]["noise"] == line
    assert f"Noise: {line}." in capsys.readouterr().out
    assert line in (tmp_path / "a/report.html").read_text()
    assert (
        fit(
            tmp_path / "two.npy",
            tmp_path / "b",
            noise=["--model.noise", "PoissonNoise", "--model.noise.gain", "0.8"],
        )
        == 0
    )
    assert "gain=0.8" in read_rows(tmp_path / "b")["two.npy"]["noise"]


@pytest.mark.parametrize("ranks", [[], ["--trainer.devices", "2", "--trainer.strategy", "ddp"]])
def test_repeats_pair_by_name_and_a_changed_one_is_done_again(tmp_path, ranks):
    for seed, folder in enumerate(("in", "in/second", "third")):
        (tmp_path / folder).mkdir()
        for scene, name in enumerate("abc"):
            np.save(tmp_path / folder / f"{name}.npy", noisy(3 * seed + scene, scene))
    (tmp_path / "third/c.npy").unlink()
    repeats = ["--data.repeats", yaml.safe_dump([str(tmp_path / "in/second"), str(tmp_path / "third")])]
    assert fit(tmp_path / "in", tmp_path / "run", *repeats, *ranks, noise=[]) == 1
    rows, before = read_rows(tmp_path / "run"), identities(tmp_path / "run")
    assert [row["status"] for row in rows.values()] == ["ok", "ok", "failed"]
    assert "no partner" in rows["c.npy"]["message"]
    assert float(rows["b.npy"]["sigma"]) == pytest.approx(np.sqrt(np.mean(SIGMA**2) / 3), rel=0.08)

    np.save(tmp_path / "third/a.npy", noisy(20))
    fit(tmp_path / "in", tmp_path / "run", *repeats, noise=[])
    after = identities(tmp_path / "run")
    assert {name for name in before if before[name] != after[name]} == {
        "signal/a.npy",
        "denoised/a.npy",
        "statistics/a.npy.npz",
    }


def test_the_row_says_how_a_repeat_differed(tmp_path):
    np.save(tmp_path / "a.npy", noisy(0))
    np.save(tmp_path / "b.npy", noisy(1) + 30)
    assert fit(tmp_path / "a.npy", tmp_path / "run", "--data.repeats", str(tmp_path / "b.npy"), noise=[]) == 0
    row = read_rows(tmp_path / "run")["a.npy"]
    assert float(row["message"].partition("has an offset of ")[2][:4]) == pytest.approx(30, abs=1.5)
    assert float(row["sigma"]) == pytest.approx(np.sqrt(np.mean(SIGMA**2) / 2), rel=0.08)


def test_a_sum_in_yaml_gives_its_components_and_runs_again_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y = noisy(0)
    y[10, 20] = 5000
    np.save("y.npy", y)
    np.save("sigma.npy", SIGMA)
    parts = [{"class_path": "GaussianNoise", "init_args": {"sigma": "sigma.npy"}}, "ImpulseNoise"]
    config = {"model": {"noise": {"class_path": "NoiseSum", "init_args": {"parts": parts}}}}
    (tmp_path / "sum.yaml").write_text(yaml.safe_dump(config))
    assert fit("y.npy", "run", "--config", "sum.yaml", "--components", "--residual", noise=[]) == 0
    assert read_rows(tmp_path / "run")["y.npy"]["noise"].endswith("+ impulses, 1 replaced")
    first, second = (np.load(path) for path in sorted((tmp_path / "run/components").glob("*/y.npy")))
    assert np.argwhere(second).tolist() == [[10, 20]]
    np.testing.assert_allclose(first + second, np.load("run/residual/y.npy"), atol=1e-2)
    assert "component 1" in (tmp_path / "run/report.html").read_text(encoding="utf-8")

    before = identities(tmp_path / "run")
    monkeypatch.chdir(tmp_path / "run")
    assert main(["fit", "--config", "config.yaml"]) == 0
    assert identities(tmp_path / "run") == before
    np.save("../sigma.npy", 2 * SIGMA)
    assert main(["fit", "--config", "config.yaml"]) == 2
