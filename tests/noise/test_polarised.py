"""Spectra of T, E and B, spectra against |k|, and a covariance at each pixel: what is drawn, and refused."""

import warnings

import healpy
import numpy as np
import pytest
import torch
from synthetic.fields import polarised_sky

import scs_lightning as scs
from scs_lightning import GaussianNoise as G
from scs_lightning.fields.choice import geometry_named
from scs_lightning.fields.plane import PLANE
from scs_lightning.noise import add_noise
from scs_lightning.noise.observation_model import ObservationModel

SHAPE = 24, 31
DOWN, ACROSS = np.meshgrid(*map(np.fft.fftfreq, SHAPE), indexing="ij")
RADIUS = np.hypot(DOWN, ACROSS)
EE = 1 / (RADIUS + 0.1)
FLAT = {"TT": 9 * EE, "EE": EE, "BB": EE / 100, "TE": -2 * EE, "EB": EE / 20}
C_ELL = 1e-3 / (np.arange(48) + 5.0)
ROUND = {"TT": 9 * C_ELL, "EE": C_ELL, "BB": C_ELL / 100, "TE": 2 * C_ELL}


def model_of(noise, shape, geometry=PLANE):
    return ObservationModel.of(noise, geometry, shape).gaussian.model


def draws(model, shape, count=400):
    return model.on(None).sample(count, shape, torch.Generator().manual_seed(0), PLANE).double().numpy()


def between_t_e_and_b(samples):
    """By the formula of the manual, and without the Nyquist frequency, where φ is not defined."""
    *t, q, u = np.fft.fft2(samples, norm="ortho").swapaxes(0, 1)
    angle = 2 * np.arctan2(DOWN, ACROSS)
    modes = np.array([*t, np.cos(angle) * q + np.sin(angle) * u, np.cos(angle) * u - np.sin(angle) * q])
    return np.einsum("inhw,jnhw->ijhw", modes, modes.conj()).real[..., DOWN > -0.5] / len(samples)


def advice(y, noise, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scs.SeparationModule(y, noise, **options)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("channels", [2, 3])
def test_flat_draws_have_the_spectra_and_each_channel_its_stated_power(channels):
    shape = channels, *SHAPE
    model = model_of(G(spectrum=FLAT), shape)
    samples = draws(model, shape)
    found = (between_t_e_and_b(samples) / EE[DOWN > -0.5]).mean(-1)
    expected = np.array([[9, -2, 0], [-2, 1, 0.05], [0, 0.05, 0.01]])[-channels:, -channels:]
    units = np.outer(*[np.sqrt(expected.diagonal())] * 2)
    np.testing.assert_allclose(found / units, expected / units, atol=0.015)
    own = (abs(np.fft.fft2(samples, norm="ortho")) ** 2).mean(0)
    np.testing.assert_allclose(own, model.level**2 * model.power, rtol=0.35)


@pytest.mark.slow
def test_a_skys_draws_have_the_spectra_that_healpy_reads():
    skies = (add_noise(np.zeros((3, 3072)), G(spectrum=ROUND), seed, "sphere") for seed in range(16))
    found = np.mean([healpy.anafast(each) for each in skies], 0)[:, 2:32] / C_ELL[2:32]
    ratios = np.average(found, 1, np.arange(2, 32))
    np.testing.assert_allclose(ratios[:4], [9, 1, 0.01, 2], rtol=0.05)
    assert abs(ratios[4]) < 0.004


def test_equal_e_and_b_are_white_noise_and_both_orders_get_one_sky():
    white = G(spectrum={"EE": 4 * np.pi / 3072, "BB": 4 * np.pi / 3072})
    assert add_noise(np.zeros((2, 3072)), white, 0, "sphere").std() == pytest.approx(1, rel=0.03)
    ring, nested = (
        add_noise(np.zeros((3, 3072)), G(spectrum=ROUND), 0, g) for g in ("sphere", "sphere-nested")
    )
    np.testing.assert_array_equal(healpy.reorder(ring, r2n=True), nested)


def test_a_missing_key_is_zero_one_channel_takes_tt_and_sigma_rescales():
    samples = G(2, spectrum={"EE": EE}).sample(200, (3, *SHAPE), torch.Generator()).double().numpy()
    assert not samples[:, 0].any()
    assert samples.std() == pytest.approx(2, rel=0.02)
    assert between_t_e_and_b(samples)[2, 2].max() < 1e-9
    one, plain = (G(spectrum=each).sample(1, SHAPE, torch.Generator()) for each in (FLAT, FLAT["TT"]))
    assert one.equal(plain)
    assert repr(G(spectrum={"EE": EE})) == "GaussianNoise(sigma='auto', spectrum={'EE': <array>})"


def test_every_form_against_k_gives_the_same_power(tmp_path):
    k = np.fft.rfftfreq(32)
    power, radius = 2 - k, np.hypot(*np.meshgrid(*[np.fft.fftfreq(32)] * 2))
    np.savetxt(tmp_path / "k.txt", np.transpose([k, power]))
    np.save(tmp_path / "k.npy", power)
    forms = (k, power), np.array([k, power]), np.transpose([k, power]), power, [list(k), list(power)]
    for form in (*forms, tmp_path / "k.txt", tmp_path / "k.npy", {"TT": (k, power)}):
        model = model_of(G(spectrum=form), (1, 32, 32))
        np.testing.assert_allclose((model.level**2 * model.power)[0], 2 - radius.clip(max=0.5))


def covariances(*pixels):
    """Of I, Q and U in unlike units, with levels and a correlation that change from pixel to pixel."""
    roots = np.random.default_rng(0).normal(size=(3, 3, *pixels)) + 1
    roots[0] *= 1000
    return np.einsum("ik...,jk...->ij...", roots, roots)


@pytest.mark.parametrize(
    ("geometry", "pixels"), [("plane", (6, 8)), ("line", (40,)), ("sphere-nested", (48,))]
)
def test_draws_have_the_covariance_of_each_pixel(geometry, pixels):
    maps, space = covariances(*pixels), geometry_named(geometry)
    maps[..., 0] = np.multiply.outer(np.ones((3, 3)), maps[1, 1, ..., 0])  # singular
    model = ObservationModel.of(G(covariance=maps), space, space.arrange(maps[0], "").shape)
    samples = space.for_user(model.sample_noise(8000, torch.Generator())).double().reshape(-1, 3, *pixels)
    sigma = np.sqrt(np.einsum("cc...->c...", maps))
    found = np.einsum("ni...,nj...->ij...", samples, samples) / len(samples)
    assert abs((found - maps) / sigma / sigma[:, None]).max() < 0.07
    np.testing.assert_allclose(space.put_back(model.gaussian.sigma, sigma.shape), sigma, rtol=1e-3)


def test_a_covariance_may_lack_values_only_at_bad_pixels():
    maps = covariances(32, 32)
    y = add_noise(np.zeros((3, 32, 32)), G(covariance=maps), 0)
    maps[1, 1, 0, 0], maps[0, 2, 1, 1], maps[:, :, 2, 2] = np.nan, healpy.UNSEEN, 1e30
    maps[1, 2, 3, 3] = maps[2, 1, 3, 3] = 1e3
    with pytest.raises(scs.InputError, match="not positive semi-definite, or has no value at 6 pixels"):
        scs.SeparationModule(y, G(covariance=maps))
    y[1, 0, 0] = y[:, 1, 1] = y[:, 2, 2] = y[:, 3, 3] = np.nan
    result = scs.separate(y, G(covariance=maps), method=scs.Vanilla(2, 2), progress=False)
    np.testing.assert_array_equal(np.isnan(result.signal), np.isnan(y))
    assert result.sigma == pytest.approx(np.nanstd(y), rel=0.1)


@pytest.mark.parametrize(
    ("shape", "noise", "options", "message"),
    [
        ((2, *SHAPE), {"spectrum": {"EE": EE, "QQ": EE}}, {}, "Give one or more of TT, EE"),
        ((2, *SHAPE), {"spectrum": {"EE": -EE}}, {}, "EE must be finite and not negative"),
        ((3, *SHAPE), {"spectrum": FLAT | {"TE": 4 * EE}}, {}, "TE² > TT × EE"),
        ((2, *SHAPE), {"spectrum": {"TT": EE}}, {}, "Give EE or BB"),
        (SHAPE, {"spectrum": {"EE": EE}}, {}, "takes the spectrum TT"),
        ((5, *SHAPE), {"spectrum": FLAT}, {}, "there are 5 channels"),
        ((2, 32, 32), {"spectrum": FLAT}, {}, "EE is 24×31, but the image is 32×32"),
        ((2, *SHAPE), {"spectrum": FLAT}, {"stokes": False}, "stokes is False"),
        ((2, *SHAPE), {"spectrum": FLAT, "sigma": [1, 2]}, {}, "already give each channel's level"),
        ((2, *SHAPE), {"spectrum": FLAT, "covariance": np.eye(2)}, {}, "add the two"),
        ((3, 3072), {"spectrum": np.ones((4, 48))}, {"geometry": "sphere"}, 'give spectrum={"TT"'),
        ((3, 3072), {"spectrum": -np.eye(6, 48)}, {"geometry": "sphere"}, 'give spectrum={"TT"'),
        (SHAPE, {"spectrum": np.ones(40)}, {}, "Give 16 from zero to Nyquist's"),
        (SHAPE, {"spectrum": (np.arange(13), np.ones(13))}, {}, "k in cycles per pixel"),
        (SHAPE, {"spectrum": (np.arange(9) / 40, np.ones(9))}, {}, "ends at k = 0.2"),
        ((3, *SHAPE), {"covariance": covariances(8, 8)}, {}, "but the image is"),
        ((3, *SHAPE), {"covariance": covariances(48)}, {}, r"Give \(C, C, H, W\)"),
        ((2, *SHAPE), {"covariance": covariances(*SHAPE)}, {}, "for 3 channels, but the image has 2"),
        ((3, *SHAPE), {"covariance": -covariances(*SHAPE)}, {}, "nowhere finite, symmetric and positive"),
        ((3, *SHAPE), {"covariance": covariances(*SHAPE), "sigma": EE}, {}, "already gives the level"),
    ],
)
def test_what_describes_no_noise_of_this_image_is_refused(shape, noise, options, message):
    with pytest.raises(scs.InputError, match=message):
        scs.SeparationModule(np.random.default_rng(0).normal(size=shape), G(**noise), **options)


def test_a_table_against_ell_needs_a_sky(tmp_path):
    healpy.write_cl(tmp_path / "cl.fits", list(ROUND.values()))
    with pytest.raises(scs.InputError, match="against ℓ, but the image is on a plane"):
        add_noise(np.zeros((2, *SHAPE)), G(spectrum=tmp_path / "cl.fits"), 0)


@pytest.mark.slow
def test_mistakes_on_a_sky_draw_a_warning_and_the_right_spectra_none():
    np.random.seed(0)
    y = healpy.synfast(list(ROUND.values()), 16, new=True)
    y[1:] += 0.1 * y[1:].std() * polarised_sky(16)
    sphere, rows = {"geometry": "sphere"}, np.array([ROUND["TT"], C_ELL / 2, C_ELL / 2])
    assert advice(y, G(spectrum=ROUND), **sphere) == []
    assert any('give spectrum={"TT"' in each for each in advice(y, G(spectrum=rows), **sphere))
    assert not any("rows of" in each for each in advice(y, G(spectrum=rows), stokes=False, **sphere))
    (message,) = advice(y * [[1], [1], [-1]], G(spectrum=ROUND), **sphere)
    assert "U has the other sign" in message
    (message,) = advice(y[1:], G(spectrum={"EE": C_ELL / 100, "BB": C_ELL}), **sphere)
    assert "its BB is" in message
