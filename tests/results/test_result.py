import numpy as np
import pytest
from scenes import QUICK_METHODS, rms, run, scene

import scs_lightning as scs


@pytest.mark.slow
def test_error_bars_cover_the_truth_without_being_wide():
    scores = {}
    for seed in range(3):
        clean, noisy = scene((128, 128), 1, seed)
        result, truth = run(3 * noisy, 3, scs.Refined()), scs.WPH().statistics(3 * clean)
        for key, values in result.statistics.items():
            scores.setdefault(key, []).extend(
                (abs(values - truth[key]) / result.statistics_error[key]).ravel()
            )
    for key, z in scores.items():
        assert np.mean(np.array(z) < 1.96) > 0.85, key
        assert np.median(z) > 0.35, key


def test_the_plot_shows_the_images_and_the_error_bars():
    clean, noisy = scene()
    result = run(noisy, method=QUICK_METHODS["Refined"](), reference=clean)
    panels = {axes.get_title(): axes for axes in result.plot().axes}
    assert f"denoised, {result.metrics['psnr_denoised']:.2f} dB" in panels
    bars = np.array(panels["S11"].containers[0].lines[2][0].get_segments())[..., 1]
    np.testing.assert_allclose(np.ptp(bars, axis=1), 2 * result.statistics_error["S11"].ravel())


def test_the_plot_shows_the_noise_beside_the_residual():
    result = run(scene((96, 96))[1], 0.5, QUICK_METHODS["Refined"]())
    panels = {axes.get_title(): axes for axes in result.plot().axes}
    noise, residual = (line.get_ydata() for line in panels["σ of the noise"].lines)
    np.testing.assert_allclose(noise, 0.5, rtol=0.1)
    assert rms(residual) == pytest.approx((result.observed - result.denoised).std(), rel=1e-3)
    for line in panels["spectrum of the noise"].lines:
        assert line.get_ydata()[-1] == pytest.approx(0.25, rel=0.2)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_float32_series_near_the_largest_square_is_drawn():
    series = (1e20 * np.random.default_rng(0).standard_normal(512).cumsum()).astype(np.float32)
    panels = {axes.get_title(): axes for axes in run(series, 1e20, geometry="line").plot().axes}
    assert np.mean(panels["local σ of the noise"].lines[0].get_ydata()) == pytest.approx(1e20, rel=0.2)
