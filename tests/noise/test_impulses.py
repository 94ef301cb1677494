"""Impulses are found and replaced, and what only resembles them stays."""

import warnings

import numpy as np
import pytest
import torch
from PIL import Image, ImageDraw
from scenes import fitted, rms, run, scene
from scipy import ndimage, signal
from synthetic.contaminants import star_field, tracks
from synthetic.fields import sky

import scs_lightning as scs
from scs_lightning.fields.choice import geometry_named
from scs_lightning.noise.impulses.search import search

slow = pytest.mark.slow
CLEAN, NOISY = (each.astype(float) for each in scene((96, 96), 0.2))
DRAW = np.random.default_rng(1).random(CLEAN.shape)
QUICK = scs.Refined(steps=2, passes=2, correction_steps=2, correction_samples=12)


def white(shape, seed=2):
    return np.random.default_rng(seed).standard_normal(shape)


def repaired(y, geometry="plane", needs_evidence=True):
    """The values and the replaced pixels, shaped like y, and whether anything was left in doubt."""
    space = geometry_named(geometry)
    planes = space.arrange(np.array(y, float), "y")
    repair, is_in_doubt = search(planes, space, needs_evidence)
    fields = (planes, np.zeros(planes.shape, bool)) if repair is None else repair[:2]
    return *(space.put_back(each, y.shape) for each in fields), is_in_doubt


def heartbeats(step=1):
    beats = np.zeros(8192 * step)
    beats[np.cumsum(np.random.default_rng(0).integers(200, 300, 25 * step))] = 1
    series = (
        ndimage.gaussian_filter1d(beats, 3, order=2) * -300
        + ndimage.gaussian_filter1d(np.roll(beats, 80), 14) * 30
    )
    return signal.decimate(series, step) if step > 1 else series


def page():
    sheet, rng = Image.new("L", (128, 96), 255), np.random.default_rng(0)
    for line in range(7):
        ImageDraw.Draw(sheet).text((2, 13 * line), "".join(rng.choice(list("abcdeijl.: 0123"), 24)), fill=0)
    return np.asarray(sheet, float)


def highlights():
    """A picture that was made smaller, so that each glint has a halo, and saturates."""
    fine = ndimage.zoom(CLEAN, 3) * 25 + 90 + 9000 * (np.random.default_rng(3).random((288, 288)) < 4e-4)
    small = ndimage.gaussian_filter(fine, 1.8).reshape(96, 3, 96, 3).mean((1, 3))
    return (small + 2 * white(small.shape)).round().clip(0, 255)


@pytest.mark.parametrize(
    ("clean", "geometry"),
    [(CLEAN, "plane"), (sky(16), "sphere"), (sky(16), "sphere-nested"), (heartbeats(), "line")],
)
def test_spikes_are_found_on_every_geometry_and_replaced_by_nearly_the_truth(clean, geometry):
    if geometry == "sphere-nested":
        ring, nested = map(geometry_named, ("sphere", geometry))
        clean = nested.put_back(ring.arrange(clean, "sky"), clean.shape)
    rng = np.random.default_rng(4)
    hit, noisy = rng.random(clean.shape) < 0.004, clean + 0.2 * white(clean.shape)
    y = noisy + hit * rng.choice([-1, 1], clean.shape) * rng.uniform(15, 40, clean.shape)
    values, replaced, _ = repaired(y, geometry)
    assert replaced[hit].all()
    assert (replaced & ~hit).sum() <= 2
    np.testing.assert_array_equal(values[~replaced], y[~replaced])
    assert rms((values - clean)[hit]) < 0.6


@pytest.mark.parametrize("value", [1e4, 1e30, -1e300])
def test_one_value_of_any_size_leaves_the_rest_its_precision(value):
    y = NOISY.copy()
    y[40, 50], y[41, 51] = value, np.nan
    sampler = fitted(y)
    assert np.argwhere(sampler.model.replaced[0]).tolist() == [[40, 50]]
    assert sampler.sigma == pytest.approx(fitted(NOISY).sigma, rel=0.02)


@pytest.mark.parametrize("share", [0.005, 0.05, 0.3])
def test_salt_and_pepper_is_replaced_better_than_by_a_median(share):
    picture = (110 + 20 * CLEAN).round().clip(20, 235)
    y = np.where(share > DRAW, 255.0 * (share / 2 > DRAW), picture)
    values, replaced, _ = repaired(y)
    np.testing.assert_array_equal(replaced, share > DRAW)
    np.testing.assert_allclose(values, values.round(), atol=1e-6)
    assert rms(values - picture) < 0.9 * rms(np.where(replaced, ndimage.median_filter(y, 3), y) - picture)


def test_a_saturated_patch_stays_among_hot_pixels():
    picture = (110 + 20 * CLEAN).round().clip(20, 235)
    picture[30:40, 30:45] = 255
    _, replaced, _ = repaired(np.where(DRAW < 0.01, 255, picture))
    assert not replaced[30:40, 30:45].any()
    assert replaced[50:][DRAW[50:] < 0.01].all()


def test_the_other_colours_help_to_replace_a_value():
    detail = CLEAN + 0.5 * white(CLEAN.shape)
    picture = np.stack([detail, 0.8 * detail + 1, 1.2 * detail]) + 0.02 * white((3, 96, 96), 5)
    hit = np.random.default_rng(6).random(picture.shape) < 0.004
    values, _, _ = repaired(picture + 30 * hit)
    alone = np.stack([repaired(each)[0] for each in picture + 30 * hit])
    assert rms((values - picture)[hit]) < 0.5 * rms((alone - picture)[hit])


@pytest.mark.parametrize("seed", [0, 1])
def test_tracks_go_and_the_stars_stay(seed):
    clean, noisy = star_field(seed)
    hits = tracks(clean.shape, 6, np.random.default_rng(seed))
    values, replaced, _ = repaired(noisy + hits)
    assert abs((values - noisy).sum()) < 0.1 * hits.sum()
    assert not replaced[(clean > 300) & ~ndimage.binary_dilation(hits > 1, iterations=2)].any()


def test_a_wide_track_across_sky_lines_is_filled_with_them():
    clean = 50 + 130 * ndimage.gaussian_filter1d(1.0 * (np.arange(96) % 24 < 5), 0.8) + 0 * CLEAN
    track = sum(np.eye(96, k=k) * height for k, height in enumerate((250, 1500, 2200))) * (0.5 + DRAW)
    track[:20] = track[60:] = 0
    values, _, _ = repaired(clean + 7 * white(clean.shape) + track)
    assert rms((values - clean)[track > 0]) < 130 / 2


@pytest.mark.parametrize(
    ("y", "geometry"),
    [
        pytest.param(star_field(2)[1], "plane", id="stars"),
        pytest.param(star_field(2, 0.7)[1], "plane", id="sharp stars"),
        pytest.param(highlights(), "plane", id="highlights"),
        pytest.param(page(), "plane", id="print"),
        pytest.param(page() + 2 * white((96, 128)), "plane", id="noisy print"),
        pytest.param(np.random.default_rng(0).poisson(0.02, (96, 96)), "plane", id="few counts"),
        pytest.param((DRAW < 0.01) * (1 + DRAW * 100), "plane", id="events alone"),
        pytest.param((20 * CLEAN + 20 + 25 * white((96, 96))).round().clip(0, 255), "plane", id="clipped"),
        pytest.param(np.pad(200 + 5 * NOISY, 6).round(), "plane", id="a frame"),
        pytest.param(heartbeats() + 0.02 * white(8192), "line", id="beats"),
        pytest.param(heartbeats(4), "line", id="beats of three samples"),
    ],
)
def test_the_default_keeps_what_only_resembles_impulses(y, geometry):
    assert not repaired(y, geometry)[1].any()


@pytest.mark.parametrize(
    ("y", "geometry"), [(star_field(2)[1], "plane"), (page(), "plane"), (heartbeats(), "line")]
)
def test_even_when_impulses_are_named_stars_print_and_beats_stay(y, geometry):
    y = y + 0.01 * y.std() * white(y.shape)
    assert rms(repaired(y, geometry, needs_evidence=False)[0] - y) < 0.01 * y.std()


def test_clicks_are_kept_in_doubt_until_they_are_named():
    noisy = heartbeats() + 0.05 * white(8192)
    clicks = np.convolve(np.arange(8192) % 700 == 350, [20, 16, 12], "same")
    _, replaced, is_in_doubt = repaired(noisy + clicks, "line")
    assert is_in_doubt
    assert not replaced.any()
    assert rms(repaired(noisy + clicks, "line", needs_evidence=False)[0] - noisy) < 0.03 * rms(clicks)


def test_a_slope_at_the_edge_is_no_impulse():
    y = ndimage.gaussian_filter(white((128, 128)), 8)[16:-16, 16:-16]
    y[40, 40] += 30 * y.std()
    assert np.argwhere(repaired(y)[1]).tolist() == [[40, 40]]


@pytest.mark.parametrize(
    ("noise", "parts", "words"),
    [
        (None, ["GaussianNoise", "ImpulseNoise"], f"Impulses were found: {(DRAW < 0.004).sum()} values"),
        (scs.ImpulseNoise(), ["ImpulseNoise", "GaussianNoise"], None),
        (scs.GaussianNoise(0.2) + scs.ImpulseNoise(), ["GaussianNoise", "ImpulseNoise"], None),
        (scs.GaussianNoise(0.2), ["GaussianNoise"], "add ImpulseNoise()"),
        (scs.GaussianNoise(color="white"), ["GaussianNoise"], "add ImpulseNoise()"),
    ],
)
def test_only_the_default_gains_a_part_and_the_user_hears_of_it(noise, parts, words):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = scs.SeparationModule(NOISY + 20 * (DRAW < 0.004), noise)._work.problem.model
    assert [type(part.source).__name__ for part in model.every_part] == parts
    said = [str(each.message) for each in caught if "mpulse" in str(each.message)]
    assert [words in each for each in said] == [True] * bool(words)


@slow
def test_the_result_is_that_of_the_image_without_them_and_gives_them_back():
    hit = DRAW < 0.01
    y = np.where(hit, 50, NOISY)
    y[:8, :8] = np.nan
    hit[:8, :8] = False
    result = run(y, scs.GaussianNoise(), QUICK, reference=CLEAN)
    without = run(np.where(np.isnan(y), y, NOISY), scs.GaussianNoise(), QUICK, reference=CLEAN)
    assert result.metrics["psnr_denoised"] > without.metrics["psnr_denoised"] - 0.5
    assert result.metrics["psnr_noisy"] == pytest.approx(
        without.metrics["psnr_noisy"] - 20 * np.log10(rms(y - CLEAN) / 0.2), abs=0.2
    )
    np.testing.assert_allclose(result.observed, y, atol=1e-4)
    np.testing.assert_allclose(sum(result.components), result.residual, atol=1e-4)
    np.testing.assert_array_equal(result.components[1] > 0, hit)
    truth = scs.WPH().statistics(np.where(np.isnan(y), y, CLEAN))["S11"]
    assert np.mean(abs(result.statistics["S11"] - truth) < 1.96 * result.statistics_error["S11"]) > 0.85
    assert (result.noise.parts[1].sample(2, (1, 96, 96), torch.Generator()) > 0).sum() == 2 * hit.sum()
    again = fitted(NOISY + 50 * (DRAW > 0.999), result.noise)
    np.testing.assert_array_equal(again.model.replaced[0], DRAW > 0.999)


@slow
def test_the_errors_know_what_was_lost_with_them():
    """The noise is too weak to matter, so all of the error is the replacing's."""
    clean = CLEAN + 0.3 * white(CLEAN.shape)
    y = np.where(DRAW < 0.05, 50, clean + 0.002 * white(clean.shape, 7))
    result = run(y, scs.GaussianNoise(0.002) + scs.ImpulseNoise(), QUICK)
    deviations = (result.statistics["S11"] - scs.WPH().statistics(clean)["S11"]) / result.statistics_error[
        "S11"
    ]
    assert 0.4 < rms(deviations) < 1.8
    errors = result.pixel_error(4, progress=False)
    assert 0.6 < rms(((result.denoised - clean) / errors)[DRAW < 0.05]) < 1.5


def test_each_exposure_loses_its_own():
    other = CLEAN + 0.2 * white(CLEAN.shape)
    sampler = fitted(NOISY + 40 * (DRAW < 0.003), repeats=[other + 40 * (DRAW > 0.997)])
    assert sampler.sigma == pytest.approx(0.2 / 2**0.5, rel=0.05)
    (part,) = sampler.model.taken_out.values()
    assert rms(part.found.values[0] - 20 * (abs(DRAW - 0.5) > 0.497)) < 0.03


def test_an_image_with_impulses_is_still_refused_as_its_own_tracer():
    with pytest.raises(scs.InputError, match="the image itself"):
        scs.SeparationModule(y := NOISY + 40 * (DRAW < 0.003), tracer=y)


def test_they_cannot_be_drawn_before_they_are_found():
    with pytest.raises(scs.InputError, match="cannot be drawn alone"):
        scs.ImpulseNoise().sample(1, (1, 8, 8), torch.Generator())


@pytest.mark.parametrize(
    ("width", "counts", "words"),
    [(1.2, True, "with brightness"), (1.2, False, None), (0.6, True, "perhaps uneven")],
)
def test_the_noise_of_counts_on_stars_is_measured_or_allowed_for(width, counts, words):
    clean, noisy = star_field(3, width, side=160)
    sampler = fitted(noisy if counts else clean + 10 * white(clean.shape))
    assert words in str(sampler.model.noise) if words else str(sampler.model.noise).count(" ") == 3
    if words == "with brightness":
        assert sampler.gaussian.model.responses[0].gain == pytest.approx(1, rel=0.35)
