"""A table's rows must say truly which coefficient each is."""

import healpy as hp
import numpy as np
import pytest
from synthetic.fields import filaments

import scs_lightning as scs

IMAGES = np.stack([filaments((32, 32), seed=seed) for seed in range(3)])


def only(table, **labels):
    chosen = np.all([np.ma.filled(table[name] == value, False) for name, value in labels.items()], 0)
    (row,) = table[chosen]
    return row["real"] + 1j * row["imag"]


def test_each_row_is_the_coefficient_that_it_names():
    wph, scattering = scs.WPH(scales=3, cross=True), scs.ScatteringCovariance(scales=3)
    table, values = wph.table(IMAGES), wph.statistics(IMAGES)
    assert len(table) == sum(each.size for each in values.values())
    assert only(table, **{"class": "S01"}, channel=2, scale=1, angle=3) == values["S01"][2, 1, 3]
    labels = {"class": "C01_cross", "channel": 1, "channel2": 2, "scale": 0, "scale2": 2}
    assert only(table, **labels, angle=1, angle2=3) == values["C01_cross"][3, 1, 1, 3]
    labels = {"class": "S4", "scale": 0, "scale2": 1, "scale3": 2, "angle": 1, "angle2": 2, "angle3": 3}
    assert only(scattering.table(IMAGES[0]), **labels) == scattering.statistics(IMAGES[0])["S4"][4, 1, 2, 3]


def strongest(table):
    return table[table["real"].argmax()]


def test_a_wave_is_found_at_its_wavelength_and_angle():
    power = scs.WPH(classes="S11")
    row = strongest(power.table(np.cos(2 * np.pi * np.arange(128) * 14 / 128)[:, None] * np.ones(128)))
    assert (row["wavelength"], row["angle"]) == (pytest.approx(128 / 14, 0.05), 2)
    row = strongest(power.table(np.cos(2 * np.pi * np.arange(512) * 27 / 512), geometry="line"))
    assert row["wavelength"] == pytest.approx(512 / 27, 0.05)
    np.random.seed(0)
    sky = hp.synfast(1.0 * (np.arange(60) == 42), 64)
    assert strongest(power.table(sky, geometry="sphere"))["ell"] == pytest.approx(42, 0.05)


def test_a_result_has_its_errors_and_any_other_representation_an_index():
    result = scs.separate(IMAGES[0], scs.GaussianNoise(0.1), method=scs.Vanilla(2, 2), progress=False)
    rows = result.table()[result.table()["class"] == "S00"]
    np.testing.assert_array_equal(rows["error"], result.statistics_error["S00"].ravel())
    assert scs.Square().table(np.array([[2.0, 3.0]]))[1]["index", "real"][:] == ("0 1", pytest.approx(9))
