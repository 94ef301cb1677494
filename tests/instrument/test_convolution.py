"""The operator A against scipy, healpy and its own adjoint, and what a beam refuses."""

import pickle
from dataclasses import replace

import healpy
import numpy as np
import pytest
import torch
from astropy.io import fits
from scenes import no_advice, rms, scene
from scipy import ndimage
from synthetic.fields import filaments, polarised_sky, pulses, sky
from synthetic.instruments import FWHM, blurred, convolved

import scs_lightning as scs
from scs_lightning.fields.choice import geometry_named
from scs_lightning.fields.observation import Observation
from scs_lightning.instrument.beam import transfers_of
from scs_lightning.instrument.convolution import Convolution

FIELD = filaments((48, 64)).astype(float)
RNG = np.random.default_rng(0)


def operator(beam, y, geometry="plane", may_wrap=True, **options):
    observation = Observation.of(y, geometry=geometry_named(geometry), **options)
    with no_advice():
        transfers = transfers_of(beam, observation.geometry, observation.shape)
    return Convolution.of(transfers, observation, may_wrap), observation


def applied(beam, x, geometry="plane", **options):
    blur, observation = operator(beam, x, geometry, **options)
    blur = replace(blur, periodic=geometry == "plane")
    return observation.style.image(blur.of_planes(observation.planes(observation.pixels)))


def test_a_width_is_the_full_one_at_half_maximum():
    expected = ndimage.gaussian_filter(FIELD, 4 / FWHM, mode="wrap", truncate=8)
    for beam in (scs.Beam(fwhm=4), scs.Beam(arcmin=6, pixel_arcmin=1.5)):
        np.testing.assert_allclose(applied(beam, FIELD), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(5, 5), (4, 6), (3, 8), (61, 81)], ids=str)
def test_a_kernel_of_any_size_has_its_centre_at_half_its_side(shape):
    kernel = np.zeros(shape)
    middle = tuple(slice(max(0, side // 2 - 2), side // 2 + 3) for side in shape)
    kernel[middle] = 7 * RNG.random(kernel[middle].shape)
    kernel[0, -1] += 0.1
    np.testing.assert_allclose(applied(scs.Beam(kernel=kernel), FIELD), convolved(FIELD, kernel), atol=1e-5)


def test_each_channel_may_have_its_own_beam():
    found = applied(scs.Beam(fwhm=[0, 2, 5]), np.stack([FIELD] * 3) * [[[1]], [[1e6]], [[1]]])
    for plane, fwhm, unit in zip(found, (0, 2, 5), (1, 1e6, 1), strict=True):
        np.testing.assert_allclose(plane / unit, blurred(FIELD, fwhm), atol=1e-5)


def test_an_impulse_response_trails_and_does_not_wrap():
    series, response = pulses(600), np.append(np.zeros(20), 0.7 ** np.arange(21))
    found = applied(scs.Beam(kernel=response), series + np.linspace(0, 9, 600), "line")
    expected = np.convolve(series + np.linspace(0, 9, 600), response / response.sum(), "same")
    np.testing.assert_allclose(found[20:], expected[20:], atol=1e-4)
    assert abs(found[0] - series[0]) < 0.5


@pytest.mark.parametrize("geometry", ["sphere", "sphere-nested"])
def test_a_sky_is_smoothed_as_healpy_does(geometry):
    x = healpy.smoothing(sky(32).astype(float), np.radians(5))
    expected = healpy.smoothing(x, np.radians(8))
    order = (lambda m: healpy.reorder(m, r2n=True)) if geometry == "sphere-nested" else np.asarray
    pixels = 8 * 60 / healpy.nside2resol(32, arcmin=True)
    for beam in (
        scs.Beam(arcmin=480),
        scs.Beam(pixels),
        scs.Beam(transfer=healpy.gauss_beam(np.radians(8), 95)),
    ):
        assert rms(applied(beam, order(x), geometry) - order(expected)) < 1e-4


def test_a_beam_acts_on_the_e_and_b_of_a_sky():
    x = healpy.smoothing([np.zeros(12 * 32**2), *polarised_sky(32)], np.radians(5))
    expected = healpy.smoothing(x, np.radians(8))[1:]
    misses = [
        abs(applied(scs.Beam(arcmin=480), x[1:], "sphere", stokes=s) - expected).max() for s in (True, False)
    ]
    assert misses[0] < 0.03 < 0.3 < misses[1]


@pytest.mark.parametrize(
    ("geometry", "x", "beam", "stokes"),
    [
        ("plane", FIELD[:40], scs.Beam(kernel=RNG.random((4, 5))), None),
        ("line", pulses(200), scs.Beam(kernel=RNG.random(9)), None),
        ("sphere", sky(8), scs.Beam(2), None),
        ("sphere", polarised_sky(8), scs.Beam(2), True),
    ],
    ids=["plane", "line", "sphere", "Q and U"],
)
def test_the_gradient_is_the_adjoint(geometry, x, beam, stokes):
    holes = RNG.random(x.shape) < 0.1
    blur, observation = operator(beam, np.where(holes, np.nan, x), geometry, may_wrap=False, stokes=stokes)
    u, v = torch.randn(2, *observation.shape, generator=torch.Generator().manual_seed(0))
    product = (pickle.loads(pickle.dumps(blur))(u.requires_grad_()) * v).sum()
    (slope,) = torch.autograd.grad(product, u)
    assert float((slope * u.detach()).sum()) == pytest.approx(float(product.detach()), rel=1e-4)


@pytest.mark.parametrize("fwhm", [2, 4])
def test_light_wraps_around_only_if_the_image_shows_that(fwhm):
    scene = filaments((128, 128), 1) + np.linspace(0, 6, 128)
    noise = 0.02 * RNG.standard_normal((64, 64))
    wrapped, cut = blurred(scene[:64, :64], fwhm) + noise, blurred(scene, fwhm)[32:96, 32:96] + noise
    cases = (wrapped, True), (cut, True), (wrapped, False)
    assert [operator(scs.Beam(fwhm), y, may_wrap=may)[0].periodic for y, may in cases] == [True, False, False]


def test_a_transfer_function_is_read_from_each_kind_of_file(tmp_path):
    b_ell, ell = healpy.gauss_beam(np.radians(20), 30), np.arange(31)
    healpy.write_cl(tmp_path / "healpy.fits", [b_ell, 0 * b_ell, 0 * b_ell, 0 * b_ell])
    columns = [fits.Column("ELL", "J", array=ell), fits.Column("T", "D", array=0 * ell + 1)]
    fits.BinTableHDU.from_columns([*columns, fits.Column("E", "D", array=b_ell)]).writeto(
        tmp_path / "named.fits"
    )
    np.savetxt(tmp_path / "wmap.txt", np.column_stack([ell, b_ell, 0 * ell])[2:], header="l  b_l  error")
    np.savetxt(tmp_path / "alone.txt", b_ell)
    np.save(tmp_path / "array.npy", b_ell)
    expected = applied(scs.Beam(transfer=b_ell), sky(8), "sphere")
    for name in ("healpy.fits", "named.fits[E]", "wmap.txt", "alone.txt", "array.npy"):
        assert rms(applied(scs.Beam(transfer=f"{tmp_path}/{name}"), sky(8), "sphere") - expected) < 0.01, name


PEAK = np.outer([1, 4, 1], [1, 4, 1])


@pytest.mark.parametrize(
    ("beam", "message"),
    [
        ({}, "no description"),
        ({"fwhm": 2, "kernel": PEAK}, "fwhm and kernel"),
        ({"fwhm": -1}, "0 or more"),
        ({"fwhm": np.nan}, "finite number"),
        ({"fwhm": [2, 3]}, "2 beams, but the image has 1"),
        ({"fwhm": 30}, "over half of the 48"),
        ({"arcmin": 3}, "size of the pixels is not known"),
        ({"kernel": np.where(PEAK > 4, np.inf, PEAK)}, "NaN or infinity"),
        ({"kernel": PEAK - PEAK.mean()}, "sums to"),
        ({"kernel": np.ones((99, 99))}, "pixels wide"),
        ({"kernel": np.fft.ifftshift(np.pad(PEAK, 6))}, "fftshift"),
        ({"kernel": [1, 2, 1]}, r"Give \(h, w\)"),
        ({"kernel": "absent.fits"}, "cannot be opened"),
        ({"transfer": np.ones(99)}, "b_ℓ of a sky"),
        ({"transfer": "absent.fits"}, "cannot be read as a beam"),
    ],
)
def test_a_beam_that_cannot_be_used_is_refused(beam, message):
    with pytest.raises(scs.InputError, match=message):
        scs.SeparationModule(scene()[1], scs.GaussianNoise(0.5), beam=scs.Beam(**beam))


@pytest.mark.parametrize(
    ("beam", "message"),
    [
        (scs.Beam(kernel=PEAK), "this is a sphere"),
        (scs.Beam(transfer=np.ones(10)), "to 23"),
        (scs.Beam(transfer=np.full(24, 40.0)), "begin at one"),
        (scs.Beam(fwhm=[1, 2]), "Q and U have different beams"),
        (3, "Give a Beam"),
    ],
)
def test_a_sky_refuses_a_beam_that_is_not_its_own(beam, message):
    with pytest.raises(scs.InputError, match=message):
        scs.SeparationModule(
            polarised_sky(8), scs.GaussianNoise(1), geometry="sphere", stokes=True, beam=beam
        )
