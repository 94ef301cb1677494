"""The script behind the tables of several maps."""

import re

import numpy as np
from scripts.benchmarks import several_maps
from synthetic.fields import polarised


def test_a_pure_e_field_has_no_b():
    ee, bb, eb = several_maps.e_and_b_spectra(polarised((64, 64), 0))
    assert (ee > 0).all()
    np.testing.assert_allclose([bb / ee, eb / ee], 0, atol=1e-6)


def test_the_table_shows_the_error_fall(capsys):
    several_maps.main(["scattering", "--size", "48"])
    rows = re.findall(r"` \| (\d\.\d\d) \| (\d\.\d\d) \|", capsys.readouterr().out)
    assert len(rows) == 2
    assert np.array(rows, float).max() < 0.5
