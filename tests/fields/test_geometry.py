"""The layers above a geometry do not ask which one they have."""

import numpy as np
import pytest
import torch
from scenes import every_method, run, scene

import scs_lightning as scs
from scs_lightning.fields.observation import Observation
from scs_lightning.fields.plane import PLANE, Plane
from scs_lightning.formats import read_picture


class Raster(Plane):
    """Rows of 48 pixels, which the user gives end to end."""

    axes = 1

    def arrange(self, array, name):
        return array.reshape(1, -1, 48)


@every_method
def test_another_geometry_goes_through_every_method(method, monkeypatch):
    clean, noisy = scene()
    hole = np.eye(48, dtype=bool)
    flat = run(noisy, method=method, mask=hole, reference=clean)
    on_a_plane = Observation.of
    monkeypatch.setattr(Observation, "of", lambda *given, **_: on_a_plane(*given[:3], Raster()))
    other = run(noisy.ravel(), method=method, mask=hole.ravel(), reference=clean.ravel())
    np.testing.assert_array_equal(other.signal, flat.signal.ravel())
    np.testing.assert_array_equal(other.statistics["S11"], flat.statistics["S11"])
    assert other.plot().axes[0].images[0].get_array().shape == (48, 48)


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
