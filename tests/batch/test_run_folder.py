import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from batch.jobs import (
    assert_same_results,
    callback,
    fit,
    identities,
    make_set,
    read_rows,
    result_files,
    save_image,
)
from PIL import Image
from torchvision.datasets import ImageFolder

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    root = tmp_path_factory.mktemp("unbroken")
    assert fit(make_set(root / "in"), root / "run") == 0
    return root / "run"


@pytest.fixture
def images(tmp_path):
    return make_set(tmp_path / "in")


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


def test_the_input_tree_is_mirrored_and_bad_files_fail_alone(tmp_path, capsys):
    photos = tmp_path / "photos"
    save_image(photos / "cats/a.JPEG", shape=(32, 40, 3))
    save_image(photos / "dogs/b.png")
    (photos / "dogs/empty.png").touch()
    (photos / "dogs/cut.png").write_bytes((photos / "dogs/b.png").read_bytes()[:200])
    (photos / "labels.txt").write_text("cats\ndogs\n")
    run = photos / "run"

    assert fit(photos, run) == 1

    rows = read_rows(run)
    assert {name: row["status"] for name, row in rows.items()} == {
        "cats/a.JPEG": "ok",
        "dogs/b.png": "ok",
        "dogs/cut.png": "failed",
        "dogs/empty.png": "failed",
    }
    assert "empty" in rows["dogs/empty.png"]["message"].replace("empty.png", "")
    assert float(rows["dogs/b.png"]["psnr_noisy"]) == pytest.approx(20 * np.log10(255 / 25), abs=0.5)
    assert float(rows["dogs/b.png"]["psnr_signal"]) > float(rows["dogs/b.png"]["psnr_noisy"])
    assert Image.open(run / "denoised/cats/a.JPEG.png").size == (40, 32)
    assert len(ImageFolder(run / "signal")) == 2
    assert {"S11", "S11_error", "C01", "C01_error"} <= set(np.load(run / "statistics/dogs/b.png.npz"))
    assert len((run / "logs/dogs/b.png/metrics.csv").read_text().splitlines()) == 1 + 3
    out, err = capsys.readouterr()
    assert "2 images done, 2 failed, 1 other file passed over" in out
    assert "failed: dogs/cut.png" in err
    assert "GPU available" not in out + err

    # Once mended or removed, they are all that is done again, and the run folder is not taken for input.
    before = identities(run)
    save_image(photos / "dogs/cut.png", seed=5)
    (photos / "dogs/empty.png").unlink()
    assert fit(photos, run) == 0
    assert list(read_rows(run)) == ["cats/a.JPEG", "dogs/b.png", "dogs/cut.png"]
    assert before.items() < identities(run).items()


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143)])
def test_an_interrupted_job_ends_as_an_unbroken_one(images, run, unbroken, capsys, name, status):
    assert fit(images, run, *callback("Signal", image="b.npy", name=name)) == status
    assert "interrupted" in capsys.readouterr().err
    assert list(read_rows(run)) == ["a.npy"]
    before = identities(run)
    assert len(before) == 3

    assert fit(images, run) == 0
    assert before.items() < identities(run).items()
    assert_same_results(run, unbroken)
    assert len((run / "logs/b.npy/metrics.csv").read_text().splitlines()) == 1 + 3


def test_a_full_disk_ends_the_job_and_leaves_no_half_image(images, run, unbroken, capsys, monkeypatch):
    write_bytes = Path.write_bytes

    def fill_up(path, content):
        if (run / "signal/a.npy").exists() and content.startswith(b"PK") and b"S11" in content:
            write_bytes(path, content[:10])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write_bytes(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_up)
        assert fit(images, run) == 1
    assert "No space left on device" in capsys.readouterr().err
    assert set(result_files(run)) == {"signal/a.npy", "denoised/a.npy", "statistics/a.npy.npz"}
    assert fit(images, run) == 0
    assert_same_results(run, unbroken)


def test_only_changed_inputs_and_damaged_results_are_done_again(images, run):
    assert fit(images, run) == 0
    before, signal = identities(run), np.load(run / "signal/a.npy")
    save_image(images / "a.npy", seed=9)
    (run / "denoised/b.npy").write_bytes(b"")
    with next((run / ".scs/records").iterdir()).open("a") as journal:
        journal.write('{"format_version": 1, "name": "c.n')

    assert fit(images, run) == 0

    redone = {Path(name).name[0] for name, mark in identities(run).items() if before[name] != mark}
    assert redone == {"a", "b"}
    assert np.abs(np.load(run / "signal/a.npy") - signal).mean() > 10


def test_a_larger_limit_continues_the_run_and_a_smaller_one_loses_nothing(images, run, unbroken):
    assert fit(images, run, "--data.limit", 1) == 0
    assert fit(images, run, "--trainer.logger", "false") == 0
    assert fit(images, run, "--data.limit", 2) == 0
    assert_same_results(run, unbroken)


def test_other_settings_are_refused_until_overwrite_which_spares_the_users_files(images, run, capsys):
    assert fit(images, run, "--data.limit", 2, "--trainer.enable_checkpointing", "true") == 0
    (run / "notes.txt").write_text("mine")
    (run / "signal/mine.npy").write_text("mine")
    before, config = identities(run), (run / "config.yaml").read_text()

    assert fit(images, run, "--model.noise.sigma", 10) == 2
    assert "model.noise.sigma was 25.0 and is now 10.0" in capsys.readouterr().err
    assert fit(images, run, "--seed_everything", 1) == 2
    assert fit(images / "absent", run, "--overwrite") == 2
    assert (identities(run), (run / "config.yaml").read_text()) == (before, config)

    assert fit(images, run, "--model.noise.sigma", 10, "--data.limit", 1, "--overwrite") == 0
    assert set(result_files(run)) == {
        "signal/a.npy",
        "denoised/a.npy",
        "statistics/a.npy.npz",
        "signal/mine.npy",
    }
    assert [path.name for path in (run / "logs").iterdir()] == ["a.npy"]
    assert (run / "notes.txt").read_text() == "mine"
    assert "overwrite" not in (run / "config.yaml").read_text().replace(str(run.parent), "")


def test_a_changed_noise_file_counts_as_other_settings(images, run, tmp_path, capsys):
    np.save(tmp_path / "sigma.npy", np.full((32, 32), 20.0))
    options = ["--model.noise.sigma", tmp_path / "sigma.npy", "--data.limit", 1]
    assert fit(images, run, *options) == 0
    np.save(tmp_path / "sigma.npy", np.full((32, 32), 30.0))
    assert fit(images, run, *options) == 2
    assert "the content of" in capsys.readouterr().err


def test_a_run_with_no_result_takes_the_corrected_command(images, run):
    assert fit(images, run, "--model.representation.scales", 8) == 1
    assert fit(images, run, "--data.limit", 1) == 0
    assert list(read_rows(run)) == ["a.npy"]


def test_nothing_of_the_users_is_overwritten(images, run, tmp_path, capsys):
    content = (images / "a.npy").read_bytes()
    shutil.copytree(images, run / "signal")
    assert fit(images, images) == 2
    assert fit(run / "signal", run, "--overwrite") == 2
    assert fit(images / "a.npy", run) == 1
    assert "is not this image's result" in capsys.readouterr().err
    assert fit(images / "a.npy", run, "--overwrite") == 1
    assert (run / "signal/a.npy").read_bytes() == content

    (tmp_path / "config.yaml").write_text("mine")
    assert fit(images, tmp_path, "--overwrite") == 2
    assert fit(images, tmp_path / "config.yaml") == 2
    assert (tmp_path / "config.yaml").read_text() == "mine"


def test_inputs_whose_results_share_a_name_do_not_overwrite_each_other(tmp_path, run):
    images = make_set(tmp_path / "in", ["a.jpg", "a.jpg.png"])
    assert fit(images, run) == 1
    assert fit(images, tmp_path / "again", "--data.limit", 1) == 1
    assert [row["status"] for row in read_rows(run).values()] == ["failed", "ok"]
    assert set(result_files(run)) == {"signal/a.jpg.png", "denoised/a.jpg.png", "statistics/a.jpg.png.npz"}


def test_a_folder_from_a_newer_version_is_refused(unbroken, images, run, capsys):
    shutil.copytree(unbroken, run)
    manifest = run / ".scs/run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    assert fit(images, run, "--overwrite") == 2
    assert "newer scs-lightning" in capsys.readouterr().err
    assert len(result_files(run)) == 9


def test_equal_images_get_different_noise(tmp_path, run):
    for name in ("a.npy", "b.npy"):
        save_image(tmp_path / "in" / name, seed=0)
    assert fit(tmp_path / "in", run) == 0
    assert len({row["psnr_noisy"] for row in read_rows(run).values()}) == 2
