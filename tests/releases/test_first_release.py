"""The first release's run folders, configs and checkpoints open, finish and resume."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from batch.jobs import identities, read_rows
from pytorch_lightning.callbacks import ModelCheckpoint
from releases.stored import COMMAND, move
from scenes import rms, run

import scs_lightning as scs
from scs_lightning.__main__ import main

RELEASE = Path(__file__).parent / "1"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return move(RELEASE, tmp_path)


def assert_as_released(output):
    rows, released = read_rows(output), read_rows(RELEASE / "finished")
    assert list(rows) == list(released)
    for name, row in rows.items():
        assert row["status"] == "ok"
        assert float(row["sigma"]) == pytest.approx(float(released[name]["sigma"]), rel=1e-4)
        assert float(row["psnr_denoised"]) == pytest.approx(float(released[name]["psnr_denoised"]), abs=0.3)


def test_a_finished_run_opens_whole_and_is_not_done_again(here):
    before = identities(here / "finished")
    (here / "finished/report.html").unlink()
    assert main([*COMMAND, "--output", "finished"]) == 0
    assert identities(here / "finished") == before
    rows = read_rows(here / "finished")
    assert all(row.items() <= rows[name].items() for name, row in read_rows(RELEASE / "finished").items())
    assert (here / "finished/report.html").read_text().count("<article>") == 2


@pytest.mark.parametrize(
    "command", [[*COMMAND, "--output", "half-finished"], ["fit", "--config", "half-finished/config.yaml"]]
)
@pytest.mark.slow
def test_a_half_finished_run_finishes_as_it_began(here, command):
    before = identities(here / "half-finished")
    assert main(command) == 0
    after = identities(here / "half-finished")
    assert before.items() < after.items()
    assert_as_released(here / "half-finished")
    assert main(command) == 0
    assert identities(here / "half-finished") == after


@pytest.mark.slow
def test_a_stored_config_runs_again(here):
    assert main(["fit", "--config", "finished/config.yaml", "--output", "again"]) == 0
    assert_as_released(here / "again")


@pytest.mark.parametrize(
    ("name", "noise", "method"),
    [
        ("refined-separating", scs.GaussianNoise(), scs.Refined(4, 6, 2, correction_steps=5)),
        ("refined-correcting", scs.GaussianNoise(), scs.Refined(4, 6, 2, correction_steps=5)),
        ("diffusive", scs.GaussianNoise(0.5), scs.Diffusive(2, 4, 5)),
    ],
)
def test_a_checkpoint_resumes_to_the_released_result(name, noise, method):
    noisy, released = np.load(RELEASE / "noisy/a.npy"), np.load(RELEASE / f"checkpoints/{name}.npz")
    # From this start, only the checkpoint can lead to the released result.
    result = run(noisy, noise, method, initial=noisy.T, ckpt_path=RELEASE / f"checkpoints/{name}.ckpt")
    assert [row["step"] for row in result.history] == list(range(11 if "refined" in name else 10))
    assert result.sigma == pytest.approx(released["sigma"], rel=1e-5)
    # One that was still separating goes on through today's restorer and texture.
    tolerance = 0.1 if name == "refined-separating" else 0.03
    assert rms(result.signal - released["signal"]) < tolerance
    assert rms(result.denoised - released["denoised"]) < tolerance


def test_a_checkpoint_of_twenty_steps_resumes_under_the_default(tmp_path):
    noisy, saver = (
        np.load(RELEASE / "noisy/a.npy"),
        ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=17),
    )
    whole = run(noisy, 0.5, scs.Refined(8, 20, correction_steps=10), callbacks=[saver])
    checkpoint = torch.load(path := tmp_path / "step=17.ckpt", weights_only=True)
    stored = checkpoint["scs_lightning"]
    stored["format_version"], settings = 1, stored["signature"]["settings"]
    stored["signature"]["settings"] = {key: settings[key] for key in ("noise", "method", "shape", "steps")}
    stored["stages"]["goal"]["freedom"] = stored["stages"]["goal"].pop("preconditioner")
    torch.save(checkpoint, path)
    resumed = run(noisy, 0.5, scs.Refined(), ckpt_path=path)
    np.testing.assert_array_equal(resumed.signal, whole.signal)


@pytest.mark.slow
def test_a_new_run_and_an_overwritten_one_estimate_all_of_the_noise(here):
    assert main([*COMMAND, "--output", "half-finished", "--overwrite"]) == 0
    released, row = read_rows(RELEASE / "finished")["b.png"], read_rows(here / "half-finished")["b.png"]
    assert float(row["psnr_denoised"]) > float(released["psnr_denoised"]) + 0.5


@pytest.mark.slow
def test_every_rank_keeps_the_white_estimate(here):
    for name in ("signal/a.npy", "denoised/a.npy"):
        (here / "half-finished" / name).unlink()
    shutil.copy("noisy/b.png", "noisy/c.png")
    shutil.copy("clean/b.png", "clean/c.png")
    ranks = ["--trainer.devices", "2", "--trainer.strategy", "ddp"]
    assert main([*COMMAND, "--output", "half-finished", *ranks]) == 0
    rows, released = read_rows(here / "half-finished"), read_rows(RELEASE / "finished")["b.png"]
    assert [float(rows[name]["sigma"]) for name in ("b.png", "c.png")] == pytest.approx(
        [float(released["sigma"])] * 2
    )
