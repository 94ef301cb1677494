"""A trained denoiser at work: alone, beside the built-in restorer, on the wrong images, and on disk."""

import json
import pickle
import re

import numpy as np
import pytest
import safetensors.numpy
import torch
from scenes import no_advice, rms, run
from scipy import ndimage
from synthetic.fields import pulses
from synthetic.instruments import blurred, gain
from synthetic.trained import NOISE, SMALL, pair, small_denoiser

import scs_lightning as scs
from scs_lightning.noise import add_noise
from scs_lightning.restorers.trained import unet
from scs_lightning.restorers.trained.denoiser import network_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::scs_lightning.InputWarning")]

X, Y = pair(9)
WHITE = np.random.default_rng(1).standard_normal(X.shape)


def test_tiles_leave_no_seam(monkeypatch):
    monkeypatch.setattr(unet, "has_fast_bfloat16", lambda device: False)
    network = network_of(small_denoiser(), torch.device("cpu"))
    image, level = 3 * torch.randn(2, 1, 3, 203, 301, generator=torch.Generator().manual_seed(0))
    whole = network.in_tiles(image, level.abs() + 1, shifts=2)
    monkeypatch.setattr(unet, "_TILE", 104)
    torch.testing.assert_close(network.in_tiles(image, level.abs() + 1, shifts=2), whole, atol=1e-4, rtol=0)


def test_units_layout_and_gaps_are_the_users():
    plain = scs.denoise(Y, NOISE, small_denoiser())
    moved = scs.denoise(
        torch.from_numpy(1e-9 * Y.astype(float) + 5), scs.GaussianNoise(0.5e-9), small_denoiser()
    )
    assert rms((moved.numpy() - 5) * 1e9 - plain) < 0.01
    hole = np.hypot(*(np.indices(X.shape) - 40)) < 10
    found = scs.denoise(np.stack([Y, Y.T], 2), NOISE, small_denoiser(), mask=hole)
    assert (np.isnan(found[..., 1]) == hole).all()
    assert gain(X, plain, found[..., 0]) > -0.2
    assert gain(X.T, Y.T, found[..., 1]) > 6


def test_an_uneven_noise_and_a_clipped_one_need_no_training_of_their_own():
    sigma = np.linspace(0, 0.9, 96) + 0 * X
    noisy = X + sigma * WHITE
    found = scs.denoise(noisy, scs.GaussianNoise(sigma), small_denoiser())
    np.testing.assert_allclose(found[:, 0], X[:, 0], atol=1e-5)
    assert gain(X[:, 60:], noisy[:, 60:], found[:, 60:]) > 7
    dark = 40 * (pair(3, (160, 160))[0] + 0.5).clip(0, 5)
    clipped = (
        (dark + 20 * np.random.default_rng(0).standard_normal(dark.shape)).round().clip(0, 255).astype("u1")
    )
    with no_advice():
        assert small_denoiser()(clipped)[dark == 0].mean() < 0.7 * clipped[dark == 0].mean()


def test_a_star_far_brighter_than_any_it_has_seen_is_left_alone():
    star = 0 * X
    star[30, 30] = 1e5
    with no_advice():
        found = scs.denoise(Y + blurred(star, 3), NOISE, small_denoiser()) - blurred(star, 3)
    assert rms((found - X)[20:41, 20:41]) < 1.05 * rms((Y - X)[20:41, 20:41])
    assert gain(X[70:], Y[70:], found[70:]) > 6


@pytest.mark.parametrize(
    ("noisy", "noise", "words"),
    [
        (add_noise(X, pink := scs.GaussianNoise(0.5, "pink"), 0), pink, "The noise is unlike.*smoother"),
        (add_noise(X, crosses := scs.CrossesNoise(0.01, 1), 0), crosses, "The noise is unlike.*more sparse"),
        (X + 0.02 * WHITE, scs.GaussianNoise(0.02), "The noise is unlike.*σ is smaller"),
        (X + 1.5 * WHITE, NOISE, "The image is unlike.*more fine detail"),
        (X + 0.1 * WHITE, NOISE, "The image is unlike.*less fine detail"),
        (np.stack([Y, Y.T, Y[::-1]]), NOISE, "The image is unlike.*in colour"),
    ],
    ids=["pink", "crosses", "weak", "given too weak", "given too strong", "colour"],
)
def test_what_it_was_not_trained_on_is_named(noisy, noise, words):
    with pytest.warns(scs.InputWarning) as caught:
        scs.denoise(noisy, noise, small_denoiser())
    assert any(re.match(words, str(each.message)) for each in caught)


def test_called_alone_it_tells_of_the_impulses_that_it_replaces():
    noisy = Y.copy()
    noisy[5::16, 7::16] += 50
    with pytest.warns(scs.InputWarning) as caught:
        small_denoiser()(noisy)
    assert any("Impulses were found" in str(each.message) for each in caught)


def test_it_does_not_leave_a_foreign_image_worse():
    weave = 6 * np.sin(2.1 * np.indices(X.shape)[0]) * np.sin(1.7 * np.indices(X.shape)[1])
    with pytest.warns(scs.InputWarning) as caught:
        found = scs.denoise(Y + weave, NOISE, small_denoiser())
    assert any("would leave the image worse" in str(each.message) for each in caught)
    assert gain(X + weave, Y + weave, found) > -0.05


def test_with_the_built_in_restorer_it_is_as_good_as_the_better_of_the_two():
    with no_advice():
        untrained = scs.train([X], NOISE, True, max_steps=1, **SMALL)
    own = run(Y, NOISE, scs.Refined(passes=2)).denoised
    for denoiser in (untrained, small_denoiser()):
        result = run(Y, NOISE, scs.Refined(passes=2, denoiser=denoiser))
        assert gain(X, own, result.denoised) > -0.1
    assert gain(X, scs.denoise(Y, NOISE, denoiser), result.denoised) > 0
    value, error = pickle.loads(pickle.dumps(result)).measure(np.var, draws=2, progress=False)
    assert abs(value - X.var()) < 3 * error


def test_under_a_sparse_noise_too_a_network_that_erases_the_signal_gets_no_weight():
    noise, counts = scs.CrossesNoise(0.01, 1), {"steps": 4, "training_steps": 60}
    with no_advice():
        untrained = scs.train([X], noise, True, max_steps=1, **SMALL)
    noisy = add_noise(X[:48, :48], noise, 0)
    own, joined = (run(noisy, noise, scs.Refined(denoiser=each, **counts)) for each in (None, untrained))
    assert gain(X[:48, :48], own.denoised, joined.denoised) > -0.2


@pytest.mark.parametrize("crop", [np.s_[:, :], np.s_[:48]], ids=["periodic", "open"])
def test_without_a_denoiser_it_is_the_picture_of_a_separation(crop):
    noisy = Y[crop] + (crop != np.s_[:, :]) * np.linspace(0, 9, 96, dtype="f4")
    expected = run(noisy, NOISE, scs.Refined(), representation=scs.WPH(periodic=crop == np.s_[:, :])).denoised
    np.testing.assert_array_equal(scs.denoise(noisy, NOISE), expected)


def test_a_series_has_the_built_in_picture_but_no_network():
    clean = pulses(X.size)
    noisy = clean + 0.5 * WHITE.ravel()
    assert gain(clean, noisy, scs.denoise(noisy, NOISE, geometry="line")) > 5
    for call in (scs.denoise, lambda *given, **more: run(*given[:2], scs.Refined(denoiser=given[2]), **more)):
        with pytest.raises(scs.InputError, match="flat images only"):
            call(noisy, NOISE, small_denoiser(), geometry="line")


@pytest.mark.parametrize(
    ("width", "is_worse"), [(0.7, False), (4, True)], ids=["a light blur", "one that erases the scene"]
)
def test_a_users_denoiser_that_leaves_the_image_worse_is_named(width, is_worse, recwarn):
    noisy = X + 0.15 * WHITE
    found = scs.denoise(
        noisy, scs.GaussianNoise(0.15), lambda y: ndimage.gaussian_filter(y.numpy(), (0, width, width))
    )
    assert (gain(X, noisy, found) < 0) == is_worse
    assert any("leaves the image worse" in str(each.message) for each in recwarn) == is_worse


def test_its_folder_holds_plain_data_and_gives_the_same_picture(tmp_path):
    small_denoiser().save(tmp_path / "net")
    assert safetensors.numpy.load_file(tmp_path / "net/weights.safetensors")["entry.weight"].shape == (
        16,
        12,
        3,
        3,
    )
    description = json.loads((tmp_path / "net/denoiser.json").read_text())
    assert (description["format_version"], description["trained_on"]["images"]) == (3, 4)
    np.testing.assert_array_equal(scs.TrainedDenoiser(tmp_path / "net")(Y), small_denoiser()(Y))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "denoiser.json",
            lambda text: text.replace(b'version": 3', b'version": 99'),
            "a newer scs-lightning",
        ),
        ("denoiser.json", lambda text: text.replace(b'"width": 16', b'"width": 100000'), "is damaged"),
        ("denoiser.json", lambda text: text[:50], "is damaged"),
        ("denoiser.json", lambda text: text.replace(b"ranges", b"other"), "'ranges' is missing"),
        ("weights.safetensors", lambda data: data[:-9], "is not the file that was saved"),
    ],
)
def test_a_damaged_folder_is_named(tmp_path, name, change, message):
    with pytest.raises(scs.InputError, match="holds no trained denoiser"):
        scs.TrainedDenoiser(tmp_path)
    small_denoiser().save(tmp_path)
    (tmp_path / name).write_bytes(change((tmp_path / name).read_bytes()))
    with pytest.raises(scs.InputError, match=message):
        scs.TrainedDenoiser(tmp_path)
