"""Dust under a CMB that is nearly all E keeps its B."""

import numpy as np
import pytest
from pytorch_lightning.callbacks import ModelCheckpoint
from synthetic.cmb import flat, round_sky, score

import scs_lightning as scs
from scs_lightning import GaussianNoise as G
from scs_lightning.noise import add_noise

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::scs_lightning.InputWarning")]

SMALL = flat(48, None)
EE = 0.03 * SMALL.ee
CMB = G(spectrum={"EE": EE, "BB": EE / 100})


def error_in_b(estimate, truth):
    return np.linalg.norm(SMALL.e_and_b(estimate - truth)[1])


@pytest.mark.parametrize(
    ("geometry", "white", "channels", "cut"),
    [
        ("plane", True, 3, "whole"),
        ("plane", False, 2, "mask"),
        ("plane", False, 2, "open edges"),
        ("sphere", False, 2, "whole"),
    ],
)
def test_the_dusts_bb_is_kept_and_the_picture_is_as_good_as_wieners(geometry, white, channels, cut):
    space = flat(96, None) if geometry == "plane" else round_sky(16, None, None)
    e, b = score(space, 3, white, channels, cut, seed=0, plain=False)
    assert 0.85 < b[:-1].min() < b[:-1].max() < 1.2
    assert min(e[-1], b[-1]) > (-1.5 if geometry == "sphere" else -0.5)


def test_a_noise_without_b_or_t_leaves_those_as_they_are():
    y = add_noise(SMALL.dust, noise := G(spectrum={"EE": EE}), 0)
    result = scs.separate(y, noise, progress=False)
    np.testing.assert_allclose(result.signal[0], y[0], atol=1e-4)
    assert error_in_b(result.denoised, y) < 0.01 * error_in_b(0 * y, y)
    assert np.std(result.denoised - SMALL.dust) < 0.85 * np.std(y - SMALL.dust)
    assert "of given spectra EE" in str(result.noise)


def test_the_cmbs_component_is_nearly_all_e_and_the_white_one_has_the_b():
    y = add_noise(SMALL.dust[1:], noise := CMB + G(0.2), 0)
    result = scs.separate(y[0] + 1j * y[1], noise, progress=False)
    np.testing.assert_allclose(sum(result.components), result.residual, atol=1e-4)
    cmb, white = (abs(SMALL.e_and_b(np.array([each.real, each.imag]))) for each in result.components)
    # Each takes the residual in proportion to its power, in every mode.
    np.testing.assert_allclose(np.median(cmb / white / EE * 0.2**2, (1, 2)), [1, 0.01], rtol=0.1)


def test_a_run_resumes_and_only_with_the_same_spectra(tmp_path):
    y, saver = add_noise(SMALL.dust[1:], CMB, 0), ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=9)
    unbroken = scs.separate(y, CMB, progress=False, callbacks=[saver])
    resumed = scs.separate(y, CMB, progress=False, ckpt_path=tmp_path / "step=9.ckpt")
    np.testing.assert_array_equal(resumed.signal, unbroken.signal)
    with pytest.raises(scs.InputError, match="differs in the spectra of E and B"):
        scs.separate(y, G(spectrum={"BB": EE, "EE": EE / 100}), ckpt_path=tmp_path / "step=9.ckpt")
