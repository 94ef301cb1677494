"""Separations on the sphere."""

import healpy as hp
import numpy as np
import pytest
import torch
from scenes import QUICK_METHODS, fitted, rms, run
from synthetic.fields import polarised_sky, sky

import scs_lightning as scs

RNG = np.random.default_rng


def refined(y, noise=0.5, **options):
    return run(y, noise, QUICK_METHODS["Refined"](), **{"geometry": "sphere"} | options)


@pytest.mark.slow
def test_it_matches_wiener_without_seams_and_keeps_c_ell():
    clean = sky(32)
    noisy = clean + 0.5 * RNG(1).standard_normal(clean.shape)
    true, white = hp.anafast(clean), 0.25 * hp.nside2pixarea(32)
    wiener = hp.alm2map(hp.almxfl(hp.map2alm(noisy), true / (true + white)), 32)
    result = refined(noisy, scs.GaussianNoise())
    assert result.sigma == pytest.approx(0.5, rel=0.05)
    assert rms(result.denoised - clean) < 1.01 * rms(wiener - clean)
    x, y, _ = hp.pix2xyf(32, np.arange(clean.size))
    edge = np.maximum(abs(x - 15.5), abs(y - 15.5)) > 14
    assert rms((result.denoised - clean)[edge]) < 1.04 * rms((wiener - clean)[edge])
    kept, lost = (
        hp.anafast(each)[40:80].sum() / true[40:80].sum() for each in (result.signal, result.denoised)
    )
    assert lost < 0.7 < 0.85 < kept < 1.15
    truth = scs.WPH().statistics(clean, geometry="sphere")["S11"]
    assert np.mean(abs(result.statistics["S11"] - truth) < 2 * result.statistics_error["S11"]) > 0.8
    assert "multipole ℓ" in [axes.get_xlabel() for axes in result.plot().axes]


def test_signal_ends_at_the_band_limit_of_the_sky():
    clean = hp.alm2map(hp.almxfl(hp.map2alm(sky(32)), (np.arange(96) < 50) * (1.0 + np.arange(96))), 32)
    clean /= clean.std()
    kept, true = (
        hp.anafast(refined(clean + RNG(1).standard_normal(clean.shape), 1.0).signal),
        hp.anafast(clean),
    )
    assert kept[44:50].sum() == pytest.approx(true[44:50].sum(), rel=0.12)
    assert kept[52:58].sum() < 0.015 * true[44:50].sum()


@pytest.mark.slow
def test_both_orders_give_one_result_with_all_that_goes_with_a_sky():
    clean, sigma = sky(8), np.linspace(0.2, 0.8, 768)
    first, second, other = clean + sigma * RNG(1).standard_normal((3, 768))
    weight = np.where(np.arange(768) % 50, sigma**-2, 0)

    def separated(order, geometry):
        options = {"repeats": order(second), "tracer": order(other), "mask": order(sigma) > 0.75}
        return refined(order(first), scs.GaussianNoise(weight=order(weight)), geometry=geometry, **options)

    ring, nested = (
        separated(np.asarray, "sphere"),
        separated(lambda m: hp.reorder(m, r2n=True), "sphere-nested"),
    )
    np.testing.assert_array_equal(np.isnan(ring.signal), (weight == 0) | (sigma > 0.75))
    np.testing.assert_array_equal(hp.reorder(nested.signal, n2r=True), ring.signal)
    np.testing.assert_array_equal(nested.statistics["C01"], ring.statistics["C01"])
    value, error = nested.measure(np.nanstd, draws=2, progress=False)
    assert abs(value - clean[~np.isnan(ring.signal)].std()) < 3 * error < 0.3


def test_noise_is_drawn_with_the_given_c_ell():
    spectrum = 1e-3 / (1 + np.arange(48) / 6)
    sampler = fitted(sky(16), scs.GaussianNoise(spectrum=spectrum), geometry="sphere")
    draws = sampler.observation.geometry.for_user(sampler.draw(60, torch.manual_seed(0)))[:, 0, 0].numpy()
    measured = np.mean([hp.anafast(draw) for draw in draws], 0)
    assert (measured / spectrum).reshape(6, 8).mean(1) == pytest.approx(1, abs=0.08)
    assert sampler.sigma == pytest.approx(rms(draws), rel=0.03)


@pytest.mark.parametrize("told", ["spectrum", "repeats", "bank"])
@pytest.mark.slow
def test_correlated_noise_is_taken_away(told):
    clean, spectrum = sky(16), 8e-3 * np.exp(-((np.arange(48) / 60) ** 2))
    transform = [
        hp.almxfl(hp.map2alm(m), (spectrum / hp.nside2pixarea(16)) ** 0.5)
        for m in RNG(1).standard_normal((20, 3072))
    ]
    noises = np.array([hp.alm2map(alm, 16) for alm in transform]) / 2
    options = {
        "spectrum": {"noise": scs.GaussianNoise(spectrum=np.append(spectrum / 4, 0))},  # none beyond
        "repeats": {"noise": scs.GaussianNoise(), "repeats": clean + noises[1]},
        "bank": {"noise": scs.NoiseBank(noises[1:])},
    }[told]
    result = refined(clean + noises[0], reference=clean, **options)
    assert result.sigma == pytest.approx(rms(result.observed - clean), rel=0.1)
    assert result.metrics["psnr_denoised"] > result.metrics["psnr_noisy"] + 0.5
    assert result.metrics["error_S11"] < 0.7 * result.metrics["error_S11_noisy"]


@pytest.mark.parametrize("form", ["IQU", "complex"])
@pytest.mark.slow
def test_polarisation_keeps_a_faint_b_and_has_no_flaw_at_the_poles(form):
    x, _, z = hp.pix2vec(16, np.arange(3072))
    longitude = hp.pix2ang(16, np.arange(3072))[1]
    # A pure E of ℓ = 2, which is strong at the poles and whirls round them in Q and U.
    whirl = np.stack([(1 + z**2) * np.cos(2 * longitude), -2 * z * np.sin(2 * longitude)])
    clean = np.stack([sky(16), *(polarised_sky(16, 0.1) + 3 * whirl)])
    noisy = clean + 0.5 * RNG(1).standard_normal(clean.shape)
    result = refined(noisy if form == "IQU" else noisy[1] + 1j * noisy[2])
    signal, denoised = (
        m if form == "IQU" else np.stack([x, m.real, m.imag]) for m in (result.signal, result.denoised)
    )
    error = (denoised - clean)[1:]
    assert rms(error[:, abs(z) > 0.98]) < 1.3 * rms(error) < 1.3 * 0.3
    ours, true, seen = (hp.anafast(maps)[1:3, 8:32].sum(1) for maps in (signal, clean, noisy))
    # Subtracting the noise's own C_ℓ leaves E a quarter of it off, by the scatter of so few modes.
    assert (abs(ours - true) < np.array([0.3, 0.2]) * (seen - true)).all()


def test_three_scalar_maps_are_not_taken_for_polarisation():
    clean = np.stack([sky(16, seed) + 2 for seed in range(3)])
    noisy = clean + 0.5 * RNG(9).standard_normal(clean.shape)
    assert rms(refined(noisy).denoised[2] - clean[2]) < 1.05 * rms(refined(noisy[2]).denoised - clean[2])


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (np.ones(1000), {}, "12 nside²"),
        (sky(6), {"geometry": "sphere-nested"}, "power of two"),
        (sky(4), {}, "at least nside 8"),
        (sky(8), {"mask": sky(16) > 0}, "mask is of nside 16, but the image is of nside 8"),
        (sky(8), {"noise": scs.NoiseBank(sky(8, 1))}, "two or more"),
        (sky(8), {"representation": scs.PowerSpectrum()}, "S11"),
    ],
)
def test_refusals(y, options, words):
    with pytest.raises(scs.InputError, match=words):
        refined(y, **options)
