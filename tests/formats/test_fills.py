"""What stands for no data is masked and comes back as it came. What only looks like it is data."""

import io

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from batch.jobs import field, fit, read_rows
from PIL import Image

from scs_lightning import InputError, InputWarning, formats

ROWS, COLUMNS = np.indices((64, 72))
NOISE = np.random.default_rng(0).standard_normal(ROWS.shape)
SCENE = field(0, ROWS.shape)
VOID = (abs(ROWS - 20) < 4) & (abs(COLUMNS - 40) < 7)
RADIUS = np.hypot(ROWS - 32, COLUMNS - 36)
LARGEST = np.finfo("f4").max


def save(path, values, **options):
    if path.suffix == ".fits":
        fits.writeto(path, values)
    elif path.suffix == ".tif":
        tifffile.imwrite(path, values, **options)
    elif path.suffix == ".png":
        Image.fromarray(values).save(path)
    else:
        np.save(path, values)
    return path


def reread(content, suffix):
    readers = {".fits": fits.getdata, ".tif": tifffile.imread, ".npy": np.load, ".png": Image.open}
    return np.asarray(readers[suffix](io.BytesIO(content)))


def assert_masked_and_kept(picture, values, gap, suffix):
    np.testing.assert_array_equal(picture.bad[0], gap)
    written = reread(formats.encode(picture.floats() + 1, picture), suffix)
    np.testing.assert_array_equal(written[gap], values[gap])
    np.testing.assert_allclose(written[~gap], values[~gap] + 1, rtol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("tag", "value"), [("-3.40282e+38", -LARGEST), ("-1234.57", -1234.5678), ("-9999", -9999)]
)
def test_a_tag_however_it_was_rounded(tmp_path, tag, value):
    values = np.where(VOID, value, SCENE + NOISE).astype("f4")
    picture = formats.read_picture(save(tmp_path / "a.tif", values, extratags=[(42113, "s", 0, tag, True)]))
    assert_masked_and_kept(picture, values, VOID, ".tif")


@pytest.mark.parametrize("suffix", [".tif", ".fits", ".npy"])
@pytest.mark.parametrize(
    ("value", "dtype"),
    [(-32768, "i2"), (-9999, "i4"), (-9999, "f4"), (LARGEST, "f4"), (np.finfo("f8").min, "f8")],
)
def test_a_void_without_a_tag(tmp_path, suffix, value, dtype):
    values = np.where(VOID, value, SCENE + 5 * NOISE).astype(dtype)
    with pytest.warns(InputWarning, match=f"{VOID.sum()} pixels.*--data.fill none"):
        picture = formats.read_picture(save(tmp_path / f"a{suffix}", values))
    assert_masked_and_kept(picture, values, VOID, suffix)
    assert formats.read_picture(tmp_path / f"a{suffix}", fill="none").bad is None


@pytest.mark.parametrize("gap", [abs(ROWS - 32) + abs(COLUMNS - 36) > 42, RADIUS > 28, COLUMNS < 5])
@pytest.mark.parametrize(
    ("values", "border"),
    [((SCENE + 5 * NOISE).astype("f4"), 0), (NOISE, 0), ((900 + SCENE + 9 * NOISE).astype("u2"), 100)],
)
def test_a_constant_border_around_a_footprint(tmp_path, gap, values, border):
    values = np.where(gap, border, values).astype(values.dtype)
    with pytest.warns(InputWarning, match="constant border"):
        picture = formats.read_picture(save(tmp_path / "a.fits", values))
    assert_masked_and_kept(picture, values, gap, ".fits")


GLOW = 300 * np.exp(-((RADIUS / 14) ** 2))
NO_GAPS = {
    "black sky.png": (GLOW - 12 + 4 * NOISE).clip(0, 255).astype("u1"),
    "black sky.fits": (GLOW - 12 + 4 * NOISE).clip(0).astype("f4"),
    "moon.png": np.where(RADIUS < 24, SCENE + 5 * NOISE, 0).clip(0, 255).astype("u1"),
    "stars.fits": np.where((ROWS % 9 < 4) & (COLUMNS % 9 < 4) & (ROWS > 2), 900 + 30 * NOISE, 0).astype("u2"),
    "saturated.fits": (1e6 * np.exp(-(ROWS**2 + COLUMNS**2) / 60) + 900 + 9 * NOISE)
    .clip(max=65535)
    .astype("u2"),
    "drawing.png": (255 - 200 * (RADIUS < 25) - 30 * VOID).astype("u1"),
    "drawing.npy": 3.0 * (RADIUS < 30) + VOID,
    "counts.tif": np.random.default_rng(0).poisson(GLOW / 10).astype("u2"),
    "few counts.tif": np.random.default_rng(0).poisson(0.1, ROWS.shape).astype("u2"),
    "clipped.fits": (SCENE * 150 - 45000 + 200 * NOISE).clip(-32768).astype("i2"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NO_GAPS)
def test_data_that_only_look_like_a_fill(tmp_path, name):
    assert formats.read_picture(save(tmp_path / name, NO_GAPS[name])).bad is None


@pytest.mark.slow
def test_the_user_names_a_fill_value_or_is_warned_of_what_it_did(tmp_path):
    path = save(tmp_path / "a.npy", np.where(VOID, -7e12, SCENE + 5 * NOISE))
    assert fit(path, tmp_path / "blind", noise=[]) == 0
    assert "extreme values swamp" in read_rows(tmp_path / "blind")["a.npy"]["message"]
    assert fit(path, tmp_path / "told", "--data.fill", "-7e12", noise=[]) == 0
    assert float(read_rows(tmp_path / "told")["a.npy"]["sigma"]) == pytest.approx(5, rel=0.15)
    np.testing.assert_array_equal(np.load(tmp_path / "told/signal/a.npy") == -7e12, VOID)
    with pytest.raises(InputError, match="auto, none, or the number"):
        formats.read_picture(path, fill="maybe")
