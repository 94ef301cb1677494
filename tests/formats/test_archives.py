"""Files laid out as archives, cameras and recorders lay theirs, with a second reader for each."""

import io
import struct
import tracemalloc
from pathlib import Path

import healpy as hp
import numpy as np
import obspy
import pytest
import soundfile
import tifffile
from astropy import units
from astropy.io import fits
from astropy.nddata import CCDData, NDData
from astropy.utils.masked import Masked
from batch.jobs import field, fit
from synthetic.fields import sky

import scs_lightning as scs
from scs_lightning import InputError, InputWarning
from scs_lightning.fields.arrays import as_planes
from scs_lightning.formats import encode, output_name, read_array, read_picture
from scs_lightning.formats.covariances import read_covariances
from scs_lightning.formats.folders import find_images
from scs_lightning.formats.reading import noise_map_hint

pytestmark = pytest.mark.filterwarnings("error::scs_lightning.InputWarning")

MAPS = np.stack([sky(8, seed) for seed in range(6)])
SOUND = (np.random.default_rng(0).standard_normal((501, 3)) * 3000).astype(np.int16)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(names, maps=MAPS, **cards):
    names = names.split()
    hp.write_map(
        "a.fits",
        maps[: len(names)],
        dtype=np.float32,
        column_names=names,
        extra_header=cards.items(),
        overwrite=True,
    )
    return "a.fits"


@pytest.mark.parametrize(
    ("names", "chosen", "is_stokes"),
    [
        ("SIGNAL NOISE", [0], False),
        ("HPXINDEX RA2000 DEC2000 GLON GLAT NHI", [5], False),
        ("Q_ML U_ML Q_RMS U_RMS", [0, 1], True),
        ("II_COV QQ_COV UU_COV", [0, 1, 2], False),
        ("II IQ IU QQ QU UU", [0, 3, 5], False),
        ("COLUMN_1 COLUMN_2", [0, 1], False),
    ],
)
def test_columns_are_chosen_by_their_names(names, chosen, is_stokes):
    picture = read_picture(table(names))
    np.testing.assert_array_equal(picture.pixels[:, 0], MAPS[chosen])
    assert picture.is_stokes == is_stokes


@pytest.mark.parametrize("names", ["TAU353 EBV TEMP", "GAL020 GAL040 GAL060", "Q_ML U_ML Q_MEAN U_MEAN"])
def test_unrelated_columns_are_asked_about(names):
    for read in (read_picture, read_array):
        with pytest.raises(InputError, match=f"{names.split()[1]} .*Choose one"):
            read(table(names))
    assert len(read_picture("a.fits", 0).pixels) == len(names.split())


def test_variances_beside_their_maps_have_a_name_and_draw_a_hint():
    table("I_STOKES Q_STOKES U_STOKES II_COV QQ_COV UU_COV")
    np.testing.assert_array_equal(read_array("a.fits[II_COV,QQ_COV,UU_COV]")[:, 0], MAPS[3:])
    assert "--model.noise.covariance 'a.fits[COV]'" in noise_map_hint("a.fits", None)


def test_the_iaus_u_is_turned_on_the_way_in_and_out():
    picture = read_picture(table("TEMPERATURE Q_POLARISATION U_POLARISATION U_RMS", POLCCONV="IAU"))
    np.testing.assert_array_equal(picture.pixels[:, 0], MAPS[:3] * [[1], [1], [-1]])
    np.testing.assert_array_equal(read_array("a.fits[U_RMS]")[0], MAPS[3])
    Path("b.fits").write_bytes(encode(2 * picture.floats(), picture))
    np.testing.assert_array_equal(hp.read_map("b.fits", (0, 1, 2)), 2 * MAPS[:3])
    matrix, _ = read_covariances(table("II IQ IU QQ QU UU", POLCCONV="IAU"))
    np.testing.assert_array_equal(matrix[np.triu_indices(3)], MAPS * np.array([1, 1, -1, 1, -1, 1])[:, None])


def test_scaled_integers_keep_their_gaps_and_do_not_wrap():
    raw = np.arange(768, dtype="i2")
    raw[0] = -32768
    hdu = fits.BinTableHDU.from_columns([fits.Column("T", "I", array=raw, null=-32768)])
    hdu.header.update(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=8, TSCAL1=0.01, TZERO1=5.0)
    hdu.writeto("a.fits")
    values = (picture := read_picture("a.fits")).floats()
    np.testing.assert_allclose(values[0, 0, :3], [np.nan, 5.01, 5.02])
    values[0, 0, 1:3] = np.nan, 400
    with pytest.warns(InputWarning, match="1 of T are clipped"):
        written = fits.open(io.BytesIO(encode(values, picture)))[1].data
    np.testing.assert_allclose(written["T"][:4], [-322.68, -322.68, 332.67, 5.03])


def test_a_sky_that_is_cut_with_zeros_is_masked_and_one_that_fades_to_zero_is_not():
    whole = sky(32)
    cut = abs(hp.pix2vec(32, np.arange(len(whole)))[0]) < 0.3
    for values in (whole, np.exp(whole / 2)):
        with pytest.warns(InputWarning, match="a cut through the sky"):
            np.testing.assert_array_equal(read_picture(table("T", [values * ~cut])).bad[0, 0], cut)
    noise = np.random.default_rng(0).standard_normal(len(whole))
    for values in (hp.smoothing(whole, 0.3).clip(0), (whole + noise).clip(0), np.round(noise)):
        assert read_picture(table("T", [values])).bad is None


def test_a_preview_is_never_the_image():
    frame = np.arange(48 * 64, dtype="u2").reshape(48, 64)
    for name, colours in (("a.tif", "minisblack"), ("a.dng", "cfa")):
        with tifffile.TiffWriter(name) as file:
            file.write(np.zeros((6, 8, 3), "u1"), photometric="rgb", subfiletype=1, subifds=1, metadata=None)
            file.write(frame, photometric=colours, metadata=None)
    np.testing.assert_array_equal(read_picture("a.tif").pixels[0], frame)
    with pytest.raises(InputError, match=r"raw file.*Develop it"):
        read_picture("a.dng")


@pytest.mark.parametrize("kind", ["PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize("options", [{"format": "RF64"}, {"endian": "BIG"}], ids=["RF64", "RIFX"])
def test_other_kinds_of_wav(kind, options):
    soundfile.write("a.wav", SOUND / 2**15, 8000, kind, **options)
    picture = read_picture("a.wav")
    np.testing.assert_allclose(
        picture.pixels[:, 0].T * (SOUND[0, 0] / picture.pixels[0, 0, 0]), SOUND, atol=1
    )
    halved = soundfile.read(io.BytesIO(encode(picture.floats() / 2, picture)))[0]
    np.testing.assert_allclose(halved, SOUND / 2**16, atol=2**-15)


@pytest.mark.parametrize(("whole", "samples"), [(8, 0), (0x7FFFF024, 0x7FFFF000)])
def test_a_streamed_wav_runs_to_its_end_and_a_click_is_data(whole, samples):
    sound = SOUND // 10
    sound[9] = -32768
    soundfile.write("a.wav", sound, 8000)
    content = bytearray(Path("a.wav").read_bytes())
    content[4:8], content[40:44] = struct.pack("<I", whole), struct.pack("<I", samples)
    Path("a.wav").write_bytes(content)
    np.testing.assert_array_equal(read_picture("a.wav").floats()[:, 0].T, sound)


def test_an_instrument_with_drifting_clocks_and_a_log():
    def trace(channel, data, rate):
        return obspy.Trace(data, {"network": "XX", "station": "A", "channel": channel, "sampling_rate": rate})

    rates = {"BHE": 20.0, "BHN": 20.00002, "BHZ": 19.99998}
    traces = [trace(name, SOUND[:, n].astype("i4"), rate) for n, (name, rate) in enumerate(rates.items())]
    obspy.Stream(traces).write("a.mseed", encoding="STEIM2")
    np.testing.assert_array_equal(read_picture("a.mseed").pixels[:, 0].T, SOUND)
    values = (picture := read_picture("a.mseed", "XX.A..BHZ")).floats()
    np.testing.assert_array_equal(values.ravel(), SOUND[:, 2])
    values[0, 0, 7] = 2**30
    np.testing.assert_array_equal(obspy.read(io.BytesIO(encode(values, picture)))[0].data, values.ravel())
    with open("a.mseed", "ab") as file:
        trace("LOG", np.frombuffer(b"started", "S1"), 0).write(file, format="MSEED")
    with pytest.warns(InputWarning, match=r"lack XX\.A\.\.LOG"):
        read_picture("a.mseed")


@pytest.mark.parametrize(
    "kind",
    [
        lambda x, mask: CCDData(x, mask=mask, unit="adu"),
        NDData,
        Masked,
        lambda x, mask: Masked(x * units.K, mask),
    ],
    ids=["CCDData", "NDData", "Masked", "MaskedQuantity"],
)
def test_astropys_masks_are_used(kind):
    values = np.arange(20.0).reshape(4, 5)
    mask = values % 7 == 0
    np.testing.assert_array_equal(as_planes(kind(values, mask=mask), "It")[0], np.where(mask, np.nan, values))


def test_a_cut_sky_with_a_table_for_each_stokes_parameter_is_one_image():
    listed, hdus = np.arange(100, 400), [fits.PrimaryHDU()]
    for name, values in zip(("TEMPERATURE", "Q_POLARISATION", "U_POLARISATION"), MAPS, strict=False):
        columns = [fits.Column("PIXEL", "J", array=listed), fits.Column("SIGNAL", "D", array=values[listed])]
        hdus.append(fits.BinTableHDU.from_columns(columns, name=name))
        hdus[-1].header.update(
            PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=8, INDXSCHM="EXPLICIT", POLCCONV="IAU"
        )
    fits.HDUList(hdus).writeto("cut.fits")
    picture = read_picture("cut.fits")
    assert picture.is_stokes
    np.testing.assert_array_equal(picture.pixels[:, 0, listed], MAPS[:3, listed] * [[1], [1], [-1]])
    with fits.open(io.BytesIO(encode(2 * picture.floats(), picture))) as written:
        np.testing.assert_array_equal([each.data["SIGNAL"] for each in written[1:]], 2 * MAPS[:3, listed])


def test_a_seismic_archive_is_listed_and_a_full_volume_is_read():
    names = ["XX.AAA..BHZ.D.2025.314", "a.ms", "b.seed"]
    trace = obspy.Trace(SOUND[:, 0].astype(np.int32), {"station": "AAA", "sampling_rate": 20})
    for name in (*names, "notes.2025.314"):
        trace.write(name, format="MSEED")
    assert find_images(Path()) == (names, 1)
    assert output_name(names[0], read_picture(names[0])) == names[0]
    volume = Path(obspy.__file__).parent / "io/mseed/tests/data/fullseed.mseed"
    with pytest.warns(InputWarning, match="lack the SEED volume's responses"):
        picture = read_picture(volume)
    for channel, trace in zip(picture.pixels, obspy.read(volume).sort(), strict=True):
        np.testing.assert_array_equal(channel[~np.isnan(channel)], trace.data)


def test_a_format_that_is_not_read_is_named():
    soundfile.write("a.aiff", SOUND, 8000)
    with pytest.raises(InputError, match=r"is AIFF, which is not read\. Save it as WAV"):
        read_picture("a.aiff")


@pytest.mark.parametrize(
    ("length", "geometry", "words"),
    [
        (12 * 4096**2, "sphere", "a sky of nside 4096.*Lower its nside"),
        (10**8, "line", "100,000,000 samples.*pieces"),
    ],
)
def test_a_huge_array_is_refused_in_its_own_words_before_it_is_copied(length, geometry, words):
    separate = scs.separate
    tracemalloc.start()
    with pytest.raises(InputError, match=words):
        separate(np.broadcast_to(np.float32(1), length), geometry=geometry)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


@pytest.mark.slow
def test_a_fits_result_says_what_was_done():
    fits.writeto("flat.fits", field(0))
    for name, extension in (("flat.fits", 0), (table("T", 50 * MAPS), 1)):
        assert fit(name, f"run-{extension}") == 0
        history = str(fits.getheader(f"run-{extension}/signal/{name}", extension)["HISTORY"])
        assert history == f"scs-lightning {scs.__version__}: signal, of a run with Vanilla"
