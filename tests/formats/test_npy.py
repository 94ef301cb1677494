import io
import os

import numpy as np
import pytest

from scs_lightning import InputError, formats

VALUES = np.random.default_rng(0).integers(100, size=(3, 6, 9))


def read(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    return formats.read_picture(tmp_path / "a.npy")


def written_back(picture, values=None):
    return np.load(io.BytesIO(formats.encode(picture.floats() if values is None else values, picture)))


@pytest.mark.parametrize(
    ("stored", "image"),
    [
        (VALUES[0], VALUES[:1]),
        (VALUES, VALUES),
        (np.moveaxis(VALUES, 0, -1), VALUES),
        (np.moveaxis(VALUES, 0, -1)[None], VALUES),
        (VALUES[0, :, :, None], VALUES[:1]),
        (VALUES[:, None], VALUES),
        (VALUES[:, :, :4], VALUES[:, :, :4]),
        (VALUES[0, :, :1], VALUES[:1, :, :1]),
        (np.asfortranarray(VALUES.astype(">f4")), VALUES),
        (VALUES > 50, VALUES > 50),
    ],
)
def test_layout_and_type_come_back(tmp_path, stored, image):
    picture = read(tmp_path, stored)
    assert picture.pixels.dtype.isnative
    assert picture.pixels.shape == formats.probe(tmp_path / "a.npy") == image.shape
    np.testing.assert_array_equal(picture.pixels, image)
    np.testing.assert_array_equal(written_back(picture), stored, strict=True)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_bad_values(tmp_path, dtype):
    values = [np.nan, np.inf, -np.inf, -1.6375e30, np.float32(-1.6375e30), -1.6e30, 1e20, 0]
    picture = read(tmp_path, np.array([values], dtype))
    assert picture.data_range is None
    assert (
        picture.bad.ravel().tolist()
        == np.isnan(written_back(picture))[0].tolist()
        == [True] * 5 + [False] * 3
    )


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "i8", "u8"])
def test_integers_never_wrap_around(tmp_path, dtype):
    written = written_back(read(tmp_path, np.zeros((1, 2), dtype)), np.array([[[-1e30, 1e30]]]))
    np.testing.assert_allclose(written[0], [float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)])


@pytest.mark.parametrize(
    ("array", "reason"),
    [
        (np.ones((2, 8, 8), complex), "2 complex maps"),
        (np.ones(4), "not an image"),
        (np.ones((0, 4)), "not an image"),
        (np.ones((2, 3, 8, 8)), "2×3×8×8"),
        (np.full((4, 4), "a"), "not plain numbers"),
    ],
)
def test_refusals(tmp_path, array, reason):
    with pytest.raises(InputError, match=rf"a\.npy .*{reason}"):
        read(tmp_path, array)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
@pytest.mark.parametrize("reader", [formats.read_picture, formats.read_array, formats.read_stack])
def test_nothing_is_unpickled(tmp_path, name, save, reader):
    class LeavesTrace:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "trace"),)

    save(tmp_path / name, np.full((2, 2), LeavesTrace()))
    with pytest.raises(InputError, match="pickled"):
        reader(tmp_path / name)
    assert not (tmp_path / "trace").exists()


def test_npz_metadata_is_not_an_image(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", pixel_size=0.1, sky=VALUES, axis=np.arange(6))
    np.testing.assert_array_equal(written_back(formats.read_picture(tmp_path / "a.npz"))["sky"], VALUES)


def test_npz_with_several_images(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, sky=VALUES[0], rms=VALUES[1])
    with pytest.raises(InputError, match=r"2 images: 0 sky \(6×9\), 1 rms \(6×9\)"):
        formats.read_picture(path)
    with pytest.raises(InputError, match="none of them match 'flux'"):
        formats.read_picture(path, "flux")
    for select in (1, "1", "rms"):
        np.testing.assert_array_equal(formats.read_picture(path, select).pixels[0], VALUES[1])
