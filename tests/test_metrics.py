import numpy as np
import pytest
import torch
from scenes import rms, run, scene

import scs_lightning as scs

CLEAN, NOISY = scene()


def test_psnr_is_the_mean_over_images():
    target = torch.rand(2, 1, 8, 8, generator=torch.Generator().manual_seed(0))
    metric = scs.metrics.PSNR(data_range=1)
    metric.update(target + torch.tensor([0.1, 0.01])[:, None, None, None], target)
    assert metric.compute().item() == pytest.approx(30, abs=1e-3)


def test_psnr_takes_the_range_of_integers_and_else_the_references():
    reference = (20 * CLEAN + 60).round().astype(np.uint8)
    noisy = reference + 20 * (NOISY - CLEAN)
    for given, peak in ((reference, 255), (reference.astype(float), np.ptp(reference))):
        found = run(noisy, 10, reference=given).metrics["psnr_noisy"]
        assert found == pytest.approx(20 * np.log10(peak / rms(noisy - reference)), abs=1e-3)


def test_wph_error_of_a_scaled_image_is_known():
    clean, metric = torch.tensor(CLEAN), scs.metrics.WPHError()
    assert {key: pytest.approx(0.21, rel=1e-3) for key in ("S11", "S00", "S01", "C01")} == metric(
        1.1 * clean, clean
    )
    metric.update(torch.stack([clean, 2 * clean])[:, None], torch.stack([clean, clean])[:, None])
    assert metric.compute()["S00"].item() == pytest.approx((0.21 + 0 + 3) / 3, rel=1e-3)


@pytest.mark.parametrize("representation", [scs.WPH(), scs.Square()])
def test_logged_errors_are_normalised_by_the_noisy_image(representation):
    result = run(NOISY, reference=CLEAN, representation=representation)
    found, truth, noisy = (scs.WPH().statistics(image) for image in (result.signal, CLEAN, NOISY))
    for key in ("S11", "S00", "S01"):
        expected = rms((found[key] - truth[key]) / noisy["S11"]) / rms(truth[key] / noisy["S11"])
        assert result.metrics[f"error_{key}"] == pytest.approx(expected, rel=1e-3)


def test_wph_error_refuses_another_representation():
    with pytest.raises(scs.InputError, match=r"is a ScatteringCovariance\. Give a WPH"):
        scs.metrics.WPHError(scs.ScatteringCovariance())
