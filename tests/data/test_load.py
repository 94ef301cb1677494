import io

import numpy as np
import pytest
import torch
from PIL import Image
from pytorch_lightning import LightningModule, Trainer
from torchvision import transforms

from scs_lightning import InputError, InputWarning
from scs_lightning.data import ImageDataModule
from scs_lightning.errors import limits

VALUES = np.random.default_rng(0).normal(size=(3, 30, 47))
COUNTS = np.random.default_rng(1).integers(256, size=(30, 47, 4), dtype=np.uint8)


@pytest.fixture
def load(tmp_path):
    """Saves the arrays and Pillow images among the options, and loads the one sample."""

    def load(input, **options):
        options["input"] = input
        for name, value in options.items():
            if isinstance(value, np.ndarray):
                options[name] = str(tmp_path / f"{name}.npy")
                np.save(options[name], value)
            elif isinstance(value, Image.Image):
                options[name] = str(tmp_path / f"{name}.png")
                value.save(options[name])
        data = ImageDataModule(**options)
        return data.load(data.scan().entries[0])

    return load


@pytest.mark.parametrize(("resize", "crop"), [(20, 16), (41, 40), (17, None), (None, 20), (30, 29)])
def test_protocol_is_that_of_torchvision(load, resize, crop):
    expected = torch.from_numpy(VALUES)
    expected = transforms.Resize(resize)(expected) if resize else expected
    expected = (transforms.CenterCrop(crop)(expected) if crop else expected).mean(0, keepdim=True).numpy()
    options = {"resize": resize, "crop": crop, "grayscale": True, "standardize": True}
    sample = load(VALUES, reference=VALUES + 1, initial=VALUES.mean(0), **options)
    np.testing.assert_allclose(sample.image, (expected - expected.mean()) / expected.std(), atol=1e-12)
    np.testing.assert_allclose(sample.reference, sample.image + 1 / expected.std(), atol=1e-12)
    np.testing.assert_allclose(sample.initial, sample.image, atol=1e-12)
    np.testing.assert_allclose(np.load(io.BytesIO(sample.encode(sample.image))), expected, atol=1e-12)


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e8), (1e-20, 0), (1e20, 0)])
def test_units_do_not_matter_once_standardised(load, scale, offset):
    plain = load(VALUES, resize=20, standardize=True)
    moved = load(VALUES * scale + offset, resize=20, standardize=True)
    np.testing.assert_allclose(moved.image, plain.image, atol=1e-6)


def test_integer_file_keeps_its_units(load):
    plain, standard = (
        load(Image.fromarray(COUNTS), standardize=flag, add_noise=True) for flag in (False, True)
    )
    np.testing.assert_array_equal(plain.image, np.moveaxis(COUNTS, -1, 0)[:3])
    assert (plain.data_range, standard.data_range) == (255, None)
    np.testing.assert_array_equal(Image.open(io.BytesIO(standard.encode(standard.image))), COUNTS)


def test_constant_is_only_centred(load):
    with pytest.warns(InputWarning, match="constant"):
        sample = load(np.full((30, 47), 0.1), resize=21, standardize=True)
    np.testing.assert_allclose(sample.image, 0, atol=1e-15)


@pytest.mark.parametrize("resize", [10, 20, 60])
def test_bad_pixels_do_not_bleed(load, resize):
    values, mask = np.full((30, 30), 5.0), np.zeros((30, 30), bool)
    values[3:12, 3:12], values[15:24, 15:24], mask[15:24, 15:24] = np.nan, 1e9, True
    image = load(values, mask=mask, resize=resize).image[0]
    np.testing.assert_allclose(image[~np.isnan(image)], 5)
    assert np.isnan(image).mean() == pytest.approx(2 * 81 / 900, rel=0.15)


def test_bad_pixels_stay_out_of_the_standardisation(load):
    mask = VALUES[0] > 1
    image = load(np.where(mask, 1e9, VALUES), mask=mask, standardize=True).image
    assert (np.isnan(image) == mask).all()
    assert (np.nanmean(image), np.nanstd(image)) == pytest.approx((0, 1))


def test_masked_pixels_come_back_as_nan_or_as_they_were(load):
    mask = COUNTS[..., 3] > 200
    floats = load(VALUES[0], mask=Image.fromarray(mask).convert("RGB"))
    written = np.load(io.BytesIO(floats.encode(np.zeros((1, 30, 47)))))
    np.testing.assert_array_equal(written, np.where(mask, np.nan, 0))
    integers = load(Image.fromarray(COUNTS[..., :3]), mask=mask, crop=20, grayscale=True)
    written = Image.open(io.BytesIO(integers.encode(np.zeros((1, 20, 20)))))
    np.testing.assert_array_equal(written, (mask * np.rint(COUNTS[..., :3].mean(-1)))[5:25, 14:34])


def test_alpha_follows_the_pixels(load):
    sample = load(Image.fromarray(COUNTS[..., [0, 0, 0, 0]]), resize=20, crop=16, grayscale=True)
    written = np.asarray(Image.open(io.BytesIO(sample.encode(sample.image))))
    assert written.shape == (16, 16, 2)
    np.testing.assert_allclose(written[..., 1], sample.image[0], atol=0.501)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"reference": VALUES[:, :20]}, r"\(3, 20, 47\).*\(3, 30, 47\)"),
        ({"initial": VALUES[0]}, r"initial .*\(1, 30, 47\).*\(3, 30, 47\)"),
        ({"mask": np.ones((8, 8))}, "8×8.*3×30×47"),
        ({"mask": np.ones((30, 47))}, "Every pixel"),
        ({"crop": 31}, "30×47 pixels, too small for a crop of 31"),
        ({"resize": 100_000}, "64 megapixels"),
    ],
)
def test_refusals(load, options, reason):
    with pytest.raises(InputError, match=reason):
        load(VALUES, **options)


def test_reference_of_another_depth_is_pointed_out(load):
    with pytest.warns(InputWarning, match="8 bits and the other 16"):
        load(COUNTS[..., 0], reference=COUNTS[..., 0] * np.uint16(257))


def test_memory_is_judged_after_the_crop(load, monkeypatch):
    monkeypatch.setattr(limits, "memory_bytes", lambda: limits.BASE_BYTES + 10_000 * limits.BYTES_PER_PIXEL)
    with pytest.raises(InputError, match=r"--data\.crop"):
        load(np.ones((200, 200)))
    assert load(np.ones((200, 200)), crop=16).image.shape == (1, 16, 16)


def test_missing_partner_fails_only_its_image(tmp_path):
    for name in ("in/a", "in/b", "ref/b"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        np.save(tmp_path / name, VALUES)
    data = ImageDataModule(str(tmp_path / "in"), str(tmp_path / "ref"))
    first, second = data.scan().entries
    with pytest.raises(InputError, match=r"a\.npy has no partner"):
        data.load(first)
    np.testing.assert_array_equal(data.load(second).reference, VALUES)


def test_results_never_share_a_name(tmp_path):
    for name in ("a.jpg", "a.jpg.png"):
        Image.new("L", (4, 4)).save(tmp_path / name)
    data = ImageDataModule(str(tmp_path))
    lossy, lossless = data.scan().entries
    assert data.load(lossless).output_name == "a.jpg.png"
    with pytest.raises(InputError, match="same name"):
        data.load(lossy)


def test_runs_under_a_trainer(tmp_path):
    class Mean(LightningModule):
        def predict_step(self, sample):
            return sample.image.mean()

    for level in (1, 2):
        Image.new("L", (4 * level, 4), level).save(tmp_path / f"{level}.png")
    trainer = Trainer(accelerator="cpu", logger=False, enable_progress_bar=False)
    assert trainer.predict(Mean(), datamodule=ImageDataModule(str(tmp_path))) == [1, 2]
