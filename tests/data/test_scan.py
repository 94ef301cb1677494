import os

import numpy as np
import pytest

from scs_lightning import InputError
from scs_lightning.data import ImageDataModule


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b"never opened")
    return str(folder)


def names(listing):
    return [entry.name for entry in listing.entries]


def partners(tmp_path, inputs, references, **options):
    data = ImageDataModule(touch(tmp_path / "in", *inputs), touch(tmp_path / "ref", *references), **options)
    paths = [entry.reference for entry in data.scan().entries]
    return [path and path.relative_to(tmp_path / "ref").as_posix() for path in paths]


def test_folder_is_sorted_and_strays_are_counted(tmp_path):
    images = ["a/x.JPEG", "a/y/z.fits.gz", "b.png"]
    strays = [".DS_Store", "a/._x.JPEG", "labels.txt", ".cache/c.png", "run/signal/b.png", "mask.png"]
    data = ImageDataModule(touch(tmp_path, *strays, *images[::-1]), mask=str(tmp_path / "mask.png"))
    listing = data.scan(exclude=tmp_path / "run")
    assert (names(listing), listing.skipped, listing.single) == (images, 6, False)
    entry = listing.entries[0]
    assert (entry.path, entry.size, entry.mtime_ns) == (
        tmp_path / images[0],
        12,
        entry.path.stat().st_mtime_ns,
    )


def test_limit_takes_the_first(tmp_path):
    assert names(ImageDataModule(touch(tmp_path, "c.png", "a.png", "b.png"), limit=2).scan()) == [
        "a.png",
        "b.png",
    ]


def test_partner_folders_inside_the_input_are_not_inputs(tmp_path):
    data = ImageDataModule(touch(tmp_path, "a.png", "clean/a.png"), reference=str(tmp_path / "clean"))
    assert [(entry.name, entry.reference) for entry in data.scan().entries] == [
        ("a.png", tmp_path / "clean/a.png")
    ]


def test_links_are_followed_but_loops_are_not(tmp_path):
    touch(tmp_path, "in/a/x.png", "elsewhere/y.png")
    for name, target in {
        "a/up": "in",
        "out": "",
        "b": "elsewhere",
        "self": "in/self",
        "gone.png": "no",
    }.items():
        (tmp_path / "in" / name).symlink_to(tmp_path / target)
    data = ImageDataModule(str(tmp_path / "in"))
    assert names(data.scan()) == ["a/x.png", "b/y.png", "gone.png"]
    with pytest.raises(InputError, match=r"gone\.png cannot be opened"):
        data.load(data.scan().entries[-1])


def test_name_that_is_not_utf8(tmp_path):
    name = os.fsdecode(b"caf\xe9.npy")
    try:
        np.save(tmp_path / name, np.eye(4))
    except OSError:
        pytest.skip("this file system only takes UTF-8")
    (sample,) = ImageDataModule(str(tmp_path)).predict_dataloader()
    assert sample.output_name == name
    np.testing.assert_array_equal(sample.image[0], np.eye(4))


def test_two_files_pair_whatever_their_names(tmp_path):
    touch(tmp_path, "noisy.dat", "clean.npy")
    listing = ImageDataModule(str(tmp_path / "noisy.dat"), initial=str(tmp_path / "clean.npy")).scan()
    assert (names(listing), listing.single) == (["noisy.dat"], True)
    assert listing.entries[0].initial == tmp_path / "clean.npy"


@pytest.mark.parametrize(
    ("inputs", "references", "expected"),
    [
        (["a.png"], ["a.npy", "a.png"], ["a.png"]),
        (["a/b.JPEG"], ["a/b.JPEG.png", "a/b.npy"], ["a/b.JPEG.png"]),
        (["a/b.JPEG.png"], ["a/b.JPEG"], ["a/b.JPEG"]),
        (["a/1.npy", "b/1.npy"], ["a/1.fits.gz", "b/1.png"], ["a/1.fits.gz", "b/1.png"]),
        (["v1.2.npy"], ["v1.2.png", "v1.3.png"], ["v1.2.png"]),
        (["cats/1.npy"], ["1.png"], ["1.png"]),
        (["a/1.png", "b/1.png"], ["b/1.png"], [None, "b/1.png"]),
    ],
)
def test_pairing(tmp_path, inputs, references, expected):
    assert partners(tmp_path, inputs, references) == expected


@pytest.mark.parametrize(
    ("inputs", "references"),
    [
        (["1.npy"], ["1.png", "1.tif"]),
        (["1.npy"], ["a/1.png", "b/1.png"]),
        (["a/1.npy", "b/1.npy"], ["1.png"]),
    ],
)
def test_ambiguous_stem(tmp_path, inputs, references):
    with pytest.raises(InputError, match="stem '1' is ambiguous"):
        partners(tmp_path, inputs, references, limit=1)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"input": "absent"}, r"absent \(--data.input\) does not exist"),
        ({"input": ""}, "--data.input is empty"),
        ({"input": "text"}, "holds no images"),
        ({"reference": "absent"}, "--data.reference"),
        ({"mask": "absent"}, "--data.mask"),
        ({"initial": "in/a.png"}, "--data.initial must be one too"),
        ({"reference": "in", "add_noise": True}, "Leave one of them out"),
        ({"crop": 0}, "--data.crop is .* whole number"),
        ({"limit": -1}, "--data.limit is .* whole number"),
    ],
)
def test_wrong_options(tmp_path, monkeypatch, options, reason):
    monkeypatch.chdir(touch(tmp_path, "in/a.png", "text/labels.json"))
    with pytest.raises(InputError, match=reason):
        ImageDataModule(**{"input": "in", **options}).scan()


def test_another_runs_results_are_not_inputs(tmp_path):
    for name in ("a.png", "earlier/signal/a.png", "earlier/.scs/run.json"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    listing = ImageDataModule(str(tmp_path)).scan()
    assert ([entry.name for entry in listing.entries], listing.skipped) == (["a.png"], 1)
