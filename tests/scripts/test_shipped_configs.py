"""Every file in configs/ goes through its command, at a small size."""

import csv
from pathlib import Path

import numpy as np
import pytest
import yaml
from batch.jobs import read_rows
from scripts.examples import maps as example_maps

from scs_lightning.__main__ import main

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
CONFIGS = sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "configs").rglob("*.yaml"))
PAPER = [name for name in CONFIGS if name.startswith("configs/paper/")]
GEOMETRIES = ["configs/line.yaml", "configs/sphere.yaml"]
PUBLISHED = [name for name in CONFIGS if name.startswith("configs/published/")]
TRAINING = "configs/train-gpus.yaml"


def options_of(name):
    return yaml.safe_load((ROOT / name).read_text(encoding="utf-8"))


@pytest.fixture
def fit(tmp_path):
    def fit(name, image, *options):
        command = ["fit", "--config", ROOT / name, "--data.input", image, "--data.crop", 32]
        assert main([*command, "--output", tmp_path / "run", *options]) == 0
        with (tmp_path / "run" / "results.csv").open(encoding="utf-8-sig") as file:
            (row,) = csv.DictReader(file)
        assert row["status"] == "ok"
        return {key: float(row[key]) for key in row if key.startswith(("psnr", "error", "rmse", "sigma"))}

    return fit


@pytest.mark.parametrize(
    "name", [name for name in CONFIGS if name not in [*PAPER, *PUBLISHED, *GEOMETRIES, TRAINING]]
)
def test_everyday_config_denoises_a_photograph(fit, paper_data, name):
    scores = fit(name, paper_data / "imagenet_data.JPEG", "--data.add_noise=true", "--model.noise.sigma=25")
    assert scores["psnr_noisy"] == pytest.approx(20 * np.log10(255 / 25), abs=0.4)
    assert scores["psnr_denoised"] > scores["psnr_noisy"] + 3


def test_the_config_for_gpus_trains_on_a_cpu(paper_data, tmp_path):
    command = ["train", "--config", ROOT / TRAINING, "--data.input", paper_data / "dust_data.npy"]
    command += ["--data.clean=true", "--model.noise.sigma=1", "--model.batch=1", "--trainer.max_steps=1"]
    assert main([*command, "--trainer.accelerator=cpu", "--trainer.strategy=auto", "--output", tmp_path]) == 0
    assert '"width": 128' in (tmp_path / "denoiser.json").read_text()


@pytest.mark.filterwarnings("ignore:.*jumps across its edges")
@pytest.mark.parametrize("name", PAPER)
def test_paper_config_removes_noise(fit, paper_data, vgg_weights, name):
    options = options_of(name)
    method, representation = (options["model"][part] for part in ("method", "representation"))
    # A φ of single pixels keeps the mean of its last samples, so it needs them all; they are cheap.
    smaller = {"samples": 8, "steps": 8} if representation["class_path"] in ("WPH", "ConvNet") else {}
    overrides = [f"--model.method.{key}={smaller[key]}" for key in smaller if key in method["init_args"]]
    if representation["class_path"] == "ConvNet":
        overrides.append(f"--model.representation.weights={vgg_weights}")
    image = "imagenet_data.JPEG" if "resize" in options["data"] else "dust_data.npy"

    scores = fit(name, paper_data / image, *overrides)

    gain = scores["psnr_signal"] - scores["psnr_noisy"]
    match representation["class_path"]:
        case "ConvNet":
            assert scores["rmse_features"] < 0.5 * scores["rmse_features_noisy"]
        case "Linear":  # Only the mean moves, and WPH is blind to it.
            assert gain > 0.3
            assert scores["error_S11"] == pytest.approx(scores["error_S11_noisy"], rel=0.1)
        case "Square":  # The threshold takes most of an image of unit variance away with the noise.
            assert 0 < gain < 3
        case _:
            assert gain > 1
            assert scores["error_S11"] < 0.7 * scores["error_S11_noisy"]
    if "baseline" in options:
        assert scores["psnr_bm3d"] > scores["psnr_noisy"] + 3


@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_command_of_a_geometry_runs_on_the_examples(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    example_maps.main(["--size", "48" if "line" in name else "32"])
    command = (ROOT / name).read_text(encoding="utf-8").splitlines()[1].split()[2:]
    assert main([ROOT / word if word == name else word for word in command]) == 0
    (row,) = read_rows(tmp_path / "run").values()
    assert row["message"] == ""
    assert float(row["psnr_denoised"]) > float(row["psnr_noisy"]) + 3
    assert float(row["error_S11"]) < 0.7 * float(row["error_S11_noisy"])


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_set_up_runs_on_the_example_maps(fit, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    side = "64" if "auclair" in name else "32"  # one map must hold many sources
    example_maps.main(["--size", side])
    options = options_of(name)
    smaller = ["--model.method.steps=6"] + ["--model.noise.synthesise=6"] * ("auclair" in name)
    scores = fit(name, options["data"]["input"], "--data.crop", side, *smaller)
    assert scores["psnr_signal"] > scores["psnr_noisy"] + 1
    assert scores["error_S11"] < 0.7 * scores["error_S11_noisy"]


@pytest.mark.parametrize("name", PAPER + PUBLISHED + GEOMETRIES)
def test_paper_config_gives_its_own_command(name):
    second_line = (ROOT / name).read_text(encoding="utf-8").splitlines()[1]
    assert second_line.split()[:5] == ["#", "scs", "fit", "--config", name.removeprefix("configs/")[:-5]]
