"""Cubes, stacks and films through `scs fit`, read back by their own libraries."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from batch.jobs import field, fit, read_rows
from PIL import Image, ImageSequence
from scenes import rms

pytestmark = pytest.mark.slow

NOISE = ["--model.noise.sigma", "20"]
ALL = ["--data.select", "all"]


def planes(*shape):
    count = int(np.prod(shape[:-2]))
    clean = np.stack([field(seed, shape[-2:]) for seed in range(count)]).reshape(shape)
    return clean, clean + 20 * np.random.default_rng(99).standard_normal(shape)


def assert_each_plane_is_better(result, clean, noisy):
    assert result.shape == clean.shape
    for ours, truth, before in zip(
        *(each.reshape(-1, *clean.shape[-2:]) for each in (result, clean, noisy)), strict=True
    ):
        assert rms(ours - truth) < 0.9 * rms(before - truth)


@pytest.mark.parametrize("options", [[], ALL])
def test_a_blank_plane_passes_through(tmp_path, options):
    clean, noisy = planes(5, 32, 32)
    noisy[[0, 3]] = np.nan
    fits.writeto(tmp_path / "a.fits", noisy)
    np.save(tmp_path / "clean.npy", clean)
    assert (
        fit(
            tmp_path / "a.fits",
            tmp_path / "run",
            "--data.reference",
            tmp_path / "clean.npy",
            *options,
            noise=NOISE,
        )
        == 0
    )
    signal, live = fits.getdata(tmp_path / "run/signal/a.fits"), [1, 2, 4]
    assert np.isnan(signal[[0, 3]]).all()
    assert_each_plane_is_better(signal[live], clean[live], noisy[live])
    power = np.load(tmp_path / "run/statistics/a.fits.npz")["S11"]
    assert np.isfinite(power).all((1, 2)).tolist() == [False, True, True, False, True]
    row = read_rows(tmp_path / "run")["a.fits"]
    assert float(row["sigma"]) == 20
    assert float(row["psnr_noisy"]) == pytest.approx(20 * np.log10(np.ptp(clean[live]) / 20), abs=1.5)
    assert "<article>" in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(
    ("shape", "is_plain"), [((7, 32, 40), True), ((17, 32, 40), False), ((20, 16, 16), False)]
)
def test_bands_on_the_last_axis_are_read_so_or_asked_about(tmp_path, capsys, shape, is_plain):
    clean, noisy = planes(*shape)
    np.save(tmp_path / "a.npy", np.moveaxis(noisy, 0, 2))
    if not is_plain:
        assert fit(tmp_path / "a.npy", tmp_path / "run", noise=NOISE) == 2
        assert "--data.channel_axis 2" in capsys.readouterr().err
    assert (
        fit(
            tmp_path / "a.npy",
            tmp_path / "run",
            *([] if is_plain else ["--data.channel_axis", "-1"]),
            noise=NOISE,
        )
        == 0
    )
    assert rms(np.moveaxis(np.load(tmp_path / "run/signal/a.npy"), 2, 0) - clean) < 0.9 * 20


STACKS = [("CYX", (2,), []), ("ZYX", (3,), ALL), ("TZCYX", (2, 3, 2), ALL)]


@pytest.mark.parametrize(("axes", "lengths", "options"), STACKS)
def test_imagej_keeps_its_axes_and_calibration(tmp_path, axes, lengths, options):
    clean, noisy = (100 + each for each in planes(*lengths, 32, 40))
    fields = {"unit": "um", "spacing": 0.5, "finterval": 2.5}
    tifffile.imwrite(
        tmp_path / "a.tif",
        noisy.astype("u2"),
        imagej=True,
        resolution=(6.25, 4),
        metadata={"axes": axes, **fields},
    )
    assert fit(tmp_path / "a.tif", tmp_path / "run", *options, noise=NOISE) == 0
    with tifffile.TiffFile(tmp_path / "run/denoised/a.tif") as tiff:
        assert (tiff.series[0].axes, tiff.pages[0].resolution) == (axes, (6.25, 4))
        assert fields.items() <= tiff.imagej_metadata.items()
        assert_each_plane_is_better(tiff.asarray(), clean, noisy)


@pytest.mark.parametrize(
    ("axes", "lengths", "options"), [*STACKS, ("ZYX", (3,), ["--data.select", "1", "--data.resize", "16"])]
)
def test_ome_keeps_its_axes_and_pixel_size(tmp_path, axes, lengths, options):
    noisy = planes(*lengths, 32, 40)[1].astype("f4")
    fields = {"PhysicalSizeX": 0.16, "PhysicalSizeY": 0.2, "PhysicalSizeXUnit": "nm", "PhysicalSizeZ": 0.5}
    names = {"Channel": {"Name": ["DAPI", "<GFP> & co"]}} if "C" in axes else {}
    tifffile.imwrite(
        tmp_path / "a.ome.tif", noisy, photometric="minisblack", metadata={"axes": axes, **fields, **names}
    )
    assert fit(tmp_path / "a.ome.tif", tmp_path / "run", *options, noise=NOISE) == 0
    with tifffile.TiffFile(tmp_path / "run/signal/a.ome.tif") as tiff:
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
        if "--data.resize" in options:
            assert (tiff.series[0].shape, pixels["PhysicalSizeX"]) == ((16, 20), 0.32)
            return
        assert (tiff.series[0].axes, tiff.series[0].shape) == (axes, noisy.shape)
        assert fields.items() <= pixels.items()
        assert not names or [channel["Name"] for channel in pixels["Channel"]] == names["Channel"]["Name"]


def test_a_plain_stack_is_refused_with_the_option_and_keeps_its_resolution(tmp_path, capsys):
    clean, noisy = planes(5, 32, 32)
    tifffile.imwrite(
        tmp_path / "a.tif", noisy, resolution=(300, 300), resolutionunit="CENTIMETER", metadata=None
    )
    assert fit(tmp_path / "a.tif", tmp_path / "run", noise=NOISE) == 2
    assert "--data.select all" in capsys.readouterr().err
    assert fit(tmp_path / "a.tif", tmp_path / "run", *ALL, noise=NOISE) == 0
    with tifffile.TiffFile(tmp_path / "run/signal/a.tif") as tiff:
        assert (tiff.pages[0].resolution, tiff.pages[0].resolutionunit.name) == ((300, 300), "CENTIMETER")
        assert_each_plane_is_better(tiff.asarray(), clean, noisy)


def test_a_cube_of_four_axes(tmp_path):
    clean, noisy = planes(2, 1, 3, 32, 24)
    fits.writeto(tmp_path / "a.fits", noisy, fits.Header({"CTYPE3": "FREQ"}))
    assert fit(tmp_path / "a.fits", tmp_path / "run", *ALL, noise=NOISE) == 0
    signal, header = fits.getdata(tmp_path / "run/signal/a.fits", header=True)
    assert header["CTYPE3"] == "FREQ"
    assert_each_plane_is_better(signal, clean, noisy)


@pytest.mark.parametrize("name", ["a.png", "a.webp"])
def test_a_film_keeps_its_frames_and_their_times(tmp_path, name):
    clean, noisy = planes(2, 3, 32, 32)
    first, second = (Image.fromarray(np.moveaxis(frame, 0, 2).clip(0, 255).astype("u1")) for frame in noisy)
    first.save(tmp_path / name, save_all=True, append_images=[second], duration=[40, 70], lossless=True)
    assert fit(tmp_path / name, tmp_path / "run", *ALL, noise=NOISE) == 0
    with Image.open(tmp_path / "run/signal" / name) as film:
        frames = [
            (np.asarray(frame.convert("RGB")), frame.info["duration"])
            for frame in ImageSequence.Iterator(film)
        ]
    assert [duration for _, duration in frames] == [40, 70]
    assert_each_plane_is_better(np.moveaxis([pixels for pixels, _ in frames], 3, 1), clean, noisy)
