"""Separations on the line."""

import numpy as np
import pytest
import torch
from scenes import fitted, rms, run
from scipy.ndimage import uniform_filter1d
from scipy.signal import detrend, welch
from synthetic.fields import pulses, rumble

import scs_lightning as scs
from scs_lightning.fields.line import LINE
from scs_lightning.restorers.series.frames import HAAR, SYMLET, Spectrogram, Undecimated

RNG = np.random.default_rng


def refined(y, noise=None, **options):
    method = scs.Refined(steps=6, samples=4, training_steps=150)
    return run(y, noise or scs.GaussianNoise(), method, geometry="line", **options)


def drawn(noise, length, count=40, channels=1):
    sampler = fitted(np.stack([rumble(length, seed) for seed in range(channels)]), noise, geometry="line")
    return sampler.model.sample_noise(count, torch.manual_seed(0))[:, :, 0].numpy()


def test_statistics_follow_their_formula():
    series, frequency = pulses(512, spacing=30), 2 * np.pi * np.fft.fftfreq(512)
    offsets = [(frequency / (0.85 * np.pi / 2**scale) - 1) ** 2 for scale in range(1, 4)]
    wavelets = [np.exp(-each / np.maximum(1 - each, 1e-9)) * (each < 1) / 1.29 for each in offsets]
    w = np.fft.ifft(np.fft.fft(series) * wavelets)
    wph = scs.WPH(scales=4).statistics(series, geometry="line")
    assert wph["S11"][1:, 0] == pytest.approx(np.mean(abs(w) ** 2, 1), rel=1e-4)
    assert wph["C01"][-1, 0, 0] == pytest.approx(np.mean(abs(w[1]) * w[2].conj()), rel=0.01)
    scattering = scs.ScatteringCovariance(scales=4).statistics(series, geometry="line")
    second = np.fft.ifft(np.fft.fft(abs(w[1])) * wavelets[2])
    assert scattering["S4"][-3, 0, 0, 0] == pytest.approx(np.mean(abs(second) ** 2), rel=0.01)


@pytest.mark.parametrize(
    "frame", [Undecimated(HAAR, 3), Undecimated(SYMLET, 8), Spectrogram(64, torch.ones(1))]
)
def test_each_frame_gives_its_series_back(frame):
    series = torch.randn(480, generator=torch.manual_seed(0))
    torch.testing.assert_close(frame.synthesise(frame.analyse(series), 480), series, atol=1e-4, rtol=0)


@pytest.mark.parametrize(("kind", "gain"), [("pulses", 2), ("tones", 1), ("Gaussian", -0.6)])
@pytest.mark.slow
def test_white_noise_is_estimated_and_removed_as_well_as_by_wiener(kind, gain):
    time = np.arange(6001)
    tones = np.sin(0.3 * time) * (time % 2000 < 1200) + np.sin(time**2 / 8000)
    clean = {"pulses": pulses(6001), "tones": tones, "Gaussian": uniform_filter1d(3 * rumble(6001), 15)}[kind]
    noisy = clean + 0.4 * RNG(1).standard_normal(6001)
    power = uniform_filter1d(abs(np.fft.rfft(clean)) ** 2 / 6001, 33)
    wiener = np.fft.irfft(np.fft.rfft(noisy) * power / (power + 0.16), 6001)
    result = refined(noisy)
    assert result.sigma == pytest.approx(0.4, rel=0.06)
    assert 20 * np.log10(rms(wiener - clean) / rms(result.denoised - clean)) > gain


def test_bursts_that_the_bank_has_too_are_not_taken_for_transients():
    bursts = 1 + 1.2 * (np.arange(21 * 1024) % 700 < 90)
    quiet, *bank = (bursts * RNG(0).standard_normal(len(bursts))).reshape(21, 1024)
    assert rms(refined(quiet, scs.NoiseBank(np.array(bank))).denoised) < 0.1 * rms(quiet)


@pytest.mark.parametrize("told", ["windows", "long recording", "short recording", "spectrum", "auto"])
@pytest.mark.slow
def test_transients_come_off_a_background(told):
    clean, background, quiet = 2 * pulses(4096, 3, 2000), rumble(4096, 1), rumble(2**16, 2)
    noise = {
        "windows": scs.NoiseBank(quiet.reshape(16, -1)),
        "long recording": scs.NoiseBank(quiet),
        "short recording": scs.NoiseBank(quiet[:4000]),
        "spectrum": scs.GaussianNoise(spectrum=welch(quiet, nperseg=1024, return_onesided=False)[1]),
        "auto": scs.GaussianNoise(color="auto"),
    }[told]
    result = refined(clean + background, noise)
    assert rms(result.denoised - clean) < (0.6 if told in ("auto", "short recording") else 0.4) * rms(
        background
    )
    np.testing.assert_array_equal(result.residual, result.observed - result.denoised)


def test_a_quiet_record_with_a_trend_and_a_gap_keeps_its_background():
    background, trend = rumble(2048, 1), np.linspace(900, 1000, 2048)
    background[1000:1200] = np.nan
    result = refined(background + trend, scs.NoiseBank(rumble(2**16, 2)))
    assert rms(
        detrend(np.delete(result.denoised, np.s_[1000:1200]) - np.delete(trend, np.s_[1000:1200]))
    ) < 0.25 * rms(background)
    assert "residual" in [axes.get_title("left") for axes in result.plot().axes]


@pytest.mark.slow
def test_clicks_are_learnt_by_the_network():
    clicks = (RNG(0).random((30, 8192)) < 0.02) * RNG(1).normal(0, 5, (30, 8192))
    clean = pulses(8192)
    assert rms(refined(clean + clicks[0], scs.NoiseBank(clicks[1:])).denoised - clean) < 0.2 * rms(clicks[0])


@pytest.mark.slow
def test_channels_with_a_map_of_sigma_and_measure():
    clean, sigma = np.stack([pulses(1024, seed, 100) for seed in range(2)]), np.repeat([0.1, 0.8], 512)
    noisy = clean + sigma * RNG(3).standard_normal(clean.shape)
    result = refined(
        noisy, scs.GaussianNoise(sigma), representation=scs.ScatteringCovariance(periodic=False, cross=True)
    )
    error = result.denoised - clean
    assert rms(error[:, :480]) < 0.07
    assert rms(error[:, 512:]) < 0.4
    assert result.statistics["S2_cross"].shape == (2, 7, 1)
    value, bar = result.measure(lambda series: np.mean(np.diff(series) ** 2), draws=2, progress=False)
    assert abs(value - np.mean(np.diff(clean) ** 2)) < 2 * bar < 0.15  # the noise alone scatters it by 0.035


def test_repeats_measure_a_spectrum_and_one_series_warns_of_it():
    clean, first, second = pulses(8192), rumble(8192, 1), rumble(8192, 2)
    sampler = fitted(clean + first, repeats=clean + second, geometry="line")
    ours = LINE.spectrum(sampler.model.sample_noise(4, torch.manual_seed(0))[:, 0].numpy())[1]
    assert ours[-12:] == pytest.approx(LINE.spectrum((first + second)[None, None] / 2)[1][-12:], rel=0.4)
    smooth = uniform_filter1d(RNG(0).standard_normal(8192), 2)
    with pytest.warns(scs.InputWarning, match='color="auto"'):
        scs.SeparationModule(clean + smooth, representation=scs.WPH(periodic=False), geometry="line")


def test_windows_are_cut_between_the_gaps_with_their_channels_together():
    recording = np.stack([np.arange(5000.0), -np.arange(5000.0)])
    recording[0, 700::1000] = np.nan
    first, second = drawn(scs.NoiseBank(recording), 300, channels=2).swapaxes(0, 1)
    np.testing.assert_allclose(np.diff(first), 1, atol=1e-6)
    np.testing.assert_allclose(first, -second, atol=1e-6)
    assert len(np.unique(first[:, 0])) > 30


def test_pieces_join_with_an_even_variance_and_keep_the_mean():
    draws = drawn(scs.NoiseBank(7 + RNG(0).standard_normal((400, 128))), 1000, count=400)[:, 0]
    assert draws.mean() == pytest.approx(7, abs=0.05)
    assert uniform_filter1d(draws.var(0), 16) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("y", "noise", "words"),
    [
        (np.ones((500, 2)), None, r"as \(C, T\)"),
        (pulses(50), scs.GaussianNoise(1), "at least 64 samples"),
        (pulses(500), scs.GaussianNoise(np.ones(400)), "400 samples, but the image is 500 samples"),
        (pulses(500), scs.GaussianNoise(spectrum=np.arange(129.0)), "negative frequencies"),
        (pulses(500), scs.NoiseBank(np.ones((4, 2, 900))), "2 channels, but the series has 1"),
        (pulses(500), scs.NoiseBank(np.ones(20)), "longer recording"),
    ],
)
def test_refusals(y, noise, words):
    with pytest.raises(scs.InputError, match=words):
        refined(y, noise)
