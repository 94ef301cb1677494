"""Hum and pickup are taken out when they are named, and only named otherwise."""

import numpy as np
import pytest
import torch
from scenes import fitted, rms, run, scene
from synthetic.contaminants import lines
from synthetic.fields import pulses

import scs_lightning as scs

TIME = np.arange(8192)
WHITE = np.random.default_rng(0).standard_normal(len(TIME))
SERIES = pulses(len(TIME)) / pulses(len(TIME)).std() + 0.3 * WHITE
IMAGE = scene((96, 96), 0.3)[1].astype(float)


def tone(frequency, amplitude=1.0):
    return amplitude * np.cos(2 * np.pi * frequency * TIME + 0.4)


def found(y, noise=None, geometry="line"):
    """The part, and its values shaped like y."""
    model = fitted(y, noise or scs.GaussianNoise(0.3) + scs.PeriodicNoise(), geometry=geometry).model
    part = next(each for each in model.every_part if isinstance(each.source, scs.PeriodicNoise))
    return part, part.found.values.reshape(y.shape)


@pytest.mark.parametrize(
    "hum",
    [
        pytest.param(tone(50 / 360) + tone(150 / 360, 0.3), id="with a harmonic"),
        pytest.param(tone(50 / 360) + tone(250 / 360, 0.3), id="with an aliased one"),
        pytest.param(tone(0.5) + tone(0.2137), id="at Nyquist's frequency"),
        pytest.param(lines(TIME.shape, 1, np.random.default_rng(1)), id="drifting"),
        pytest.param(lines(TIME.shape, 30, np.random.default_rng(2)), id="drifting and strong"),
        pytest.param(tone(0.2137) * np.linspace(0, 2, len(TIME)), id="growing"),
    ],
)
def test_hum_is_found_to_well_under_the_noise(hum):
    assert rms(found(SERIES + hum)[1] - hum) < 0.05


def test_neither_a_trend_nor_gaps_nor_padding_disturb_it():
    hum = np.where(TIME < 6000, tone(0.2137), 0)
    y = np.where(TIME < 6000, SERIES + 1e3 * np.cos(TIME / 3000), 0) + hum
    y[1000:1500] = np.nan
    values = found(y, scs.GaussianNoise(0.3) + scs.PeriodicNoise([0.2137]))[1]
    assert rms((values - hum)[~np.isnan(y)]) < 0.1
    assert not values[6000:].any()


def test_given_frequencies_take_their_harmonics_and_leave_other_tones():
    hum = tone(0.1003) + tone(0.3009, 0.2)
    part, values = found(SERIES + hum + tone(0.37), scs.PeriodicNoise([0.1, 0.1]))
    assert rms(values - hum) < 0.03
    assert str(part).startswith("lines at 0.1003, 0.3009, rms")


def test_spikes_and_hum_are_both_found_though_each_hides_the_other():
    hum, spikes = tone(0.2137, 20), 12.0 * (np.random.default_rng(5).random(len(TIME)) < 0.002)
    model = fitted(SERIES + hum + spikes, scs.PeriodicNoise(), geometry="line").model
    first, _, last = model.every_part
    assert rms(first.found.values - hum) < 0.05
    np.testing.assert_array_equal(last.found.values.ravel() > 6, spikes > 0)


@pytest.mark.parametrize("given", [None, [0.113, -0.231], [[-0.113, 0.231]]])
def test_pickup_on_an_image(given):
    pickup = np.sin(2 * np.pi * np.tensordot([0.113, -0.231], np.indices(IMAGE.shape), 1))
    part, values = found(IMAGE + pickup, scs.PeriodicNoise(given), "plane")
    assert rms(values - pickup) < 0.03
    assert part.lines[0] == pytest.approx((-0.113, 0.231), abs=2e-4)
    draw = part.as_noise().sample(1, (1, 96, 96), torch.Generator().manual_seed(0)).numpy()
    assert rms(draw) == pytest.approx(rms(pickup), rel=0.05)


def test_a_fence_is_no_pickup_and_an_uneven_pulse_no_hum():
    fence = np.zeros_like(IMAGE)
    fence[20:60, 10:60] = np.sin(1.3 * np.arange(50))
    assert not found(IMAGE + fence, geometry="plane")[0].lines
    beats = np.zeros(len(TIME))
    beats[np.cumsum(np.random.default_rng(0).integers(192, 208, 39))] = 1
    assert not found(np.convolve(beats, 10 * np.hanning(15), "same") + 0.3 * WHITE)[0].lines


def test_the_default_names_a_line_and_keeps_it():
    with pytest.warns(scs.InputWarning, match=r"at 0\.2137 cycles per sample.*PeriodicNoise"):
        module = scs.SeparationModule(SERIES + tone(0.2137), geometry="line")
    assert not module._work.problem.model.taken_out
    with pytest.warns(scs.InputWarning, match="No line stands out"):
        scs.SeparationModule(SERIES, scs.PeriodicNoise(), geometry="line")


@pytest.mark.slow
def test_the_result_is_that_of_the_series_without_it():
    hum, clean, method = (
        lines(TIME.shape, 1, np.random.default_rng(3)),
        SERIES - 0.3 * WHITE,
        scs.Refined(correction_steps=1),
    )
    result = run(SERIES + hum, scs.PeriodicNoise(), method, geometry="line")
    without = run(SERIES, scs.GaussianNoise(), method, geometry="line")
    assert rms(result.denoised - clean) < 1.05 * rms(without.denoised - clean)
    assert rms(result.components[0] - hum) < 0.03
    np.testing.assert_allclose(sum(result.components), result.residual, atol=1e-5)


@pytest.mark.parametrize(
    ("frequencies", "y", "geometry", "words"),
    [
        ([50], SERIES, "line", "Divide it by the sampling rate"),
        ("mains", SERIES, "line", "Give a list"),
        ([], SERIES, "line", "Give a list"),
        ([0], SERIES, "line", "mean"),
        ([[0.1, 0.2]], SERIES, "line", "as a number"),
        ([0.1], IMAGE, "plane", "as a pair"),
        (None, IMAGE[:8], "plane", "too small"),
        (None, WHITE[:768], "sphere", "flat images and series"),
    ],
)
def test_what_cannot_be_meant_is_refused(frequencies, y, geometry, words):
    with pytest.raises(scs.InputError, match=words):
        fitted(y, scs.PeriodicNoise(frequencies), geometry=geometry)
