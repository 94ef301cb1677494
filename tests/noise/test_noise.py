import numpy as np
import pytest
import torch
from scenes import rms, run, scene
from scipy.ndimage import gaussian_filter

import scs_lightning as scs
from scs_lightning.fields.plane import PLANE
from scs_lightning.noise.observation_model import add_noise, without_added


def draw(noise, count, shape):
    return noise.sample(count, shape, torch.Generator().manual_seed(0)).numpy()


def mean_periodogram(samples):
    return (abs(np.fft.fft2(samples, norm="ortho")) ** 2).mean((0, 1))


@pytest.mark.parametrize(("color", "slope"), [("pink", -1), ("blue", 1)])
def test_colours_have_their_spectrum_and_variance(color, slope):
    samples = draw(scs.GaussianNoise(2, color), 4000, (1, 12, 17))
    radius = np.hypot(np.fft.fftfreq(12)[:, None], np.fft.fftfreq(17)).ravel()[1:]
    power = mean_periodogram(samples).ravel()
    assert power[0] < 1e-8
    np.testing.assert_allclose(power[1:] / power[1:].mean(), radius**slope / (radius**slope).mean(), rtol=0.1)
    assert samples.std() == pytest.approx(2, rel=0.01)


def test_a_spectrum_sets_the_level_unless_sigma_does():
    spectrum = 9 + 8 * np.cos(2 * np.pi * np.fft.fftfreq(10)) * np.ones((8, 1))
    np.testing.assert_allclose(
        mean_periodogram(draw(scs.GaussianNoise(spectrum=spectrum), 6000, (1, 8, 10))), spectrum, rtol=0.1
    )
    assert draw(scs.GaussianNoise(0.5, spectrum=spectrum), 2000, (1, 8, 10)).std() == pytest.approx(
        0.5, rel=0.02
    )


def test_sigma_by_channel_by_pixel_and_from_a_file(tmp_path):
    by_channel = draw(scs.GaussianNoise([1, 2, 3]), 300, (3, 8, 8))
    np.testing.assert_allclose(by_channel.std((0, 2, 3)), [1, 2, 3], rtol=0.03)
    levels = np.linspace(1, 5, 48).reshape(6, 8)
    np.save(tmp_path / "rms.npy", levels)
    for sigma in (levels, torch.tensor(levels), str(tmp_path / "rms.npy")):
        np.testing.assert_allclose(
            draw(scs.GaussianNoise(sigma), 3000, (2, 6, 8)).std((0, 1)), levels, rtol=0.05
        )


def test_crosses_are_plus_signs_that_add_up():
    samples = draw(scs.CrossesNoise(0.002, amplitude=3), 200, (1, 16, 16))[:, 0]
    plus = np.zeros((16, 16))
    plus[2:4, :6] = plus[:6, 2:4] = 3
    lone = [sample for sample in samples if sample.sum() == 60]
    shifts = {
        np.roll(plus, (y, x), (0, 1)).astype(np.float32).tobytes() for y in range(16) for x in range(16)
    }
    assert len(lone) > 30
    assert all(sample.tobytes() in shifts for sample in lone)
    assert draw(scs.CrossesNoise(0.2), 200, (2, 16, 16)).mean() == pytest.approx(4, rel=0.02)


def test_a_bank_gives_its_own_samples_each_in_turn(tmp_path):
    bank = np.arange(5, dtype=">i2")[:, None, None] * np.ones((1, 6, 7), ">i2")
    np.save(tmp_path / "bank.npy", bank)
    for samples in (bank, tmp_path / "bank.npy"):
        drawn = draw(scs.NoiseBank(samples), 10, (1, 6, 7))
        assert sorted(drawn.mean((1, 2, 3))) == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]


def test_a_banks_fixed_pattern_is_subtracted():
    clean, noisy = scene(sigma=0.1)
    pattern = np.random.default_rng(1).standard_normal(clean.shape)
    bank = pattern + 0.1 * np.random.default_rng(2).standard_normal((30, *clean.shape))
    assert rms(run(noisy + pattern, scs.NoiseBank(bank)).signal - clean) < 0.11


@pytest.mark.parametrize(
    ("shape", "sigma", "tolerance"), [((256, 256), 0.2, 0.05), ((128, 128), 2, 0.04), ((32, 32), 1, 0.12)]
)
def test_auto_finds_white_noise(shape, sigma, tolerance):
    assert run(scene(shape, sigma)[1] * 7, "auto", scs.Vanilla(2, 1)).sigma == pytest.approx(
        7 * sigma, rel=tolerance
    )


def test_auto_passes_over_holes_and_blank_borders():
    noisy = scene((128, 128))[1]
    noisy[:40], noisy[60:80, 30:90] = 0, np.nan
    assert run(noisy, "auto", scs.Vanilla(2, 1)).sigma == pytest.approx(0.5, rel=0.08)


def test_a_users_own_noise():
    class Uniform(scs.Noise):
        def sample(self, count, shape, generator):
            return 2 * torch.rand(count, *shape, generator=generator, device=generator.device)

    clean, _ = scene()
    noisy = clean + draw(Uniform(), 1, clean.shape)[0]
    result = run(noisy, Uniform())
    assert result.sigma == pytest.approx(3**-0.5, rel=0.02)
    assert rms(result.signal - clean) < 0.75 * 3**-0.5


class WrongShape(scs.Noise):
    def sample(self, count, shape, generator):
        return torch.zeros(count, *shape[1:])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: scs.GaussianNoise(-1), "negative"),
        (lambda: scs.GaussianNoise(float("nan")), "finite"),
        (lambda: scs.GaussianNoise("high"), "no file"),
        (lambda: scs.GaussianNoise(color="pink"), "Give its sigma"),
        (lambda: scs.GaussianNoise(1, "red"), "white, pink, blue"),
        (lambda: scs.GaussianNoise([1, 2]), "2 values, but the image has 1"),
        (lambda: scs.GaussianNoise(np.ones((20, 30))), "20×30, but the image is 48×48"),
        (lambda: scs.GaussianNoise(np.where(np.eye(48), np.nan, 1)), "no value at 48 pixels"),
        (lambda: scs.GaussianNoise(spectrum=np.ones((20, 30))), "20×30, but the image is 48×48"),
        (lambda: scs.GaussianNoise(spectrum=-np.ones((48, 48))), "not negative"),
        (lambda: scs.NoiseBank(np.ones((4, 20, 30))), "20×30, but the image is 48×48"),
        (lambda: scs.NoiseBank(np.ones((48, 48))), "two samples or more"),
        (lambda: scs.CrossesNoise(2), "between 0 and 1"),
        (WrongShape, r"Return a real tensor of \(1, 1, 48, 48\)"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(scs.InputError, match=message):
        run(scene()[1], make())


@pytest.mark.parametrize(
    ("change", "sigma", "message"),
    [
        (lambda y: (y - y.min()) / np.ptp(y), 25, "more power than the image"),
        (lambda y: (y * 20 + 100).clip(0, 255).astype(np.uint8), 0.1, "too weak to matter"),
        (lambda y: gaussian_filter(y, 1, mode="wrap"), 0.2, "more power than the image at the finest scale"),
        (lambda y: np.sin(np.pi * np.arange(48) / 6) * np.ones((48, 1)), "auto", "no white noise was found"),
    ],
)
def test_likely_mistakes_are_warned_of_once(change, sigma, message):
    with pytest.warns(scs.InputWarning, match=message) as caught:
        scs.separate(change(scene()[1]), scs.GaussianNoise(sigma), method=scs.Vanilla(2, 2), progress=False)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_a_sound_problem_is_quiet(capfd):
    scs.separate(scene()[1], scs.GaussianNoise(0.5), progress=False)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("count", "height"), [(1, 1e4), (20, 100), (20, 10)])
@pytest.mark.slow
def test_auto_is_not_fooled_by_hot_pixels(count, height):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        image = rng.standard_normal((96, 96))
        image.flat[rng.choice(image.size, count)] = height
        assert run(image, "auto", scs.Vanilla(2, 1)).sigma == pytest.approx(1, rel=0.06)


def test_the_sample_added_from_a_bank_is_left_out_of_the_fit():
    bank = scs.NoiseBank(np.arange(6.0)[:, None, None] * np.ones((1, 4, 5)))
    added = set(add_noise(np.zeros((2, 4, 5)), bank, seed=3)[:, 0, 0])
    assert (
        set(draw(without_added(bank, np.ones((2, 4, 5)), 3, PLANE), 8, (2, 4, 5)).ravel())
        == set(range(6)) - added
    )
    assert len(added) == 2
