"""Arrays with units, coordinates or an order of their own."""

import warnings

import healpy as hp
import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.nddata import CCDData, VarianceUncertainty
from astropy.utils.masked import Masked
from synthetic.fields import sky

import scs_lightning as scs
from scs_lightning.fields.carriers import Carrier

RNG = np.random.default_rng(0)
CLEAN = np.sin(np.arange(32) * np.pi / 8) * np.ones((32, 1))
Y, BANK = CLEAN + 0.5 * RNG.standard_normal((32, 32)), 0.5 * RNG.standard_normal((8, 32, 32))


def separated(y, noise, **options):
    return scs.separate(y, noise, method=scs.Vanilla(samples=2, steps=2), progress=False, **options)


@pytest.mark.parametrize(
    ("noise", "bare"),
    [
        (scs.GaussianNoise(500 * u.mK), scs.GaussianNoise(0.5)),
        (
            scs.GaussianNoise(weight=np.full(Y.shape, 4e-6) / u.mK**2),
            scs.GaussianNoise(np.full(Y.shape, 0.5)),
        ),
        (
            scs.GaussianNoise(variance=9e4 * u.mK**2) + scs.NoiseBank(list(1000 * BANK * u.mK)),
            scs.GaussianNoise(0.3) + scs.NoiseBank(BANK),
        ),
    ],
    ids=["sigma", "weight", "sum"],
)
def test_a_quantity_comes_back_as_one_and_other_units_are_converted(noise, bare):
    result, expected = (
        separated(Y * u.K, noise, reference=1000 * CLEAN * u.mK),
        separated(Y, bare, reference=CLEAN),
    )
    assert result.residual.unit == result.reference.unit == u.K
    np.testing.assert_allclose(result.signal.to_value(u.K), expected.signal, atol=1e-3)
    assert result.metrics == pytest.approx(expected.metrics, rel=1e-2)


def test_a_unit_of_another_kind_is_refused():
    with pytest.raises(scs.InputError, match="sigma is in m, which cannot be converted to K"):
        separated(Y * u.K, scs.GaussianNoise(1 * u.m))


def test_a_masked_quantity_keeps_both():
    signal = separated(Masked(Y * u.K, Y > 1.9), scs.GaussianNoise(0.5)).signal
    assert signal.unit == u.K
    np.testing.assert_array_equal(signal.mask, Y > 1.9)


def test_an_xarray_keeps_its_coordinates():
    y = xr.DataArray(Y, {"lat": np.arange(32.0), "lon": np.arange(32.0) + 9}, name="t", attrs={"units": "K"})
    result = separated(y, scs.GaussianNoise(500 * u.mK))
    xr.testing.assert_identical(result.signal, y.copy(data=separated(Y, scs.GaussianNoise(0.5)).signal))
    assert np.isnan(separated(y, scs.GaussianNoise(0.5), mask=(y > 1.5).T).signal.data[Y > 1.5]).all()
    carrier = Carrier.of(y.expand_dims(band=[30, 44]))
    assert carrier.dressed(Y).dims == y.dims
    assert carrier.dressed(BANK, is_stack=True).dims == ("sample", *y.dims)


def test_an_unused_uncertainty_draws_a_hint_that_works():
    y = CCDData(Y, VarianceUncertainty(np.full(Y.shape, 0.25)), unit="K")
    with pytest.warns(scs.InputWarning, match=r"GaussianNoise\(variance=y\.uncertainty\.quantity\)"):
        scs.SeparationModule(y)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = separated(y, scs.GaussianNoise(variance=y.uncertainty.quantity))
    assert result.sigma == pytest.approx(0.5, 0.02)
    assert not any("uncertainty" in str(each.message) for each in caught)


@pytest.mark.parametrize("sigma", [0.1, 1])
@pytest.mark.parametrize("is_nested", [False, True])
def test_a_sky_in_the_other_order_draws_a_warning(is_nested, sigma):
    def warned(y, geometry):
        with warnings.catch_warnings(record=True, action="always") as caught:
            scs.SeparationModule(y, scs.GaussianNoise(sigma), scs.Vanilla(), geometry=geometry)
        return [str(each.message) for each in caught if "order" in str(each.message)]

    noise = sigma * np.random.default_rng(1).standard_normal(12 * 32**2)
    y = hp.reorder(sky(32, 0), r2n=True) + noise if is_nested else sky(32, 0) + noise
    right, wrong = ("sphere", "sphere-nested")[:: -1 if is_nested else 1]
    assert not warned(y, right) + warned(noise, right)
    assert f'geometry="{right}"' in warned(y, wrong)[0]
