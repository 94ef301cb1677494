"""WAV beside libsndfile, miniSEED beside ObsPy, and both through `scs fit`."""

import sys

import numpy as np
import obspy
import pytest
import soundfile
from batch.jobs import fit, identities, read_rows, save_image
from synthetic.fields import pulses, rumble

import scs_lightning as scs
from scs_lightning.formats import encode, read_picture

SIGMA = ["--model.noise.sigma", "50"]


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trace(channel, start, length, dtype=np.int32, rate=20.0):
    header = {"network": "XX", "station": "A", "channel": channel, "sampling_rate": rate, "starttime": start}
    return obspy.Trace((100 * rumble(length, length)).astype(dtype), header)


@pytest.mark.parametrize("container", ["WAV", "WAVEX"])
@pytest.mark.parametrize(
    ("kind", "unit"),
    [("PCM_U8", 2**7), ("PCM_16", 2**15), ("PCM_24", 2**23), ("PCM_32", 2**31), ("FLOAT", 1), ("DOUBLE", 1)],
)
def test_wav_is_read_and_written_in_its_own_type(tmp_path, container, kind, unit):
    with soundfile.SoundFile("a.wav", "w", 360, 3, kind, format=container) as file:
        file.title = "kept"
        file.write(np.random.default_rng(0).uniform(-0.9, 0.9, (101, 3)))
    picture, expected = read_picture("a.wav"), soundfile.read("a.wav")[0]
    np.testing.assert_array_equal(picture.pixels[:, 0].T, expected * unit)
    assert encode(picture.floats(), picture) == (tmp_path / "a.wav").read_bytes()
    (tmp_path / "b.wav").write_bytes(encode(-2 * picture.floats(), picture))
    limit = np.inf if unit == 1 else 1
    np.testing.assert_allclose(soundfile.read("b.wav")[0], (-2 * expected).clip(-limit, limit), atol=0.01)


def test_a_compressed_or_cut_wav_is_refused(tmp_path):
    soundfile.write("law.wav", np.zeros(100), 8000, "ULAW")
    soundfile.write("cut.wav", np.zeros(100), 8000)
    (tmp_path / "cut.wav").write_bytes((tmp_path / "cut.wav").read_bytes()[:-20])
    for name, words in (("law.wav", "plain PCM"), ("cut.wav", "truncated")):
        with pytest.raises(scs.InputError, match=words):
            read_picture(name)


@pytest.mark.parametrize(
    ("encoding", "dtype"), [("STEIM2", np.int32), ("INT16", np.int16), ("FLOAT32", np.float32)]
)
def test_miniseed_keeps_its_segments_and_headers(tmp_path, encoding, dtype):
    traces = [trace("BHE", 1, 300, dtype), trace("BHZ", 0, 200, dtype), trace("BHZ", 15, 101, dtype)]
    obspy.Stream(traces).write("a.mseed", encoding=encoding, reclen=256)
    picture = read_picture("a.mseed")
    assert [np.flatnonzero(np.diff(~row[0], prepend=False)).tolist() for row in picture.bad] == [
        [20, 320],
        [0, 200, 300],
    ]
    (tmp_path / "b.mseed").write_bytes(encode(picture.floats() + 3, picture))
    for old, new in zip(obspy.read("a.mseed"), obspy.read("b.mseed"), strict=True):
        np.testing.assert_array_equal(new.data, old.data + 3)
        assert (new.id, new.stats.starttime, new.stats.delta) == (old.id, old.stats.starttime, 0.05)
        assert (new.stats.mseed.encoding, new.stats.mseed.record_length) == (encoding, 256)


def test_miniseed_says_what_it_needs(tmp_path, monkeypatch):
    obspy.Stream([trace("BHZ", 0, 2000), trace("LHZ", 0, 100, rate=1)]).write("two.mseed", reclen=256)
    obspy.Stream([trace("BHZ", 0, 200), trace("BHZ", 5, 201)]).write("overlap.mseed")
    (tmp_path / "cut.mseed").write_bytes((tmp_path / "two.mseed").read_bytes()[:900])
    assert read_picture("two.mseed", "XX.A..LH").frame == "1 Hz"
    for name, words in (("two", "--data.select"), ("overlap", "Merge them"), ("cut", "truncated")):
        with pytest.raises(scs.InputError, match=words):
            read_picture(f"{name}.mseed")
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(scs.InputError, match="pip install obspy"):
        read_picture("two.mseed")


@pytest.mark.slow
def test_a_folder_of_all_kinds_gets_its_residuals_and_is_resumed(tmp_path):
    save_image(tmp_path / "in/flat.png")
    soundfile.write("in/a.wav", np.int16(200 * pulses(500) + 50 * rumble(500)), 20)
    obspy.Stream([trace("BHE", 1, 300), trace("BHZ", 0, 200)]).write("in/b.mseed")
    assert fit("in", "run", "--residual", noise=SIGMA) == 0
    given, denoised, residual = (
        soundfile.read(f"{each}/a.wav", dtype="int16")[0] for each in ("in", "run/denoised", "run/residual")
    )
    np.testing.assert_allclose(residual, given - denoised, atol=1)
    assert [len(each) for each in obspy.read("run/residual/b.mseed")] == [300, 200]
    assert np.load("run/residual/flat.png.npy").min() < 0
    assert "500 samples" in (tmp_path / "run/report.html").read_text(encoding="utf-8")
    before = identities(tmp_path / "run")
    assert fit("in", "run", "--residual", "true", noise=SIGMA) == 0
    assert identities(tmp_path / "run") == before


@pytest.mark.slow
def test_arrays_need_the_option_and_a_bank_the_same_rate(tmp_path, capsys):
    np.savez("a.npz", rate=20.0, series=np.stack([pulses(400), pulses(400, 1)], 1))
    np.save("b.npy", pulses(400))
    np.save("windows.npy", rumble(8000).reshape(20, 400))
    soundfile.write("y.wav", rumble(400) / 9, 20)
    soundfile.write("quiet.wav", rumble(4000) / 9, 50)
    bank = ["--model.noise", "NoiseBank", "--model.noise.samples"]
    assert fit("b.npy", "run") == 2
    assert "--data.geometry" in capsys.readouterr().err
    assert fit("y.wav", "run", noise=[*bank, "quiet.wav"]) == 2
    assert "50 Hz, but the input has 20 Hz" in capsys.readouterr().err
    assert (
        fit("a.npz", "run", "--data.geometry", "line", "--baseline", "bm3d", noise=[*bank, "windows.npy"])
        == 0
    )
    assert np.load("run/signal/a.npz")["series"].shape == (400, 2)
    assert "BM3D takes flat images only" in read_rows(tmp_path / "run")["a.npz"]["message"]
