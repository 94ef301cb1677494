"""Arrays as people have them. Each kind gives the right value."""

import numpy as np
import pytest
import torch
from scenes import QUICK_METHODS, every_method, rms, run, scene

import scs_lightning as scs

pytestmark = pytest.mark.slow

CLEAN, NOISY = scene((32, 32))


@every_method
def test_flat_images(method):
    square = np.zeros((32, 32))
    square[10:13, 10:13] = 100
    result = run(square, 1, method)
    assert rms(result.signal - square) < 1
    assert all(np.isfinite(values).all() for values in result.statistics_error.values())
    for noise in (1, "auto"):
        constant = run(np.full((32, 32), 7.5), noise, method)
        assert (constant.signal == 7.5).all()
        assert (constant.denoised == 7.5).all()
        assert abs(constant.statistics["S11"]).max() == 0


@every_method
def test_equal_channels_give_the_grey_result(method):
    result = run(np.stack([NOISY] * 3, 2), method=method)
    assert np.ptp(result.signal, axis=2).max() < 1e-3
    assert rms(result.denoised[..., 0] - CLEAN) < 1.1 * rms(run(NOISY, method=method).denoised - CLEAN)


@every_method
def test_a_constant_channel_comes_back_beside_a_noisy_one(method):
    result = run(np.stack([NOISY, np.full_like(NOISY, 3)]), method=method)
    assert (result.signal[1] == 3).all()
    assert rms(result.signal[0] - CLEAN) < 0.9 * rms(NOISY - CLEAN)


@every_method
def test_units_and_offsets_change_nothing(method):
    expected = run(NOISY, method=method)
    for unit, offset in ((1e-20, 0), (1e20, 0), (1e100, 0), (1, 1e8)):
        found = run(
            NOISY.astype(float) * unit + offset,
            0.5 * unit,
            method,
            reference=CLEAN.astype(float) * unit + offset,
        )
        assert rms((found.signal - offset) / unit - expected.signal) < 5e-3
        np.testing.assert_allclose(found.statistics["S11"] / unit**2, expected.statistics["S11"], rtol=1e-2)
        assert found.sigma == pytest.approx(0.5 * unit)
        assert found.metrics["psnr_noisy"] == pytest.approx(
            20 * np.log10(np.ptp(CLEAN) / rms(NOISY - CLEAN)), abs=1e-3
        )


def test_integers_are_neither_rescaled_nor_wrapped():
    method = QUICK_METHODS["Refined"]()  # arrays are converted before any method sees them
    for dtype, offset in ((np.int16, -20000), (np.int32, 2_000_000_000), (np.uint8, 10), (np.uint8, 245)):
        limits = np.iinfo(dtype)
        counts = np.round(20 * NOISY.astype(float) + offset).clip(limits.min, limits.max)
        found = run(counts.astype(dtype), 10, method).signal
        assert found.dtype.kind == "f"
        np.testing.assert_allclose(found, run(counts, 10, method).signal, atol=0.01, rtol=0)


def test_odd_arrays_give_what_a_plain_copy_does():
    method = QUICK_METHODS["Refined"]()  # arrays are converted before any method sees them
    expected, frozen = run(NOISY, method=method).signal, NOISY.copy()
    frozen.flags.writeable = False
    for array in (
        NOISY.astype(">f4"),
        frozen,
        np.asfortranarray(NOISY),
        NOISY[::-1, ::-1].copy()[::-1, ::-1],
    ):
        np.testing.assert_array_equal(run(array, method=method).signal, expected)
    tensor = torch.tensor(NOISY, requires_grad=True)
    result = run(tensor, method=method)
    assert torch.equal(result.signal, torch.tensor(expected))
    assert torch.is_tensor(result.statistics["C01"])
    assert tensor.grad is None
    assert torch.equal(tensor, torch.tensor(NOISY))


@every_method
def test_inside_no_grad_and_inference_mode(method):
    expected = run(NOISY, method=method).signal
    for mode in (torch.no_grad, torch.inference_mode):
        with mode():
            np.testing.assert_array_equal(run(torch.tensor(NOISY), method=method).signal, expected)


@every_method
@pytest.mark.parametrize("shape", [(45, 45), (37, 101), (16, 16)])
def test_odd_sizes(method, shape):
    clean, noisy = scene(shape)
    result = run(noisy, method=method)
    assert rms(result.signal - clean) < 0.95 * rms(noisy - clean)
    for key, values in result.representation.statistics(result.signal).items():
        np.testing.assert_allclose(result.statistics[key], values, atol=1e-5)
        assert result.statistics_error[key].shape == values.shape


@every_method
def test_every_kind_of_bad_pixel_is_the_same_hole(method):
    mask = np.zeros((32, 32), bool)
    mask[8:14, 10:20] = mask[30, 31] = True
    expected = run(np.where(mask, 1e9, NOISY), method=method, mask=mask, reference=CLEAN)
    assert (np.isnan(expected.signal) == mask).all()
    assert (np.isnan(expected.denoised) == mask).all()
    assert expected.metrics["psnr_signal"] > expected.metrics["psnr_noisy"] + 1
    images = [np.where(mask, np.float32(value), NOISY) for value in (np.nan, -np.inf, -1.6375e30)]
    for image in (*images, np.ma.array(NOISY, mask=mask)):
        np.testing.assert_array_equal(np.asarray(run(image, method=method).signal), expected.signal)


def test_layouts_come_back_as_they_came():
    planes = np.stack([NOISY, NOISY.T, NOISY[::-1]])[:, :, :24]
    first, last = run(planes), run(np.moveaxis(planes, 0, 2))
    np.testing.assert_array_equal(np.moveaxis(last.signal, 2, 0), first.signal)
    assert last.statistics["S11"].shape == (3, 4, 4)
    assert run(NOISY[None]).statistics["S11"].shape == (1, 4, 4)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.zeros((4096, 1)), {}, "4096×1, too small"),
        (np.full((32, 32), np.nan), {}, "no good pixel"),
        (NOISY, {"mask": np.ones((32, 32))}, "no good pixel"),
        (np.stack([NOISY + 1j] * 2), {}, "2 complex maps"),
        (np.zeros((2, 3, 32, 32)), {}, "Give one image"),
        ("photo.png", {}, "not an array of numbers"),
        (NOISY, {"reference": CLEAN[:20]}, "20×32, but the image is 32×32"),
        (NOISY, {"mask": np.zeros((8, 8))}, "8×8, but the image is 32×32"),
        (NOISY, {"initial": np.where(np.eye(32), np.nan, 0)}, "no value at 32 pixels"),
        (np.broadcast_to(np.float32(0), (9000, 9000)), {}, "limit of 64 megapixels"),
    ],
)
def test_refusals(image, options, message):
    with pytest.raises(scs.InputError, match=message):
        scs.separate(image, **options)
