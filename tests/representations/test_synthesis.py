"""New fields have the statistics of the old one, and are no copies of it."""

import healpy as hp
import numpy as np
import pytest
import torch
from scenes import rms
from scipy.stats import skew
from synthetic.fields import filaments, galaxies, polarised, pulses, sky

import scs_lightning as scs


def best_match(first, second):
    """The highest correlation at any shift."""
    spectra = [np.fft.fft2((each - each.mean()) / each.std()) for each in (first, second)]
    return np.fft.ifft2(spectra[0] * spectra[1].conj()).real.max() / first.size


@pytest.mark.parametrize("representation", [scs.WPH(4), scs.ScatteringCovariance(3)], ids=type)
def test_the_statistics_are_those_of_the_image_and_the_pixels_are_not(representation):
    image = 100 + 1e-3 * galaxies((64, 80), 0)
    fields = scs.synthesise(image, 2, representation, progress=False)
    assert fields.shape == (2, 64, 80)
    truth, (power, *_) = representation.statistics(image), representation.classes
    for field in fields:
        assert rms(representation.statistics(field)[power] / truth[power] - 1) < 0.05
        assert field.mean() - 100 == pytest.approx(image.mean() - 100, rel=0.05)
        assert skew(field, None) == pytest.approx(skew(image, None), rel=0.2)
        assert best_match(field, image) < 0.5
    assert best_match(*fields) < 0.5


def test_it_is_seeded_fills_gaps_and_keeps_the_kind_of_array():
    image = torch.from_numpy(filaments((48, 48))[:32, :40].copy())
    image[5:9, 5:9] = torch.nan
    first, again, other = (scs.synthesise(image, seed=seed, progress=False) for seed in (1, 1, 2))
    assert (first.shape, first.dtype) == ((1, 32, 40), torch.float32)
    assert first.isfinite().all()
    assert first.equal(again)
    assert not first.equal(other)


def test_channels_keep_their_relation():
    image = polarised((32, 32)).real * (1 + 0.5j) + 0.2j * filaments((32, 32), 3)
    (field,) = scs.synthesise(image, progress=False)
    correlations = [np.corrcoef(each.real.ravel(), each.imag.ravel())[0, 1] for each in (field, image)]
    assert correlations[0] == pytest.approx(correlations[1], abs=0.05)


def test_one_map_is_no_bank_unless_more_are_synthesised():
    with pytest.raises(scs.InputError, match="synthesise=32"):
        scs.separate(filaments((32, 32)), scs.NoiseBank(galaxies((32, 32), 0)), progress=False)
    with pytest.raises(scs.InputError, match="synthesise"):
        scs.NoiseBank(galaxies((32, 32), 0), synthesise=1)


@pytest.mark.parametrize("progress", [True, False])
def test_a_bank_shows_its_progress_only_if_the_separation_does(progress, capsys):
    bank = scs.NoiseBank(galaxies((32, 32), 0), synthesise=2)
    scs.separate(
        filaments((32, 32)) + galaxies((32, 32), 1), bank, method=scs.Vanilla(2, 1), progress=progress
    )
    assert ("synthesising" in capsys.readouterr().err) == progress


def test_a_flat_ground_stays_flat():
    assert (scs.synthesise(np.full((32, 32), 3.0), progress=False) == 3).all()
    points = (np.random.default_rng(0).random((64, 64)) < 0.05).astype(float)
    fields = scs.synthesise(points, 4, progress=False)
    assert fields[:, -1].mean() < 3 * points.mean()  # equal pixels are not ranked by their place


@pytest.mark.slow
@pytest.mark.parametrize("geometry", ["line", "sphere", "sphere-nested"])
def test_a_series_and_a_sky_are_synthesised_too(geometry):
    field = pulses(2048) if geometry == "line" else np.exp(sky(16, 0))
    field = hp.reorder(field, r2n=True) if geometry == "sphere-nested" else field
    (new,) = scs.synthesise(field, progress=False, geometry=geometry)
    loss = scs.StatisticsLoss(geometry=geometry)
    shuffled = np.random.default_rng(0).permutation(field)
    own, rival = (loss(torch.tensor(each), torch.tensor(field)) for each in (new, shuffled))
    assert own < min(0.3, rival / 100)
    assert rms(np.sort(new) - np.sort(field)) < 0.05 * field.std()
    assert abs(np.corrcoef(new, field)[0, 1]) < 0.5
