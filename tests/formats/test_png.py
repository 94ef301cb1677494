import io
import struct
import zlib

import numpy as np
import pytest
from PIL import Image, ImageCms

from scs_lightning import InputError, InputWarning, formats

RNG = np.random.default_rng(0)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def write_png(path, samples, bits, colour_type, extra=b""):
    """Straight from the specification, so that no library is tested against itself."""
    rows = b""
    for row in samples:
        text = "".join(f"{value:0{bits}b}" for value in row.ravel())
        text += "0" * (-len(text) % 8)
        rows += b"\0" + int(text, 2).to_bytes(len(text) // 8)
    header = struct.pack(">IIBBBBB", samples.shape[1], samples.shape[0], bits, colour_type, 0, 0, 0)
    body = chunk(b"IHDR", header) + extra + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + body)
    return path


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize(("colour_type", "channels", "alpha"), [(0, 1, 0), (2, 3, 0), (4, 1, 1), (6, 3, 1)])
def test_depth_and_alpha_survive(tmp_path, bits, colour_type, channels, alpha):
    samples = RNG.integers(2**bits, size=(5, 7, channels + alpha))
    path = write_png(tmp_path / "a.png", samples, bits, colour_type)
    for _ in ("as written by hand", "as written back"):
        picture = formats.read_picture(path)
        assert formats.probe(path) == (channels, 5, 7)
        assert picture.data_range == 2**bits - 1
        np.testing.assert_array_equal(picture.pixels, np.moveaxis(samples[..., :channels], -1, 0))
        np.testing.assert_array_equal(picture.alpha, samples[..., -1] if alpha else None)
        path.write_bytes(formats.encode(picture.floats(), picture))
        assert tuple(path.read_bytes()[24:26]) == (bits, colour_type)


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_low_depths_are_read_as_0_to_255_and_written_in_their_depth(tmp_path, bits):
    levels = RNG.integers(2**bits, size=(5, 7))
    picture = formats.read_picture(write_png(tmp_path / "a.png", levels, bits, 0))
    shown = levels * 255 // (2**bits - 1)
    np.testing.assert_array_equal(picture.pixels[0], shown)
    written = formats.encode(picture.floats() + 5, picture)
    assert written[24] == bits
    np.testing.assert_array_equal(Image.open(io.BytesIO(written)).convert("L"), shown)


@pytest.mark.parametrize(("palette", "channels"), [([1, 2, 3, 40, 50, 60], 3), ([9, 9, 9, 70, 70, 70], 1)])
def test_palette_is_expanded_and_its_transparency_is_alpha(tmp_path, palette, channels):
    indices = RNG.integers(2, size=(5, 7))
    extra = chunk(b"PLTE", bytes(palette)) + chunk(b"tRNS", b"\x80")
    picture = formats.read_picture(write_png(tmp_path / "a.png", indices, 2, 3, extra))
    colours = np.reshape(palette, (2, 3))[indices]
    np.testing.assert_array_equal(picture.pixels, np.moveaxis(colours, -1, 0)[:channels])
    np.testing.assert_array_equal(picture.alpha, np.where(indices, 255, 128))


def test_colour_key_becomes_alpha(tmp_path):
    levels = np.arange(16).reshape(4, 4)
    picture = formats.read_picture(write_png(tmp_path / "a.png", levels, 4, 0, chunk(b"tRNS", b"\0\3")))
    written = np.asarray(Image.open(io.BytesIO(formats.encode(picture.floats(), picture))))
    np.testing.assert_array_equal(written, np.dstack([levels * 17, 255 * (levels != 3)]))


def test_integers_are_rounded_and_clipped_and_gaps_keep_their_values(tmp_path):
    picture = formats.read_picture(write_png(tmp_path / "a.png", np.full((1, 5), 77), 8, 0))
    written = formats.encode(np.array([[[-3, 1.4, 1.6, 300, np.nan]]]), picture)
    assert np.asarray(Image.open(io.BytesIO(written))).tolist() == [[0, 1, 2, 255, 77]]


def test_gamma_is_kept_but_not_applied(tmp_path):
    gamma = chunk(b"gAMA", struct.pack(">I", 100_000))
    picture = formats.read_picture(write_png(tmp_path / "a.png", np.full((2, 2), 77), 8, 0, gamma))
    assert (picture.pixels == 77).all()
    assert Image.open(io.BytesIO(formats.encode(picture.floats(), picture))).info["gamma"] == 1


def test_profile_is_kept_unless_the_result_is_grey(tmp_path):
    Image.new("RGB", (4, 4)).save(tmp_path / "a.png", icc_profile=PROFILE)
    picture = formats.read_picture(tmp_path / "a.png")
    colour, grey = (Image.open(io.BytesIO(formats.encode(np.ones((c, 4, 4)), picture))) for c in (3, 1))
    assert colour.info["icc_profile"] == PROFILE
    assert (grey.mode, grey.info.get("icc_profile")) == ("L", None)


def test_alpha_is_dropped_aloud_at_an_unexplained_size(tmp_path):
    Image.new("RGBA", (4, 4)).save(tmp_path / "a.png")
    with pytest.warns(InputWarning, match="Alpha"):
        written = formats.encode(np.full((3, 2, 6), 9.0), formats.read_picture(tmp_path / "a.png"))
    np.testing.assert_array_equal(Image.open(io.BytesIO(written)), np.full((2, 6, 3), 9))


@pytest.mark.parametrize("name", ["a.png", "a.webp"])
def test_animation_needs_a_frame(tmp_path, name):
    frames = [Image.new("RGB", (6, 4), (10, 20, 30)) for _ in range(3)]
    frames[1].putpixel((1, 1), (7, 8, 9))
    frames[2].putpixel((1, 1), (7, 8, 9))
    frames[2].putpixel((4, 2), (1, 2, 3))
    frames[0].save(tmp_path / name, save_all=True, append_images=frames[1:], lossless=True)
    with pytest.raises(InputError, match="holds 3 images"):
        formats.read_picture(tmp_path / name)
    for index, frame in enumerate(frames):
        picture = formats.read_picture(tmp_path / name, index)
        np.testing.assert_array_equal(np.moveaxis(picture.pixels, 0, -1), frame)
        assert formats.output_name(name, picture) == name
