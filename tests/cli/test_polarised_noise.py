"""Spectra of T, E and B, and a covariance at each pixel, through `scs fit`."""

import healpy
import numpy as np
import pytest
import yaml
from batch.jobs import fit, identities, read_rows
from synthetic.fields import polarised_sky, sky

from scs_lightning.__main__ import main

pytestmark = pytest.mark.slow

ELL = np.arange(24)
SPECTRA = np.outer([9, 1, 0.01, 2], 1e-3 * (ELL >= 2))


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.random.seed(0)
    healpy.write_map("sky.fits", np.stack([sky(8), *polarised_sky(8)]) + healpy.synfast(SPECTRA, 8, new=True))
    healpy.write_cl("cl.fits", SPECTRA)
    np.savetxt("camb.dat", np.transpose([ELL, *SPECTRA * ELL * (ELL + 1) / (2 * np.pi)])[2:])


def test_healpys_file_cambs_table_and_a_dict_are_one_noise(tmp_path, capsys, monkeypatch):
    spectra = {"TT": "cl.fits", "EE": "cl.fits", "BB": SPECTRA[2].tolist(), "TE": "cl.fits"}
    config = yaml.safe_dump({"model": {"noise": {"init_args": {"spectrum": spectra}}}})
    assert fit("sky.fits", "healpy", noise=["--model.noise.spectrum", "cl.fits"]) == 0
    assert fit("sky.fits", "dict", noise=["--config", config]) == 0
    assert "D_ℓ" not in capsys.readouterr().err
    assert fit("sky.fits", "camb", noise=["--model.noise.spectrum", "camb.dat"]) == 0
    assert capsys.readouterr().err.count("taken as D_ℓ") == 1
    first, *others = (healpy.read_map(f"{run}/signal/sky.fits", None) for run in ("healpy", "dict", "camb"))
    np.testing.assert_allclose(others, [first] * 2, atol=1e-3)
    assert "of given spectra TT EE BB TE" in read_rows(tmp_path / "camb")["sky.fits"]["noise"]

    before = identities(tmp_path / "dict")
    monkeypatch.chdir(tmp_path / "camb")
    assert main(["fit", "--config", "../dict/config.yaml"]) == 0
    assert identities(tmp_path / "dict") == before


def test_a_covariance_in_either_order_is_the_same(tmp_path):
    level = np.linspace(0.01, 0.1, 768)
    columns, names = np.outer([2, 0.1, 0, 1, 0.5, 3], level), ["II", "IQ", "IU", "QQ", "QU", "UU"]
    healpy.write_map("ring.fits", columns, column_names=names)
    healpy.write_map("nested.fits", healpy.reorder(columns, r2n=True), nest=True, column_names=names)
    for name in ("ring", "nested"):
        assert fit("sky.fits", name, noise=["--model.noise.covariance", f"{name}.fits[COV]"]) == 0
    np.testing.assert_array_equal(
        *(healpy.read_map(f"{n}/signal/sky.fits", None) for n in ("ring", "nested"))
    )
    assert float(read_rows(tmp_path / "ring")["sky.fits"]["sigma"]) == pytest.approx(
        (2 * level.mean()) ** 0.5
    )
    assert f"{tmp_path / 'ring.fits'}[COV]" in (tmp_path / "ring/config.yaml").read_text()
