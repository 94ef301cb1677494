import io

import numpy as np
import pytest
import tifffile
from PIL import Image

from scs_lightning import InputError, formats

VALUES = np.random.default_rng(0).integers(100, size=(5, 6, 9))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def written_back(picture, values=None):
    data = formats.encode(picture.floats() if values is None else values, picture)
    return tifffile.TiffFile(io.BytesIO(data)).pages[0]


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "i4", "f2", "f4", "f8"])
@pytest.mark.parametrize("planar", [False, True])
def test_colour_with_alpha_in_every_depth(path, dtype, planar):
    planes = VALUES[:4].astype(dtype)
    samples = np.moveaxis(planes, 0, -1)
    tifffile.imwrite(
        path,
        planes if planar else samples,
        photometric="rgb",
        planarconfig="separate" if planar else "contig",
        extrasamples=["unassalpha"],
        compression="lzw",
        byteorder=">",
    )
    picture = formats.read_picture(path)
    np.testing.assert_array_equal(picture.pixels, planes[:3], strict=True)
    np.testing.assert_array_equal(written_back(picture).asarray(), samples, strict=True)


@pytest.mark.parametrize(
    ("photometric", "channels"), [("minisblack", 5), ("separated", 4), ("miniswhite", 1)]
)
def test_other_colour_types_keep_their_samples(path, photometric, channels):
    samples = np.moveaxis(VALUES[:channels], 0, -1).astype("u2").squeeze()
    tifffile.imwrite(path, samples, photometric=photometric, planarconfig="contig" if channels > 1 else None)
    picture = formats.read_picture(path)
    np.testing.assert_array_equal(picture.pixels, VALUES[:channels])
    assert written_back(picture).photometric.name == photometric.upper()
    np.testing.assert_array_equal(written_back(picture).asarray(), samples)
    np.testing.assert_array_equal(written_back(picture, VALUES[:1]).asarray(), VALUES[0])


@pytest.mark.parametrize(("bits", "top"), [(1, 255), (4, 255), (12, 4095)])
def test_packed_depths(path, bits, top):
    levels = VALUES[0] % 2**bits
    dtype = {1: bool, 4: "u1", 12: "u2"}[bits]
    tifffile.imwrite(path, levels.astype(dtype), bitspersample=bits, photometric="minisblack")
    picture = formats.read_picture(path)
    assert picture.data_range == top
    np.testing.assert_array_equal(picture.pixels[0], levels * top // (2**bits - 1))
    assert written_back(picture).bitspersample == bits
    np.testing.assert_array_equal(written_back(picture).asarray(), levels)
    assert (written_back(picture, picture.floats() + 5000).asarray() == 2**bits - 1).all()


def test_palette(path):
    image = Image.fromarray(np.moveaxis(VALUES[:3], 0, -1).astype("u1")).convert("P")
    image.save(path)
    picture = formats.read_picture(path)
    np.testing.assert_array_equal(written_back(picture).asarray(), image.convert("RGB"))


def test_jpeg_compression_is_decoded_to_rgb(path):
    tifffile.imwrite(path, np.full((16, 16, 3), (200, 40, 90), "u1"), compression="jpeg")
    np.testing.assert_allclose(formats.read_picture(path).pixels[:, 8, 8], (200, 40, 90), atol=2)


def test_pages_are_images_or_a_stack(path):
    tifffile.imwrite(path, VALUES.astype("f4"))
    with pytest.raises(InputError, match=r"holds 5 images: 0 \(6×9\), 1 .*--data.select"):
        formats.read_picture(path)
    np.testing.assert_array_equal(formats.read_picture(path, 3).pixels[0], VALUES[3])
    np.testing.assert_array_equal(formats.read_stack(path), VALUES)


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_declared_channels_are_one_image(path, flavour):
    tifffile.imwrite(path, VALUES.astype("u2"), metadata={"axes": "CYX"}, **{flavour: True})
    np.testing.assert_array_equal(formats.read_picture(path).pixels, VALUES)


def test_thumbnail_is_not_a_second_image(path):
    with tifffile.TiffWriter(path) as file:
        file.write(np.zeros((2, 2), "u1"), subfiletype=1)
        file.write(VALUES[0].astype("u1"))
    np.testing.assert_array_equal(formats.read_picture(path).pixels[0], VALUES[0])


def test_stack_cut_after_its_first_page_is_refused(path):
    tifffile.imwrite(path, VALUES.astype("f8"), metadata=None)
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(InputError, match="truncated"):
        formats.read_picture(path)


def test_geotiff_keeps_its_coordinates_and_no_data_value(path):
    values = VALUES[0].astype("i2")
    values[2, 3] = -9999
    tifffile.imwrite(path, values, extratags=[(42113, "s", 0, "-9999"), (33550, "d", 3, (30.0, 30.0, 0.0))])
    picture = formats.read_picture(path)
    assert np.argwhere(picture.bad).tolist() == [[0, 2, 3]]
    page = written_back(picture)
    np.testing.assert_array_equal(page.asarray(), values)
    assert (page.nodata, page.tags[33550].value) == (-9999, (30, 30, 0))


def test_lab_is_refused(path):
    Image.new("LAB", (4, 4)).save(path)
    with pytest.raises(InputError, match=r"CIELAB.*RGB"):
        formats.read_picture(path)
