"""The script behind the tables of the sphere and the line."""

import re

import numpy as np
import pytest
from scripts.benchmarks import skies_and_series
from synthetic.fields import pulses, sky

pytestmark = pytest.mark.slow


def test_it_scores_the_files_it_is_given(tmp_path, capsys):
    np.save(tmp_path / "cloud.npy", 50 * sky(8))
    np.save(tmp_path / "beats.npy", 50 * pulses(2048))
    skies_and_series.main(["--sky", str(tmp_path / "cloud.npy"), "--series", str(tmp_path / "beats.npy")])
    rows = re.findall(r"`(\w+)` \| (\S+) dB \| (\S+) \|", capsys.readouterr().out)
    scores = {name: (float(lead), float(other)) for name, lead, other in rows}
    assert abs(scores["cloud"][0]) < 1
    assert scores["beats"][0] > 1
    assert scores["beats"][1] == pytest.approx(0.3, rel=0.1)
