import gzip
import io

import numpy as np
import pytest
from astropy.io import fits

from scs_lightning import InputError, InputWarning, formats

VALUES = np.random.default_rng(0).integers(1, 100, size=(3, 6, 9))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.fits"


def written_back(picture, values=None, **options):
    data = formats.encode(picture.floats() if values is None else values, picture)
    return fits.open(io.BytesIO(data), **options)


def write_raw(path, raw, tiled=False, **cards):
    hdu = fits.CompImageHDU(raw) if tiled else fits.PrimaryHDU(raw)
    hdu.header.update(cards)
    hdu.writeto(path)


def write_with_card(path, card):
    fits.writeto(path, VALUES[0].astype("f4"), fits.Header({"SPARE": 1, "BUNIT": "K"}))
    data = path.read_bytes()
    start = data.index(b"SPARE")
    path.write_bytes(data[:start] + card.ljust(80) + data[start + 80 :])


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_every_type_comes_back(path, dtype):
    values = VALUES[0].astype(dtype)
    if dtype[0] != "f" and dtype[1] != "8":
        values[0, :2] = np.iinfo(dtype).min, np.iinfo(dtype).max
    fits.writeto(path, values)
    picture = formats.read_picture(path)
    np.testing.assert_array_equal(picture.pixels[0], values, strict=True)
    assert picture.data_range == (None if dtype[0] == "f" else float(256 ** int(dtype[1]) - 1))
    assert formats.encode(picture.floats(), picture)[2880:] == path.read_bytes()[2880:]
    np.testing.assert_array_equal(written_back(picture)[0].data, values)


@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize(("scale", "zero"), [(1, 0), (1, 32768), (0.25, 1e8), (-2.0, 5)])
def test_scaling_and_blank(path, tiled, scale, zero):
    raw = VALUES[0].astype("i2")
    raw[2, 3] = -32768
    write_raw(path, raw, tiled, BSCALE=scale, BZERO=zero, BLANK=-32768)
    picture = formats.read_picture(path)
    np.testing.assert_array_equal(picture.floats()[0], np.where(raw < 0, np.nan, raw * float(scale) + zero))

    values = picture.floats() + 2 * scale
    values[0, 0, :2] = np.nan, -1e12 * scale  # a masked pixel, and one that would be clipped to BLANK
    expected = np.where(raw < 0, raw, raw + 2)
    expected[0, :2] = raw[0, 0], -32767
    hdu = written_back(picture, values, do_not_scale_image_data=True)[-1]
    cards = [hdu.header.get(*card) for card in (("BITPIX",), ("BSCALE", 1), ("BZERO", 0), ("BLANK",))]
    assert cards == [16, scale, zero, -32768]
    np.testing.assert_array_equal(hdu.data, expected)


def test_blank_in_one_plane_is_blank_in_the_mean(path):
    raw = VALUES.astype("i2")
    raw[1, 2, 3] = -1
    write_raw(path, raw, BLANK=-1)
    picture = formats.read_picture(path)
    hdu = written_back(picture, picture.floats().mean(0, keepdims=True))[0]
    assert np.argwhere(np.isnan(hdu.data)).tolist() == [[0, 2, 3]]


def test_tile_compressed_floats_are_written_without_loss(path):
    fits.CompImageHDU(VALUES[0].astype("f4"), name="SCI").writeto(path)
    values = np.random.default_rng(1).normal(size=(1, 6, 9)).astype("f4")
    values[0, 1, 1] = np.nan
    hdu = written_back(formats.read_picture(path), values)["SCI"]
    assert isinstance(hdu, fits.CompImageHDU)
    np.testing.assert_array_equal(hdu.data, values[0])


def test_gzip(tmp_path):
    path = tmp_path / "a.fits.gz"
    fits.writeto(path, VALUES)
    picture = formats.read_picture(path)
    assert formats.output_name("a.FITS.GZ", picture) == "a.FITS.GZ"
    unzipped = gzip.decompress(formats.encode(picture.floats(), picture))
    np.testing.assert_array_equal(fits.getdata(io.BytesIO(unzipped)), VALUES)


def test_gzip_with_a_damaged_pixel_is_refused(path):
    fits.writeto(path, VALUES)
    data = bytearray(gzip.compress(path.read_bytes(), compresslevel=0))
    data[3000] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="CRC"):
        formats.read_picture(path)


@pytest.mark.parametrize(
    ("stored", "shape"), [((1, 1, 6, 9), (1, 6, 9)), ((3, 1, 6, 9), (3, 6, 9)), ((6, 9, 3),) * 2]
)
def test_planes_are_channels_and_axes_of_length_one_come_back(path, stored, shape):
    values = np.arange(np.prod(stored), dtype="f4").reshape(stored)
    fits.writeto(path, values)
    picture = formats.read_picture(path)
    np.testing.assert_array_equal(picture.pixels, values.reshape(shape))
    np.testing.assert_array_equal(written_back(picture)[0].data, values)


def test_extensions(path):
    table = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1.0])])
    images = [fits.ImageHDU(VALUES[i], name=name) for i, name in enumerate(("SCI", "ERR"))]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"TELESCOP": "X"})), table, *images]).writeto(path)
    with pytest.raises(InputError, match=r"2 images: 2 SCI \(6×9\), 3 ERR \(6×9\)"):
        formats.read_picture(path)
    np.testing.assert_array_equal(formats.read_picture(path, 2).pixels[0], VALUES[0])
    written = written_back(formats.read_picture(path, "err"))
    assert written[0].header["TELESCOP"] == "X"
    np.testing.assert_array_equal(written["ERR"].data, VALUES[1])


def test_only_image_under_another_name_is_used_aloud(path):
    fits.writeto(path, VALUES)
    with pytest.warns(InputWarning, match="no image 'SCI'"):
        np.testing.assert_array_equal(formats.read_picture(path, "SCI").pixels, VALUES)


def test_table_is_refused(path):
    fits.BinTableHDU.from_columns([fits.Column("I", "E", array=np.ones(12))]).writeto(path)
    with pytest.raises(InputError, match=r"no image.*HEALPix"):
        formats.read_picture(path)


@pytest.mark.filterwarnings("error")
def test_header_is_kept_and_its_summaries_are_renewed(path):
    header = fits.Header({"BUNIT": "Jy/beam", "DATAMIN": 1.0, "DATAMAX": 99.0, "HISTORY": "made by a test"})
    fits.writeto(path, VALUES[0].astype("f4"), header, checksum=True)
    picture = formats.read_picture(path)
    hdu = written_back(picture, VALUES[:1] * 2)[0]
    assert (hdu.verify_checksum(), hdu.verify_datasum()) == (1, 1)
    assert (hdu.header["BUNIT"], hdu.header["HISTORY"][0]) == ("Jy/beam", "made by a test")
    assert (hdu.header["DATAMIN"], hdu.header["DATAMAX"]) == (2 * VALUES[0].min(), 2 * VALUES[0].max())


@pytest.mark.parametrize(
    "card",
    [
        b"OBJECT  = M31 unquoted",
        b"exptime =                1.0e2",
        b"BAD KEY!= 3",
        b"NOTE    = 'never closed",
        b"OBSERVER= 'Andr\xe9'",
        b"COMMENT a\ttab",
        b"BLANK   =               -32768",
        b"no equals sign here",
    ],
)
def test_cards_that_break_the_standard(path, card, recwarn):
    write_with_card(path, card)
    picture = formats.read_picture(path)
    written = formats.encode(picture.floats(), picture)
    assert not recwarn.list
    hdu = fits.open(io.BytesIO(written))[0]
    assert hdu.header["BUNIT"] == "K"
    np.testing.assert_array_equal(hdu.data, VALUES[0])


def test_card_beyond_repair_is_dropped_aloud(path):
    write_with_card(path, b"TABBED  = 'a\tb'")
    with pytest.warns(InputWarning, match="TABBED"):
        assert written_back(formats.read_picture(path))[0].header["BUNIT"] == "K"


def test_coordinates_are_dropped_aloud_at_an_unexplained_size(path):
    fits.writeto(path, VALUES[0].astype("f4"), fits.Header({"CRPIX1": 3.0, "BUNIT": "K"}))
    with pytest.warns(InputWarning, match="world coordinates"):
        header = written_back(formats.read_picture(path), np.ones((1, 4, 4)))[0].header
    assert ("CRPIX1" in header, header["BUNIT"], header["NAXIS1"]) == (False, "K", 4)
