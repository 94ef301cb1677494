"""The benchmark of polarised noise runs, and shows what the dict gains."""

import re

import pytest
from scripts.benchmarks.polarised_noise import main


@pytest.mark.slow
def test_plain_spectra_lose_the_b_that_the_dict_keeps(capsys):
    options = ["--geometries", "plane", "--cuts", "whole", "--strengths", "10", "--size", "48"]
    main(options)
    main([*options, "--plain"])
    with_dict, plain = map(float, re.findall(r"CMB × 10` \| ([\d.]+)", capsys.readouterr().out))
    assert plain < 0.7 < 0.85 < with_dict < 1.2
