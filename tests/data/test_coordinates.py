import io

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from scs_lightning import InputWarning
from scs_lightning.data import ImageDataModule

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 80, "CRVAL2": 30, "CRPIX1": 11, "CRPIX2": -4.5}
STEPS = {"CDELT1": -0.01, "CDELT2": 0.02}
MATRIX = {"CD1_1": -0.01, "CD1_2": 0.004, "CD2_1": 0.003, "CD2_2": 0.02}
SIP = {
    "CTYPE1": "RA---TAN-SIP",
    "CTYPE2": "DEC--TAN-SIP",
    "A_ORDER": 2,
    "B_ORDER": 2,
    "A_0_2": 1e-3,
    "B_1_1": 2e-3,
}
SYSTEMS = {
    "steps": SKY | STEPS,
    "angle": SKY | STEPS | {"CROTA2": 25.0},
    "pc": SKY | STEPS | {"PC1_1": 0.8, "PC1_2": 0.6, "PC2_1": -0.6, "PC2_2": 0.8},
    "pc alone": SKY | {key.replace("CD", "PC"): value for key, value in MATRIX.items()},
    "cd": SKY | MATRIX,
    "sip": SKY | MATRIX | SIP,
    "alternate": SKY | STEPS | {f"{key}A": value for key, value in (SKY | MATRIX).items()},
}


def written(tmp_path, cards, **options):
    """A cube whose two planes hold each pixel's own column and row, after the protocol."""
    rows, columns = np.indices((60, 95), float)
    fits.writeto(tmp_path / "a.fits", np.stack([columns, rows]), fits.Header(cards))
    (sample,) = ImageDataModule(str(tmp_path / "a.fits"), **options).predict_dataloader()
    return fits.open(io.BytesIO(sample.encode(sample.image)))[0]


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("options", [{"crop": 31}, {"resize": 77, "crop": 40}])
def test_pixels_keep_their_place_on_the_sky(tmp_path, system, options):
    hdu, key = written(tmp_path, SYSTEMS[system], **options), "A" if system == "alternate" else " "
    rows, columns = np.indices(hdu.shape[1:])
    before = WCS(fits.Header(SYSTEMS[system]), key=key).all_pix2world(*hdu.data, 0)
    after = WCS(hdu.header, key=key, naxis=2).all_pix2world(columns, rows, 0)
    np.testing.assert_allclose(after, before, rtol=0, atol=1e-9)


def test_lookup_distortion_is_dropped_aloud(tmp_path):
    with pytest.warns(InputWarning, match="world coordinates"):
        hdu = written(tmp_path, SKY | MATRIX | {"CPDIS1": "Lookup"}, crop=20)
    assert not {"CRPIX1", "CD1_1", "CPDIS1"} & set(hdu.header)
