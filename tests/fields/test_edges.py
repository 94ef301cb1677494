"""Edges need no option."""

import numpy as np
import pytest
import torch
from synthetic.fields import filaments

import scs_lightning as scs
from scs_lightning.fields.edges import jumps_at_edges
from scs_lightning.fields.line import LINE
from scs_lightning.fields.plane import PLANE

RNG = np.random.default_rng(0)
BOX, NOISE = filaments((128, 128)), RNG.standard_normal((128, 128))


def jumps(image):
    return jumps_at_edges(torch.tensor(image)[None], PLANE)


def test_a_periodic_box_does_not_jump_wherever_its_peaks_lie():
    for field in (BOX, np.exp(BOX), BOX + NOISE, NOISE**3):
        assert not any(jumps(np.roll(field, shift, (0, 1))) for shift in range(128))


def test_a_gentle_slope_under_a_strong_noise_does():
    assert jumps(NOISE + np.linspace(0, 1.5, 128))
    assert jumps(np.where(NOISE > 1, np.nan, BOX)[:90])


def test_a_series_with_a_trend_does_though_it_begins_with_a_gap():
    flat = torch.tensor(NOISE.reshape(1, 1, -1)).index_fill(2, torch.arange(9), torch.nan)
    assert not jumps_at_edges(flat, LINE)
    assert jumps_at_edges(flat + torch.linspace(0, 20, 128**2), LINE)


@pytest.mark.filterwarnings("error:The image jumps")
@pytest.mark.parametrize("is_periodic", [True, False])
def test_the_default_is_what_naming_the_right_edges_gives(is_periodic):
    y = (filaments((48, 48)) if is_periodic else BOX[:48, :48] + np.linspace(0, 4, 48)) + 0.3 * NOISE[
        :48, :48
    ]
    options = {"noise": scs.GaussianNoise(0.3), "method": scs.Vanilla(2, 2), "progress": False}
    result, named = (
        scs.separate(y, representation=r, **options) for r in (None, scs.WPH(periodic=is_periodic))
    )
    assert result.representation.periodic is is_periodic
    np.testing.assert_array_equal(result.signal, named.signal)


def test_a_named_wph_stays_periodic_and_warns():
    with pytest.warns(scs.InputWarning, match="jumps across its edges"):
        scs.SeparationModule(NOISE + np.linspace(0, 9, 128), scs.GaussianNoise(1), representation=scs.WPH())
