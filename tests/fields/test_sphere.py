"""The sphere's pixels and harmonics, against healpy."""

import healpy as hp
import numpy as np
import pytest
import torch
from scenes import rms
from synthetic.fields import sky

import scs_lightning as scs
from scs_lightning.cpu.choice import as_on_a_gpu
from scs_lightning.fields.choice import GEOMETRIES
from scs_lightning.fields.sphere import strips
from scs_lightning.fields.sphere.harmonics import Harmonics
from scs_lightning.fields.sphere.transform import transform_for
from scs_lightning.formats.healpix_order import NESTED, RING, faces

SPHERE = GEOMETRIES[RING]


@pytest.mark.parametrize(("nside", "order"), [(1, RING), (6, RING), (16, RING), (1, NESTED), (16, NESTED)])
def test_pixels_lie_where_healpy_puts_them(nside, order):
    face, x, y = np.mgrid[:12, :nside, :nside]
    np.testing.assert_array_equal(faces(nside, order), hp.xyf2pix(nside, x, y, face, nest=order == NESTED))


def test_a_margin_holds_the_true_neighbours_at_the_poles_too():
    numbers = strips.pixel_numbers(8, RING).ravel()[strips.with_margins(8, 1, 1)]
    around = np.lib.stride_tricks.sliding_window_view(numbers, (3, 3), (1, 2)).reshape(-1, 9)
    for window, neighbours in zip(around, hp.get_all_neighbours(8, around[:, 4]).T, strict=True):
        assert set(window) == {window[4], *neighbours} - {-1}


@pytest.mark.parametrize("nside", [6, 64])
def test_harmonics_are_healpys_with_and_without_spin(nside):
    maps, transform = (
        np.random.default_rng(0).standard_normal((3, 12 * nside**2), np.float32),
        transform_for(nside),
    )
    ours = np.concatenate([transform.analyse(maps[:1]), transform.analyse_polarised(maps[1:])])
    alm = ours.astype(complex) * transform.pixel_area**0.5
    # Only the weights of the polar rings differ.
    assert rms(alm - hp.map2alm(maps, iter=0)) < 0.4 / nside * rms(alm)
    back = np.concatenate([transform.synthesise(ours[:1]), transform.synthesise_polarised(ours[1:])])
    np.testing.assert_allclose(back, hp.alm2map(alm, nside), atol=2e-5)


def test_the_modes_lose_nothing_and_find_white_noise_white():
    bins, fields = (
        Harmonics(32, torch.device("cpu")),
        torch.randn(3, 96, 128, generator=torch.manual_seed(0)),
    )
    torch.testing.assert_close(bins.inverse(bins.transform(fields)), fields, atol=1e-5, rtol=0)
    spectra = bins.to_e_and_b(fields, -1)
    torch.testing.assert_close(bins.from_e_and_b(spectra, -1), fields, atol=1e-5, rtol=0)
    assert bins.average(spectra.abs().square()).tolist() == pytest.approx([1] * 3, abs=0.07)


def test_the_spectrum_is_c_ell():
    degree, power = SPHERE.spectrum(SPHERE.arrange(1e-6 * sky(16), "y"))
    expected = hp.anafast(1e-6 * sky(16).astype(float))
    assert power[:8] == pytest.approx(expected[degree[:8].astype(int)], rel=0.01, abs=0)


def test_the_picture_is_healpys_mollweide():
    direction = np.array(hp.pix2vec(32, np.arange(12 * 32**2)))
    view = hp.projector.MollweideProj(xsize=200)
    for ours, values in zip(SPHERE.picture(SPHERE.arrange(direction, "y"), 200), direction, strict=True):
        theirs = view.projmap(values, lambda *vector: hp.vec2pix(32, *vector))[::-1]
        assert np.median(np.abs(ours - theirs)[np.isfinite(theirs)].compressed()) < 0.02


@pytest.mark.parametrize("hole", [False, True])
def test_a_smooth_sky_has_no_fine_power_at_any_seam(hole):
    x, y, z = hp.pix2vec(32, np.arange(12 * 32**2))
    power = scs.WPH().statistics(x * y + z + x, mask=hole & (z > 0.99), geometry=RING)["S11"]
    faces_apart = x * y + z + x + 0.1 * (hp.pix2xyf(32, np.arange(x.size))[2] % 3)
    assert power[0].sum() < 0.1 * scs.WPH().statistics(faces_apart, geometry=RING)["S11"][0].sum()


@pytest.mark.slow
def test_statistics_count_each_pixel_once_and_stay_under_a_quarter_turn():
    white = np.random.default_rng(0).standard_normal(12 * 64**2)
    flat = scs.WPH(scales=2).statistics(white.reshape(192, 256))["S11"]
    assert scs.WPH(scales=2).statistics(white, geometry=RING)["S11"] == pytest.approx(flat, rel=0.1)
    latitude, longitude = hp.pix2ang(16, np.arange(12 * 16**2))
    turned = sky(16)[hp.ang2pix(16, latitude, longitude + np.pi / 2)]
    first, second = (scs.ScatteringCovariance().statistics(each, geometry=RING) for each in (sky(16), turned))
    for key in first:
        assert rms(first[key] - second[key]) < 1e-4 * rms(first[key])


def test_a_cut_is_filled_without_a_seam():
    x, y, z = hp.pix2vec(16, np.arange(12 * 16**2))
    field, good = (torch.from_numpy(SPHERE.arrange(each, "y")) for each in (x + y, abs(z) > 0.3))
    filled = SPHERE.put_back(SPHERE.filler(good)(field.float()[None])[0].numpy(), x.shape)
    neighbours = hp.get_all_neighbours(16, np.flatnonzero(abs(z) < 0.2))
    assert np.abs(filled[neighbours] - filled[abs(z) < 0.2]).max() < 0.25


@pytest.mark.parametrize("nside", [8, 64])
@pytest.mark.slow
def test_the_plain_legendre_sums_are_the_kernels(nside):
    transform, maps = (
        transform_for(nside),
        np.random.default_rng(0).standard_normal((2, 12 * nside**2), np.float32),
    )

    def both_ways():
        scalar, spin = transform.analyse(maps), transform.analyse_polarised(maps)
        return scalar, spin, transform.synthesise(scalar), transform.synthesise_polarised(spin)

    tuned = both_ways()
    with as_on_a_gpu():
        for plain, true in zip(both_ways(), tuned, strict=True):
            assert np.linalg.norm(plain - true) < 1e-5 * np.linalg.norm(true)
