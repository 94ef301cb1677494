"""The second release's run folders, configs and checkpoints open, finish and resume."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from batch.jobs import identities, read_rows
from PIL import Image
from pytorch_lightning.callbacks import ModelCheckpoint
from releases.stored import COMMAND, move
from scenes import rms, run
from scipy.io import wavfile

import scs_lightning as scs
from scs_lightning.__main__ import main

RELEASE = Path(__file__).parent / "2"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return move(RELEASE, tmp_path)


def read(path):
    if path.suffix == ".fits":
        sky = fits.getdata(path).field(0).astype(np.float32)
        return np.where(sky < -1e30, np.nan, sky)
    readers = {".npy": np.load, ".png": Image.open, ".wav": lambda path: wavfile.read(path)[1]}
    return np.asarray(readers[path.suffix](path))


def test_a_finished_run_opens_whole_and_is_not_done_again(here):
    before = identities(here / "finished")
    (here / "finished/report.html").unlink()
    assert main([*COMMAND, "--output", "finished"]) == 0
    assert identities(here / "finished") == before
    rows = read_rows(here / "finished")
    assert all(row.items() <= rows[name].items() for name, row in read_rows(RELEASE / "finished").items())
    assert (here / "finished/report.html").read_text().count("<article>") == 5


@pytest.mark.slow
def test_a_half_finished_run_finishes_from_its_config_and_is_no_worse(here):
    before = identities(here / "half-finished")
    assert main(["fit", "--config", "half-finished/config.yaml"]) == 0
    after = identities(here / "half-finished")
    assert before.items() < after.items()
    rows, released = read_rows(here / "half-finished"), read_rows(RELEASE / "finished")
    assert list(rows) == list(released)
    for name, row in rows.items():
        assert float(row["psnr_denoised"]) > float(released[name]["psnr_denoised"]) - 0.3
    assert float(rows["c.png"]["psnr_denoised"]) > float(rows["c.png"]["psnr_noisy"]) + 1
    assert main([*COMMAND, "--output", "half-finished"]) == 0
    assert identities(here / "half-finished") == after


@pytest.mark.parametrize(
    ("name", "file", "options"),
    [
        ("camera-separating", "b.png", {}),
        ("camera-correcting", "b.png", {}),
        ("texture-correcting", "c.png", {}),
        ("repeats", "a.npy", {"repeats": np.load(RELEASE / "exposures/a.npy")}),
        ("sky", "sky.fits", {"geometry": "sphere"}),
        ("series", "series.wav", {"geometry": "line"}),
    ],
)
@pytest.mark.slow
def test_a_checkpoint_resumes_to_the_released_result(name, file, options):
    noisy, released = read(RELEASE / "noisy" / file), np.load(RELEASE / f"checkpoints/{name}.npz")
    path = RELEASE / f"checkpoints/{name}.ckpt"
    result = run(noisy, scs.GaussianNoise(), scs.Refined(), ckpt_path=path, **options)
    assert [row["step"] for row in result.history] == list(range(7 if name == "series" else 14))
    assert result.sigma == pytest.approx(released["sigma"], rel=0.05)
    for kind in ("signal", "denoised"):
        assert rms(getattr(result, kind) - released[kind]) < 0.1 * released["sigma"]


@pytest.mark.filterwarnings("ignore:Be aware")
@pytest.mark.parametrize(
    ("name", "file", "repeats", "words"),
    [
        ("texture-correcting", "c.png", None, r"estimated σ as 11\.5, where it is now [34]"),
        ("repeats", "a.npy", np.load(RELEASE / "exposures/a.npy"), "took the repeats as they were given"),
    ],
)
@pytest.mark.slow
def test_a_checkpoint_of_an_estimate_that_has_changed_says_so(name, file, repeats, words):
    path = RELEASE / f"checkpoints/{name}.ckpt"
    with pytest.warns(scs.InputWarning, match=f"{words}.*Start afresh"):
        scs.separate(read(RELEASE / "noisy" / file), repeats=repeats, progress=False, ckpt_path=path)


def test_a_checkpoint_of_another_image_is_still_refused():
    other = read(RELEASE / "noisy/c.png")
    with pytest.raises(scs.InputError, match="differs in pixels"):
        run(
            other,
            scs.GaussianNoise(),
            scs.Refined(),
            ckpt_path=RELEASE / "checkpoints/camera-correcting.ckpt",
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Be aware")
@pytest.mark.parametrize(
    ("name", "file", "repeats"),
    [("texture-correcting", "c.png", None), ("repeats", "a.npy", np.load(RELEASE / "exposures/a.npy"))],
)
def test_a_run_that_went_on_from_a_checkpoint_can_be_resumed_again(tmp_path, name, file, repeats):
    resume = partial(run, read(RELEASE / "noisy" / file), scs.GaussianNoise(), scs.Refined(), repeats=repeats)
    saver = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=1, save_top_k=-1)
    once = resume(ckpt_path=RELEASE / f"checkpoints/{name}.ckpt", callbacks=[saver])
    np.testing.assert_array_equal(resume(ckpt_path=tmp_path / "step=13.ckpt").signal, once.signal)
