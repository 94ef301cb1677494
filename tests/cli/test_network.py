"""`scs train`, `scs predict` and `scs compare`, on real files and with real processes."""

import csv
import os
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch
from batch.jobs import (
    SCS,
    callback,
    environment,
    fit,
    identities,
    make_set,
    read_rows,
    save_image,
    wait_until,
)
from PIL import Image
from scenes import no_advice, rms
from synthetic.instruments import gain
from synthetic.trained import NOISE, pair, small_denoiser
from torchmetrics.functional.image import structural_similarity_index_measure

import scs_lightning as scs
from scs_lightning.__main__ import main
from scs_lightning.learning import pool

pytestmark = pytest.mark.slow

SMALL = "--model.width 8 --model.batch 2 --model.crop 16 --trainer.enable_progress_bar false"
ADDED = "--data.add_noise true --model.noise.sigma 25"


def scs_(command, *more):
    return main([*command.split(), *more])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_set(Path("in"), ["a.png", "b.png", "sub/c.npy", "d.png"])


def curves(folder):
    files = sorted(Path(folder).glob("logs/*/metrics.csv"))
    return [row for path in files for row in csv.DictReader(path.read_text().splitlines())]


def test_it_learns_from_the_draw_that_the_other_commands_add_and_never_from_the_clean_image(monkeypatch):
    seen, original = [], pool.lesson_of

    def spy(sampler, truth, network):
        seen.append((sampler.observation.planes(sampler.observation.pixels), truth))
        return original(sampler, truth, network)

    monkeypatch.setattr(pool, "lesson_of", spy)
    assert scs_(f"train --data.input in/a.png {ADDED} {SMALL} --trainer.max_steps 2 --output net") == 0
    assert scs_(f"predict --data.input in/a.png {ADDED} --denoiser net --noisy --output run") == 0
    ((noisy, truth),) = seen
    assert truth is None
    np.testing.assert_allclose(noisy[0], np.load("run/noisy/a.png.npy"), atol=1e-3)
    exact = "--data.clean true --model.noise.sigma 25 --output exact"
    assert scs_(f"train --data.input in/a.png {exact} {SMALL} --trainer.max_steps 2") == 0
    assert np.corrcoef(seen[1][1].ravel(), np.ravel(Image.open("in/a.png")))[0, 1] > 0.9999


def test_a_finished_training_is_kept_until_it_is_overwritten(capsys, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "offline")
    Path("in/broken.png").write_bytes(b"no image")
    command = f"train --data.input in {ADDED} {SMALL} --output net --trainer.max_steps"
    assert scs_(f"{command} 3 --trainer.logger WandbLogger") == 0
    assert b"val_error" in next(Path("net").glob("wandb/offline-run-*/*.wandb")).read_bytes()
    assert float(curves("net")[-1]["val_error"]) == pytest.approx(
        scs.TrainedDenoiser("net").trained_on["val_error"]
    )
    weights = Path("net/weights.safetensors").read_bytes()
    assert scs_("train --config net/config.yaml --trainer.logger false") == 0
    assert "finished already" in capsys.readouterr().out
    assert (
        scs_(f"{command} 4")
        == fit("in", "net")
        == scs_("predict --data.input in --denoiser net --output net --overwrite")
        == 2
    )
    assert Path("net/weights.safetensors").read_bytes() == weights
    assert scs_(f"{command} 4 --overwrite") == 0
    assert scs.TrainedDenoiser("net").trained_on["steps"] == 4


def test_two_ranks_share_their_weights_and_go_on_after_a_kill():
    command = f"train --data.input in {ADDED} {SMALL} --trainer.devices 2 --trainer.max_steps 16 --output net"
    command = [*SCS, *command.split(), "--trainer.limit_train_batches=10", *callback("Weigher", stalls_at=13)]
    with subprocess.Popen(command, env=environment()) as job:
        wait_until(lambda: job.poll() is not None or Path("stalled").exists())
        for process in [*psutil.Process(job.pid).children(), job]:
            process.kill()
    with pytest.raises(scs.InputError, match="training is unfinished"):
        scs.TrainedDenoiser("net")
    assert subprocess.run(command, env=environment(), timeout=240).returncode == 0
    first, second = (torch.load(f"rank{rank}.pt") for rank in (0, 1))
    torch.testing.assert_close(first["weights"], second["weights"], atol=0, rtol=0)
    assert first["steps"] == second["steps"] == list(range(11, 17))
    assert not first["signal"].equal(second["signal"])
    assert scs.TrainedDenoiser("net").trained_on["steps"] == 16


def test_predict_writes_the_picture_of_denoise_and_resumes(capsys):
    for folder in ("noisy", "clean"):
        os.mkdir(folder)
    for seed in (20, 21):
        np.save(f"clean/{seed}.npy", pair(seed)[0])
        np.save(f"noisy/{seed}.npy", pair(seed)[1])
    small_denoiser().save("net")
    command = (
        "predict --data.input noisy --data.reference clean --model.noise.sigma 0.5 --denoiser net --output ."
    )
    assert scs_(command) == 0
    (clean, noisy), row, found = pair(20), read_rows(Path())["20.npy"], np.load("denoised/20.npy")
    np.testing.assert_allclose(found, scs.denoise(noisy, NOISE, small_denoiser()), atol=1e-6)
    assert float(row["psnr_denoised"]) - float(row["psnr_noisy"]) == pytest.approx(
        gain(clean, noisy, found), abs=1e-3
    )
    tensors = (torch.tensor(each)[None, None] for each in (found, clean))
    expected = structural_similarity_index_measure(*tensors, data_range=float(np.ptp(clean)))
    assert float(row["ssim_denoised"]) == pytest.approx(float(expected), abs=1e-4)
    assert (row["message"], list(before := identities(Path())).count("signal/20.npy")) == ("", 0)
    assert scs_("predict --config config.yaml") == 0
    assert identities(Path()) == before
    assert scs_(f"{command} --noisy") == 2
    assert "lies where the results go" in capsys.readouterr().err
    with no_advice():
        scs.train([clean], NOISE, True, max_steps=1, width=8, progress=False).save("net")
    assert scs_(command) == 2
    assert "weights.safetensors" in capsys.readouterr().err


def test_fit_takes_a_trained_denoiser_by_name(tmp_path):
    np.save("map.npy", (noisy := pair(20, (48, 48))[1]))
    small_denoiser().save("net")
    named = "--model.method.denoiser TrainedDenoiser --model.method.denoiser.path net"
    assert scs_(f"fit --data.input map.npy --model.noise.sigma 0.5 {named} --output run") == 0
    with no_advice():
        expected = scs.separate(noisy, NOISE, method=scs.Refined(denoiser=small_denoiser()), progress=False)
    assert rms(np.load("run/signal/map.npy") - expected.signal) < 1e-4
    assert str(tmp_path / "net") in Path("run/config.yaml").read_text()
    assert scs_("fit --config run/config.yaml") == 0


def test_runs_are_compared_on_the_images_that_all_finished(capsys):
    save_image(Path("in/<b>&.png"))
    assert fit("in", Path("one"), "--data.limit", 3, "--clean", "--data.crop", 24) == 0
    fast = str(Path(__file__).parents[2] / "configs/fast.yaml")
    assert scs_(f"predict --data.input in {ADDED} --data.crop 24 --output two", "--config", fast) == 0
    np.testing.assert_array_equal(
        Image.open("one/clean/a.png"), np.asarray(Image.open("in/a.png"))[4:28, 4:28]
    )
    first, second = read_rows(Path("one")), read_rows(Path("two"))
    assert float(first["a.png"]["ssim_noisy"]) == pytest.approx(float(second["a.png"]["ssim_noisy"]))
    assert list(first["a.png"])[5:9] == ["psnr_noisy", "ssim_noisy", "psnr_signal", "ssim_signal"]
    capsys.readouterr()
    assert scs_("compare one two --output page.html") == scs_("compare one two --output page.html") == 0
    gains = [
        float(second[name]["psnr_denoised"]) - float(row["psnr_denoised"]) for name, row in first.items()
    ]
    page = Path("page.html").read_text()
    for text in (page, capsys.readouterr().out):
        assert all(each in text for each in (f"{np.mean(gains):+.2f}", f"{min(gains):+.2f}", "3 of 5 images"))
    assert "&lt;b&gt;&amp;.png" in page
    assert "<b>" not in page
    for wrong in ("one", "one one", "one in", "one two --output one/report.html"):
        assert scs_(f"compare {wrong}") == 2


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train --data.clean true", "Clean images do not show the noise"),
        (f"train --data.clean true {ADDED}", "Leave out --data.add_noise"),
        ("train --data.tracer in", "not for training"),
        ("train --model.wdith 8", "Did you mean --model.width? See `scs train --help`"),
        ("predict --denoiser in", "holds no trained denoiser"),
        ("predict --model.method Vanilla", "Only Refined"),
        ("predict --clean", "needs a clean image"),
    ],
)
def test_a_wrong_command_writes_nothing(command, message, capsys):
    assert scs_(f"{command} --data.input in --output out") == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()
