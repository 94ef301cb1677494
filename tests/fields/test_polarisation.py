"""Q + iU: the sign convention, and that E stays out of a weak B."""

import numpy as np
import pytest
import torch
from scenes import QUICK_METHODS, rms, run
from synthetic.fields import polarised

import scs_lightning as scs
from scs_lightning.fields.plane import PLANE


def e_and_b(field):
    """By the formula of the manual."""
    down, across = np.meshgrid(*map(np.fft.fftfreq, field.shape), indexing="ij")
    both = np.fft.ifft2(np.exp(-2j * np.arctan2(down, across)) * np.fft.fft2(field - field.mean()))
    return both.real, both.imag


def test_a_wave_along_the_diagonal_is_e_in_u_and_b_in_minus_q():
    rows, columns = np.indices((64, 64))
    wave, zero = np.cos(2 * np.pi * (rows + columns) / 8), np.zeros((64, 64))
    ee, bb, _ = PLANE.polarised_spectra(np.stack([zero, wave]))[1]
    assert bb.max() < 0.02 * ee.max()
    ee, bb, eb = PLANE.polarised_spectra(np.stack([-wave, wave]))[1]
    assert eb.max() == pytest.approx(ee.max(), rel=0.05)
    assert eb.max() == pytest.approx(bb.max(), rel=0.05)


@pytest.mark.parametrize("u_sign", [1, -1])
@pytest.mark.slow
def test_e_does_not_leak_into_a_weak_b_under_either_sign_of_u(u_sign):
    clean, rng = polarised((64, 64), b_power=1 / 40), np.random.default_rng(0)
    noisy = clean + 0.5 * (rng.standard_normal(clean.shape) + 1j * rng.standard_normal(clean.shape))
    planes = np.stack([noisy.real, u_sign * noisy.imag])
    together, apart = (
        run(planes, 0.5, QUICK_METHODS["Refined"](), representation=scs.WPH(cross=cross)).denoised
        for cross in (True, False)
    )
    errors = [rms(e_and_b(q + 1j * u_sign * u - clean)[1]) for q, u in (together, apart)]
    assert errors[0] < 0.75 * errors[1]


@pytest.mark.slow
def test_a_complex_map_is_its_two_planes_crossed_and_comes_back_complex():
    noisy = polarised((32, 48), b_power=0.5).astype(np.complex64)
    noisy[3, 4] = np.nan
    planes = np.stack([noisy.real, np.where(np.isnan(noisy), np.nan, noisy.imag)])
    result, crossed = run(torch.from_numpy(noisy), 0.1), run(planes, 0.1, representation=scs.WPH(cross=True))
    assert result.signal.dtype == torch.complex64
    np.testing.assert_allclose(result.signal, crossed.signal[0] + 1j * crossed.signal[1], atol=1e-5)
    assert result.sigma == pytest.approx(0.1)
    assert {"EE", "BB", "EB"} <= {axes.get_title()[:2] for axes in result.plot().axes}


@pytest.mark.parametrize(
    ("shape", "options", "letters"),
    [
        ((3, 768), {"geometry": "sphere"}, ""),
        ((3, 768), {"geometry": "sphere", "stokes": True}, "IQU"),
        ((2, 32, 32), {"representation": scs.WPH(cross=True)}, ""),
        ((2, 32, 32), {"stokes": True}, "QU"),
        ((3, 32, 32), {"stokes": True}, "IQU"),
    ],
)
@pytest.mark.slow
def test_only_declared_channels_are_called_stokes_parameters(shape, options, letters):
    result = run(np.random.default_rng(0).standard_normal(shape), 0.5, scs.Refined(1, 1, 0), **options)
    titles = [axes.get_title() for axes in result.plot().axes]
    assert "".join(title[0] for title in titles if title.endswith(": noisy")) == letters
    assert ("BB" in titles) == bool(letters)


def test_channels_that_are_declared_not_to_be_stokes_are_not_turned_to_e_and_b():
    q_and_u = polarised((64, 64), b_power=1 / 40)
    planes = np.stack([q_and_u.real, q_and_u.imag]) + 0.5 * np.random.default_rng(0).standard_normal(
        (2, 64, 64)
    )
    signs = [
        scs.SeparationModule(planes, scs.GaussianNoise(0.5), None, scs.WPH(cross=True), stokes=stokes)
        ._work.problem.modes()
        .sign_of_u
        for stokes in (True, None, False)
    ]
    assert signs == [1, 1, 0]


@pytest.mark.parametrize(
    ("shape", "geometry"), [((32, 32), "plane"), ((4, 768), "sphere"), ((2, 128), "line")]
)
def test_stokes_needs_two_or_three_maps(shape, geometry):
    with pytest.raises(scs.InputError, match="stokes needs maps of Q and U"):
        run(np.ones(shape), geometry=geometry, stokes=True)
