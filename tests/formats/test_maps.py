import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from scs_lightning import InputError, formats

VALUES = np.random.default_rng(0).normal(size=(7, 3, 6, 9))


def test_array_has_a_channel_axis_only_with_channels(tmp_path):
    np.save(tmp_path / "grey.npy", [[1, np.inf], [-1.6375e30, 2]])
    Image.new("RGB", (5, 4), (1, 2, 3)).save(tmp_path / "colour.png")
    np.testing.assert_array_equal(formats.read_array(tmp_path / "grey.npy"), [[1, np.nan], [np.nan, 2]])
    assert formats.read_array(tmp_path / "colour.png")[:, 3, 4].tolist() == [1, 2, 3]


def test_brackets_pick_an_image(tmp_path):
    np.savez(tmp_path / "a.npz", sky=VALUES[0], rms=VALUES[1])
    np.save(tmp_path / "b.npy", VALUES[0])
    np.testing.assert_array_equal(formats.read_array(tmp_path / "a.npz[rms]"), VALUES[1])
    with pytest.raises(InputError, match="in brackets"):
        formats.read_array(tmp_path / "a.npz")
    with pytest.raises(InputError, match="match 'rms'"):
        formats.read_array(tmp_path / "b.npy[rms]")


@pytest.mark.parametrize(
    ("name", "save"), [("a.npy", np.save), ("a.npz", np.savez), ("a.fits", fits.writeto)]
)
@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (VALUES, VALUES),
        (VALUES[:1], VALUES[:1]),
        (VALUES[:, :1], VALUES[:, 0]),
        (VALUES[:, 0, :, :3], VALUES[:, 0, :, :3]),
        (VALUES[0, 0], VALUES[:1, 0]),
    ],
)
def test_first_axis_of_a_stack_counts_samples(tmp_path, name, save, stored, expected):
    save(tmp_path / name, stored)
    np.testing.assert_array_equal(formats.read_stack(tmp_path / name), expected, strict=True)


def test_stack_with_channels_last(tmp_path):
    np.save(tmp_path / "a.npy", np.moveaxis(VALUES, 1, -1))
    np.testing.assert_array_equal(formats.read_stack(tmp_path / "a.npy"), VALUES)


def test_stack_from_a_folder(tmp_path):
    for index in (2, 0, 1):
        np.save(tmp_path / f"{index}.npy", VALUES[index, 0])
    (tmp_path / "notes.txt").write_text("dark frames")
    np.testing.assert_array_equal(formats.read_stack(tmp_path), VALUES[:3, 0])
    np.save(tmp_path / "3.npy", np.ones((8, 8)))
    with pytest.raises(InputError, match=r"0\.npy is 6×9, but 3\.npy is 8×8"):
        formats.read_stack(tmp_path)
