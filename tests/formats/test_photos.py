import io

import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps

from scs_lightning import formats

SAMPLES = np.random.default_rng(0).integers(256, size=(6, 9, 4), dtype=np.uint8)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def planes(image):
    return np.moveaxis(np.atleast_3d(image), -1, 0)


def written_back(picture):
    return Image.open(io.BytesIO(formats.encode(picture.floats(), picture)))


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.webp", "a.tif"])
@pytest.mark.parametrize("orientation", range(9))
def test_orientation_is_applied_once(tmp_path, name, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(SAMPLES[..., :3]).save(tmp_path / name, exif=exif)
    with Image.open(tmp_path / name) as image:
        upright = planes(ImageOps.exif_transpose(image))
    picture = formats.read_picture(tmp_path / name)
    assert formats.probe(tmp_path / name) == upright.shape == ((3, 9, 6) if orientation > 4 else (3, 6, 9))
    np.testing.assert_array_equal(picture.pixels, upright)
    np.testing.assert_array_equal(planes(ImageOps.exif_transpose(written_back(picture))), upright)


@pytest.mark.parametrize(
    ("mode", "colour", "expected"), [("L", 90, [90]), ("CMYK", (255, 0, 0, 0), [0, 255, 255])]
)
def test_grey_and_cmyk_jpeg(tmp_path, mode, colour, expected):
    Image.new(mode, (8, 8), colour).save(tmp_path / "a.jpg", quality=100)
    picture = formats.read_picture(tmp_path / "a.jpg")
    assert picture.pixels[:, 3, 3].tolist() == expected
    assert written_back(picture).format == "PNG"


@pytest.mark.parametrize(("name", "options"), [("a.jpg", {}), ("a.webp", {"lossless": True}), ("a.tif", {})])
def test_profile_is_kept(tmp_path, name, options):
    Image.new("RGB", (8, 8)).save(tmp_path / name, icc_profile=PROFILE, **options)
    assert written_back(formats.read_picture(tmp_path / name)).info["icc_profile"] == PROFILE


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_bmp(tmp_path, mode):
    image = Image.fromarray(SAMPLES[..., :3]).convert(mode)
    image.save(tmp_path / "a.bmp")
    picture = formats.read_picture(tmp_path / "a.bmp")
    np.testing.assert_array_equal(picture.pixels, planes(image.convert("L" if mode in "1L" else "RGB")))
    written = written_back(picture)
    assert (written.format, written.mode) == ("BMP", "RGB" if mode == "P" else mode)
    np.testing.assert_array_equal(written.convert("RGB"), image.convert("RGB"))


def test_bmp_with_a_grey_palette_has_one_channel(tmp_path):
    image = Image.fromarray(SAMPLES[..., 0] % 2)
    image.putpalette([200, 200, 200, 30, 30, 30])
    image.save(tmp_path / "a.bmp")
    pixels = formats.read_picture(tmp_path / "a.bmp").pixels
    np.testing.assert_array_equal(pixels, np.where(SAMPLES[None, ..., 0] % 2, 30, 200))


def test_bmp_keeps_alpha(tmp_path):
    Image.fromarray(SAMPLES[..., :3]).save(tmp_path / "a.bmp")
    like = formats.read_picture(tmp_path / "a.bmp")
    like = formats.Picture(like.pixels, like.writer, alpha=SAMPLES[..., 3])
    (tmp_path / "a.bmp").write_bytes(formats.encode(like.floats(), like))
    np.testing.assert_array_equal(written_back(formats.read_picture(tmp_path / "a.bmp")), SAMPLES)


def test_lossless_webp_keeps_alpha_and_the_colours_beneath(tmp_path):
    samples = SAMPLES.copy()
    samples[0, :, 3] = 0
    Image.fromarray(samples).save(tmp_path / "a.webp", lossless=True, exact=True)
    written = written_back(formats.read_picture(tmp_path / "a.webp"))
    assert written.format == "WEBP"
    np.testing.assert_array_equal(written, samples)


@pytest.mark.parametrize(
    ("name", "true_format", "lossless", "expected"),
    [
        ("b.JPEG", "JPEG", False, "b.JPEG.png"),
        ("b.PNG", "PNG", True, "b.PNG"),
        ("b.png", "JPEG", False, "b.png.png"),
        ("b.JPEG", "PNG", True, "b.JPEG.png"),
        ("b.png", "TIFF", True, "b.png.tif"),
        ("b.webp", "WEBP", True, "b.webp"),
        ("b.webp", "WEBP", False, "b.webp.png"),
    ],
)
def test_output_name_follows_the_true_format(tmp_path, name, true_format, lossless, expected):
    Image.new("RGB", (8, 8)).save(tmp_path / name, true_format, lossless=lossless)
    assert formats.output_name(f"a/{name}", formats.read_picture(tmp_path / name)) == f"a/{expected}"
