"""The plane, and what all geometries share."""

import numpy as np
import pytest
import torch
from scenes import every_method, rms, run, scene
from synthetic.fields import pulses, sky

import scs_lightning as scs
from scs_lightning.fields.plane import PLANE
from scs_lightning.formats import read_picture
from scs_lightning.noise import add_noise


def test_a_vector_needs_a_geometry():
    with pytest.raises(scs.InputError, match=r'geometry="line".*"sphere" or "sphere-nested"'):
        run(np.arange(768.0))
    with pytest.raises(scs.InputError, match="Choose from plane, line, sphere, sphere-nested"):
        run(np.arange(768.0), geometry="healpix")


@pytest.mark.parametrize("geometry", ["line", "sphere"])
@every_method
@pytest.mark.slow
def test_every_method_takes_every_geometry_with_gaps(method, geometry):
    clean = pulses(1500, spacing=60) if geometry == "line" else sky(16)
    noisy = clean + 0.5 * np.random.default_rng(5).standard_normal(clean.shape)
    gap = abs(np.arange(len(clean)) - 700) < 50
    result = run(np.where(gap, 1e6, noisy), method=method, mask=gap, reference=clean, geometry=geometry)
    np.testing.assert_array_equal(np.isnan(result.signal), gap)
    np.testing.assert_allclose(result.observed[~gap], noisy[~gap], atol=1e-5)
    assert result.metrics["psnr_signal"] == pytest.approx(
        20 * np.log10(np.ptp(clean[~gap]) / rms(result.signal - clean)), abs=0.01
    )
    assert result.metrics["psnr_signal"] > result.metrics["psnr_noisy"] + 1
    assert result.metrics["error_S11"] < 0.8 * result.metrics["error_S11_noisy"]


@pytest.mark.parametrize("geometry", ["line", "sphere-nested"])
def test_users_classes_get_one_row_in_the_order_of_y(geometry):
    loud = torch.arange(768) < 100
    seen = []

    class Loud(scs.Noise):
        def sample(self, count, shape, generator):
            return loud * torch.randn(count, *shape, generator=generator)

    class Identity(scs.Representation):
        def forward(self, images):
            return {"all": images}

    def denoiser(image):
        seen.append(image)
        return image * ~loud

    y = np.random.default_rng(0).standard_normal(768)
    np.testing.assert_allclose(Identity().statistics(y, geometry=geometry)["all"], y[None, None], atol=1e-5)
    np.testing.assert_allclose(scs.Square().statistics(y, geometry=geometry)["values"], y**2, atol=1e-5)
    np.testing.assert_array_equal(add_noise(y, Loud(), 0, geometry) != y, loud)
    result = run(y, Loud(), scs.Refined(denoiser=denoiser, correction_steps=1), geometry=geometry)
    np.testing.assert_allclose(seen[0], y[None, None], atol=1e-5)
    np.testing.assert_allclose(result.denoised, y * ~loud.numpy(), atol=1e-5)


@pytest.mark.parametrize("geometry", ["line", "sphere"])
def test_what_needs_a_flat_image_is_refused(geometry):
    class Changed(scs.WPH):
        def forward(self, images):
            return super().forward(images)

    y = sky(8)
    for options in (
        {"noise": scs.CrossesNoise(0.01)},
        {"representation": Changed()},
        {"representation": scs.ConvNet(weights="none.pth")},
    ):
        with pytest.raises(scs.InputError, match=f"flat images only, and this is on a {geometry}"):
            run(y, geometry=geometry, **options)
    with pytest.raises(scs.InputError, match="flat images only"):
        scs.NoiseBank(y, synthesise=4)


def test_the_planes_spectrum_finds_the_colour_that_it_gave():
    white = torch.randn(1, 256, 200, generator=torch.Generator().manual_seed(0))
    noise = PLANE.colour(white, torch.from_numpy(1 + 30 * PLANE.frequencies((256, 200))))
    frequency, power = PLANE.spectrum(noise.numpy())
    assert power[-8:] == pytest.approx(1 + 30 * frequency[-8:], rel=0.15)


def test_arrays_and_files_agree_on_the_healpix_blank(tmp_path):
    noisy = scene()[1].astype(float)
    noisy[0, :2] = -1.6375e30 * np.array([1 + 5e-6, 1 + 5e-4])
    np.save(tmp_path / "a.npy", noisy)
    in_the_file = read_picture(tmp_path / "a.npy").bad[0]
    np.testing.assert_array_equal(in_the_file, np.isnan(scs.Square().statistics(noisy)["values"]))
    assert in_the_file.sum() == 1
