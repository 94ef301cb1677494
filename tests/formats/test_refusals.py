import io
import struct
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from scs_lightning import InputError, formats
from scs_lightning.errors import limits

VALUES = np.random.default_rng(0).integers(256, size=(96, 96), dtype=np.uint8)
SUFFIXES = ["png", "jpg", "bmp", "webp", "tif", "npy", "npz", "fits", "fits.gz", "fz"]


def save(path):
    if path.suffix in (".npy", ".npz"):
        (np.save if path.suffix == ".npy" else np.savez)(path, VALUES)
    elif path.suffix in (".fits", ".gz", ".fz"):
        (fits.CompImageHDU if path.suffix == ".fz" else fits.PrimaryHDU)(VALUES).writeto(path)
    else:
        Image.fromarray(VALUES).save(path)
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("fraction", [0, 0.005, 0.1, 0.5, 0.8])
def test_truncated_file(tmp_path, suffix, fraction, capfd):
    path = save(tmp_path / f"cut.{suffix}")
    data = path.read_bytes()
    path.write_bytes(data[: int(len(data) * fraction)])
    with pytest.raises(InputError, match=rf"cut\.{suffix} .*({'truncated' if fraction else 'empty'})"):
        formats.read_picture(path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_format_is_found_whatever_the_name(tmp_path, suffix):
    path = save(tmp_path / f"a.{suffix}")
    assert formats.is_image_name(path.name.upper())
    expected = formats.read_picture(path).pixels
    np.testing.assert_array_equal(formats.read_picture(path.rename(tmp_path / "b.dat")).pixels, expected)


def test_what_is_no_image(tmp_path):
    (tmp_path / "page.jpg").write_text("<html>404</html>")
    for name, reason in (("page.jpg", "not an image"), ("absent.png", "No such file"), ("", "directory")):
        with pytest.raises(InputError, match=reason):
            formats.read_picture(tmp_path / name)
    assert not any(map(formats.is_image_name, ["labels.txt", "a.tar.gz", "png"]))


def header_of_huge(kind):
    """A 20,000 × 30,000 image with next to no pixels behind its header."""
    file = io.BytesIO()
    if kind == "npy":
        header = {"descr": "<f4", "fortran_order": False, "shape": (20_000, 30_000)}
        np.lib.format.write_array_header_1_0(file, header)
        return file.getvalue()
    if kind == "fits":
        cards = {"SIMPLE": True, "BITPIX": 16, "NAXIS": 2, "NAXIS1": 30_000, "NAXIS2": 20_000}
        return fits.Header(cards).tostring().encode()
    Image.fromarray(VALUES).save(file, kind)
    if kind == "tiff":
        file.seek(0)
        tags = tifffile.TiffFile(file).pages[0].tags
        for name, value in (("ImageWidth", 30_000), ("ImageLength", 20_000), ("RowsPerStrip", 20_000)):
            tags[name].overwrite(value)
        return file.getvalue()
    layout, height_first = {"png": (">II", False), "bmp": ("<II", False), "jpeg": (">HH", True)}[kind]
    size = (20_000, 30_000) if height_first else (30_000, 20_000)
    return file.getvalue().replace(struct.pack(layout, 96, 96), struct.pack(layout, *size), 1)


@pytest.mark.parametrize("kind", ["png", "jpeg", "bmp", "tiff", "npy", "fits"])
def test_huge_image_is_refused_from_its_header(tmp_path, kind):
    guard = Image.MAX_IMAGE_PIXELS
    (tmp_path / "huge").write_bytes(header_of_huge(kind))
    assert formats.probe(tmp_path / "huge") == (1, 20_000, 30_000)
    with pytest.raises(InputError, match=r"huge is 20000×30000 pixels \(600.0 megapixels\).* 64 megapixels"):
        formats.read_picture(tmp_path / "huge")
    assert guard == Image.MAX_IMAGE_PIXELS


def test_memory_limit_in_megapixels(monkeypatch):
    per_pixel = limits.BYTES_PER_PIXEL + 3 * limits.BYTES_PER_CHANNEL_PIXEL
    monkeypatch.setattr(limits, "memory_bytes", lambda: limits.BASE_BYTES + 2_000_000 * per_pixel)
    limits.check_size((3, 1000, 2000))
    with pytest.raises(
        InputError, match=r"sky is 1500×2000 pixels \(3.0 megapixels\).*limit is 2 megapixels"
    ):
        limits.check_size((3, 1500, 2000), "sky")


@pytest.mark.parametrize(
    ("groups", "file"),
    [("0::/job/step", "job/memory.max"), ("3:cpu:/\n2:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_control_group_lowers_the_memory(tmp_path, monkeypatch, groups, file):
    (tmp_path / "own").write_text(groups)
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("12345\n")
    monkeypatch.setattr(limits, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
    assert limits.memory_bytes() == 12345


def test_import_is_light():
    code = "import sys, scs_lightning.formats; print({'torch', 'astropy', 'tifffile'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
