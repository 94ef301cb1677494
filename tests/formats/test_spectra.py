"""Tables of spectra and of covariances, as other programs write them."""

import warnings

import healpy
import numpy as np
import pytest
from astropy.io import fits

from scs_lightning import InputError, InputWarning
from scs_lightning.formats.covariances import read_covariances
from scs_lightning.formats.spectra import read_spectrum_table

ELL = np.arange(24)
C = {"TT": 9 / (ELL + 1.0), "EE": 1 / (ELL + 2.0), "BB": 0.01 + 0 * ELL, "TE": np.cos(ELL) / (ELL + 2)}
C = {name: each * (ELL >= 2) for name, each in C.items()}
D = {name: each * ELL * (ELL + 1) / (2 * np.pi) for name, each in C.items()}
CLASS = "# dimensionless total [l(l+1)/2pi] C_l's\n# for l=2 to 23\n#\n# 1:l 2:TT 3:EE 4:TE 5:BB"


def write(path, header, spectra, order, first, **options):
    columns = [ELL, *(spectra.get(name, ELL) for name in order.split())]
    np.savetxt(path, np.transpose(columns)[first:], header=header, comments="", **options)
    return path


@pytest.mark.parametrize(
    ("header", "spectra", "order", "first", "warning"),
    [
        ("", D, "TT EE BB TE", 2, "taken as TT, EE, BB, TE and its values are taken as D_ℓ"),
        ("", C, "TT EE BB TE", 0, "taken as C_ℓ, and not as D_ℓ"),
        ("", D, "TT EE TE", 2, "taken as TT, EE, TE and"),
        ("", C, "TT EE BB", 1, "taken as TT, EE, BB and"),
        ("#    L    TT   EE   BB   TE", D, "TT EE BB TE", 2, "its values are taken as D_ℓ"),
        ("# L TT TE EE BB PP", D, "TT TE EE BB PP", 2, "taken as D_ℓ"),
        ("# L TT EE BB TE PP PT PE", D, "TT EE BB TE PP PT PE", 0, "taken as D_ℓ"),
        ("# C_l, not D_l\n# l EE BB", C, "EE BB", 0, "taken as C_ℓ"),
        (CLASS, D, "TT EE TE BB", 2, None),
        ("# C_l in uK^2\n# ell EE BB", C, "EE BB", 2, None),
        ("ell Dl_EE Dl_BB", D, "EE BB", 0, None),
        ("# l ClTT ClEE", C, "TT EE", 2, None),
    ],
)
def test_a_text_table_gives_c_ell_and_says_what_it_guessed(header, spectra, order, first, warning, tmp_path):
    path = write(tmp_path / "table.dat", header, spectra, order, first)
    with pytest.warns(InputWarning, match=warning) if warning else warnings.catch_warnings(action="error"):
        table = read_spectrum_table(path)
    assert set(table.spectra) == set(order.split()) & set(C)
    for name, values in table.spectra.items():
        np.testing.assert_allclose(values, C[name])


def test_a_table_saved_by_a_spreadsheet(tmp_path):
    options = {"delimiter": ",", "newline": "\r\n", "encoding": "utf-8-sig"}
    table = read_spectrum_table(write(tmp_path / "a.csv", "ell,D_l BB,D_l EE", D, "BB EE", 2, **options))
    np.testing.assert_allclose(table.spectra["EE"], C["EE"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table of spectra"),
        ("1\n2\n3\n", "no table of spectra"),
        ("2 1 1\n3 1\n", "line 2 is not a row of 3 numbers"),
        ("30 1\n60 2\n", "neither every ℓ"),
        ("2 9 -1 2 1\n3 9 1 2 1\n", "Name every column"),
    ],
)
def test_other_text_is_refused(text, message, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_spectrum_table(tmp_path / "a.txt")


def test_the_files_of_healpy(tmp_path):
    rows = [*C.values(), 0.1 * C["BB"], 0.2 * C["BB"]]
    healpy.write_cl(tmp_path / "six.fits.gz", rows)
    spectra = read_spectrum_table(tmp_path / "six.fits.gz").spectra
    np.testing.assert_allclose([spectra[name] for name in ("TT", "EE", "BB", "TE", "EB", "TB")], rows)
    healpy.write_cl(tmp_path / "one.fits", C["TT"])
    assert list(read_spectrum_table(tmp_path / "one.fits").spectra) == [""]
    healpy.write_map(tmp_path / "map.fits", np.ones(48), column_names=["TEMPERATURE"])
    assert read_spectrum_table(tmp_path / "map.fits") is None


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("HITS II_COV IQ_COV IU_COV QQ_COV QU_COV UU_COV", [[1, 2, 3], [2, 4, 5], [3, 5, 6]]),
        ("UU QQ QU", [[1, 2], [2, 0]]),
        ("QQ_COV II_COV UU_COV", np.diag([1, 0, 2])),
    ],
)
def test_a_covariances_columns_are_found_by_name(names, expected, tmp_path):
    ramp = np.arange(48.0)
    maps = [n * ramp for n in range(len(names.split()))]
    healpy.write_map(tmp_path / "a.fits", maps, nest=True, column_names=names.split())
    values, order = read_covariances(f"{tmp_path / 'a.fits'}[COV]")
    np.testing.assert_array_equal(values, np.multiply.outer(expected, ramp))
    assert order == "sphere-nested"


def test_a_covariance_as_an_extension_and_with_a_column_missing(tmp_path):
    maps = np.random.default_rng(0).random((2, 2, 5, 6))
    fits.HDUList([fits.PrimaryHDU(maps[0]), fits.ImageHDU(maps, name="COV")]).writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(read_covariances(f"{tmp_path / 'a.fits'}[COV]")[0], maps)
    healpy.write_map(tmp_path / "b.fits", np.ones((4, 48)), column_names=["II", "QQ", "QU", "UU"])
    with pytest.raises(InputError, match="lacks the covariance's IQ, IU"):
        read_covariances(tmp_path / "b.fits")
