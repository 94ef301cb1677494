import subprocess
import sys

import numpy as np
import pytest
import yaml
from batch.jobs import TINY, assert_same_results, field, fit, make_set, read_rows, save_image

import scs_lightning as scs
from scs_lightning.__main__ import main
from scs_lightning.data import ImageDataModule

KNOWN = ["--model.noise.sigma", "25"]


@pytest.fixture(autouse=True)
def _in_a_folder_with_images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("clean.npy", field(0))
    np.save("noisy.npy", field(0) + np.random.default_rng(1).normal(0, 25, (32, 32)))


@pytest.mark.parametrize(("flag", "expected"), [("--version", scs.__version__), ("--help", "scs fit --help")])
def test_version_and_help_do_not_import_torch(flag, expected):
    command = [sys.executable, "-X", "importtime", "-m", "scs_lightning", flag]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert expected in done.stdout
    assert "torch" not in done.stderr


def test_fit_help_lists_the_options(capsys):
    assert main(["fit", "--help"]) == 0
    shown = capsys.readouterr().out
    assert all(
        option in shown for option in ("--data.input", "--model.noise", "--baseline", "--trainer.devices")
    )


def test_one_file_gives_what_separate_gives(tmp_path, capsys):
    assert fit("noisy.npy", "run", "--data.reference", "clean.npy", "--seed_everything", 3, noise=KNOWN) == 0
    method, noise = scs.Vanilla(samples=2, steps=3), scs.GaussianNoise(25)
    result = scs.separate(
        np.load("noisy.npy"), noise, method=method, reference=field(0), seed=3, progress=False
    )

    np.testing.assert_allclose(np.load("run/signal/noisy.npy"), result.signal, atol=1e-3)
    saved = np.load("run/statistics/noisy.npy.npz")
    np.testing.assert_allclose(saved["S11"], result.statistics["S11"], rtol=1e-4)
    np.testing.assert_allclose(saved["S11_error"], result.statistics_error["S11"], rtol=1e-3)
    row = read_rows(tmp_path / "run")["noisy.npy"]
    assert {name: float(row[name]) for name in result.metrics} == pytest.approx(result.metrics, rel=1e-3)
    assert f"{result.metrics['psnr_signal']:.2f}" in capsys.readouterr().out


@pytest.mark.slow
def test_the_defaults_estimate_sigma(tmp_path):
    assert main(["fit", "--data.input", "noisy.npy", "--output", "run"]) == 0
    assert float(read_rows(tmp_path / "run")["noisy.npy"]["sigma"]) == pytest.approx(25, rel=0.15)
    assert np.std(np.load("run/denoised/noisy.npy") - field(0)) < 18


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--data.input", "absent.npy"], "absent.npy"),
        (["--data.input", "text.png"], "text.png"),
        (["--data.input", "small.npy"], "8"),
        (["--data.reference", "small.npy"], "shape"),
        (["--data.mask", "absent.png"], "absent.png"),
        (["--model.noise.sigma", "-1"], "sigma"),
        (["--model.noise.sigma", "auto", "--data.add_noise", "true"], "--model.noise.sigma"),
        (["--model.representation.scales", "8"], "scales"),
        (["--data.inptu", "x"], "--data.input"),
        (["--model.method.sample", "8"], "samples"),
        (["--model.method.steps", "many"], "many"),
        (["--model.method", "Vanila"], "Vanilla"),
        (["--model.noise", "NoiseBank"], "samples"),
        (["--model.noise", "absent.Noise"], "absent"),
        (["--baseline", "nlm"], "bm3d"),
        (["--trainer.devices", "0"], "devices"),
        (["--trainer.strategy", "ddp_spawn"], "--trainer.strategy ddp"),
        (["--trainer.max_time", "soon"], "soon"),
        (["--trainer.precision", "64"], "float32"),
        (["--trainer.gradient_clip_val", "0.1"], "true gradients"),
        (["--ckpt_path", "absent.ckpt"], "absent.ckpt"),
        (["--ckpt_path", "noisy.npy"], "not a checkpoint"),
        (["--seed_everything", "-1"], "--seed_everything"),
        (["--model.noise.sigma", "-1e-5"], "negative"),
        (["--trainer.logger", "WandB"], "WandB"),
        (["--config", "absent.yaml"], "absent.yaml"),
        (["--output", ""], "--output"),
    ],
)
@pytest.mark.slow
def test_a_mistake_gets_a_few_plain_lines_and_leaves_nothing(tmp_path, capsys, options, cause):
    (tmp_path / "text.png").write_text("not a picture")
    save_image(tmp_path / "small.npy", shape=(8, 8))
    assert fit("noisy.npy", "run", *options, noise=KNOWN) == 2
    out, err = capsys.readouterr()
    assert cause in err
    assert len(err.splitlines()) <= 3
    assert len(err) < 500
    assert not out
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("command", [[], ["train"], ["fit"], ["fit", "--data.input", "noisy.npy"]])
def test_an_incomplete_command_is_refused(command, capsys):
    assert main(command) == 2
    assert 1 <= len(capsys.readouterr().err.splitlines()) <= 3


def test_a_users_classes_are_found_in_the_working_directory(tmp_path):
    (tmp_path / "my_parts.py").write_text(
        "import torch\n"
        "import scs_lightning as scs\n"
        "class Uniform(scs.Noise):\n"
        "    def __init__(self, width: float):\n"
        "        self.width = width\n"
        "    def sample(self, count, shape, generator):\n"
        "        return self.width * (torch.rand(count, *shape, generator=generator) - 0.5)\n"
        "class Slopes(scs.Representation):\n"
        "    def forward(self, images):\n"
        "        return {'slopes': images.diff().square().mean((2, 3))}\n"
    )
    model = {"noise": {"class_path": "my_parts.Uniform", "init_args": {"width": 60}}}
    (tmp_path / "mine.yaml").write_text(
        yaml.safe_dump({"model": model | {"representation": "my_parts.Slopes"}})
    )
    assert fit("clean.npy", "run", "--config", "mine.yaml", "--data.add_noise", "true", noise=[]) == 0
    assert set(np.load("run/statistics/clean.npy.npz")) == {"slopes", "slopes_error"}
    noisy_psnr = 20 * np.log10(np.ptp(field(0)) / (60 / 12**0.5))
    assert float(read_rows(tmp_path / "run")["clean.npy"]["psnr_noisy"]) == pytest.approx(noisy_psnr, abs=0.5)


@pytest.mark.slow
def test_a_warning_is_shown_once_and_kept_in_each_row(tmp_path, capsys):
    assert (
        fit(make_set(tmp_path / "in", ["a.png", "b.png"]), "run", noise=["--model.noise.sigma", "500"]) == 0
    )
    warnings = [line for line in capsys.readouterr().err.splitlines() if "scs: warning: " in line]
    assert len(warnings) == 1
    kind = warnings[0].partition("a.png: ")[2].partition(":")[0]
    assert kind
    assert all(row["message"].startswith(kind) for row in read_rows(tmp_path / "run").values())


@pytest.mark.slow
def test_the_baseline_is_scored_on_the_same_noisy_image(tmp_path):
    pytest.importorskip("bm3d")
    assert fit("noisy.npy", "run", "--data.reference", "clean.npy", "--baseline", "bm3d", noise=KNOWN) == 0
    row = read_rows(tmp_path / "run")["noisy.npy"]
    error = np.mean((np.load("run/bm3d/noisy.npy") - field(0)) ** 2)
    assert float(row["psnr_bm3d"]) == pytest.approx(10 * np.log10(np.ptp(field(0)) ** 2 / error), abs=0.01)
    assert float(row["psnr_bm3d"]) > float(row["psnr_noisy"]) + 3
    assert float(row["error_S11_bm3d"]) > 0


@pytest.mark.slow
def test_trainer_options_apply_to_each_image_afresh(tmp_path):
    images = make_set(tmp_path / "in", ["a.npy", "b.npy"])
    checkpoints = ["--trainer.callbacks+", "ModelCheckpoint", "--trainer.callbacks.dirpath", "saved"]
    assert fit(images, "run", "--trainer.max_steps", 2, *checkpoints) == 0
    for name in ("a.npy", "b.npy"):
        assert len((tmp_path / "run/logs" / name / "metrics.csv").read_text().splitlines()) == 1 + 2
        assert len(list((tmp_path / "saved" / name).glob("*step=2.ckpt"))) == 1


@pytest.mark.slow
def test_a_lone_file_continues_from_a_checkpoint(tmp_path):
    assert fit("clean.npy", "whole") == 0
    assert fit("clean.npy", "half", "--trainer.max_steps", 2, "--trainer.enable_checkpointing", "true") == 0
    (checkpoint,) = (tmp_path / "half/logs/clean.npy/checkpoints").iterdir()
    assert fit("clean.npy", "rest", "--ckpt_path", checkpoint) == 0
    assert len((tmp_path / "rest/logs/clean.npy/metrics.csv").read_text().splitlines()) == 1 + 1
    assert_same_results(tmp_path / "rest", tmp_path / "whole")


@pytest.mark.slow
def test_nothing_is_written_outside_the_run_folder(tmp_path):
    assert main(["fit", "--data.input", "noisy.npy", "--output", "run", *TINY]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"clean.npy", "noisy.npy", "run"}


def test_a_lone_file_is_read_once_and_keeps_its_warnings(tmp_path, monkeypatch):
    loads, load = [], ImageDataModule.load
    monkeypatch.setattr(ImageDataModule, "load", lambda *given: loads.append(1) or load(*given))
    assert fit(save_image(tmp_path / "a.npy"), tmp_path / "run", noise=["--model.noise.sigma", "900"]) == 0
    assert len(loads) == 1
    assert "more power than the image" in read_rows(tmp_path / "run")["a.npy"]["message"]


@pytest.mark.slow
def test_samples_errors_covariance_and_check_are_in_the_run_folder(tmp_path):
    assert main(["fit", "--data.input", "noisy.npy", "--output", "run", "--samples", "2", *KNOWN]) == 0
    result, run = scs.separate(np.load("noisy.npy"), scs.GaussianNoise(25), progress=False), tmp_path / "run"
    samples = [np.load(run / "samples" / number / "noisy.npy") for number in "01"]
    np.testing.assert_allclose(samples, result.samples(2), atol=1e-3)
    np.testing.assert_allclose(np.load(run / "pixel_error/noisy.npy"), result.pixel_error(), atol=1e-3)
    np.testing.assert_allclose(np.load(run / "statistics/noisy.npy.npz")["covariance"], result.covariance())
    assert read_rows(run)["noisy.npy"]["check"] == "passed"
    assert all(
        words in (run / "report.html").read_text("utf-8")
        for words in ('alt="pixel error"', "No fault was found")
    )
    assert fit("noisy.npy", "run", "--overwrite", noise=["--model.noise.sigma", "40"]) == 0
    assert read_rows(run)["noisy.npy"]["check"] == "failed"
    assert not (run / "samples").exists()


@pytest.mark.parametrize("options", [["--samples", "-1"], ["--samples", "2", "--data.initial", "clean.npy"]])
def test_samples_that_cannot_be_made_are_refused_before_any_work(options, tmp_path, capsys):
    assert fit("noisy.npy", "run", *options, noise=KNOWN) != 0
    assert "--samples" in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
