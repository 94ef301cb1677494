"""NIfTI, MRC and FLAC, each beside its own library's reader."""

import sys
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import soundfile
import tifffile

from scs_lightning import InputError
from scs_lightning.data import ImageDataModule
from scs_lightning.formats import encode, read_picture

VOLUME = np.random.default_rng(0).integers(-100, 100, (3, 32, 48))
AFFINE = np.array([[0, -2, 0, 5], [1.5, 0, 0, -7], [0, 0, 4, 9], [0, 0, 0, 1]])


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rewritten(name, change=lambda values: values, **options):
    data = ImageDataModule(name, **options)
    sample = data.load(data.scan().entries[0])
    assert sample.output_name == name
    Path(f"new-{name}").write_bytes(sample.encode(change(sample.image)))
    return f"new-{name}"


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(("name", "dtype"), [("a.nii", ">i2"), ("a.nii.gz", "<i2"), ("a.nii", "<f4")])
def test_nifti_keeps_its_header_and_scaling(kind, name, dtype):
    image = kind(VOLUME.T / 7 + 50, AFFINE, kind.header_class(endianness=dtype[0]), dtype=dtype)
    image.header["descrip"] = b"a phantom"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"scanned twice"))
    nibabel.save(image, name)
    old = nibabel.load(name)
    np.testing.assert_allclose(read_picture(name).pixels, old.get_fdata().T, rtol=1e-6)
    new = nibabel.load(rewritten(name, lambda values: values / 2 + 25))
    np.testing.assert_allclose(new.get_fdata(), old.get_fdata() / 2 + 25, atol=1e-3)
    assert new.header.binaryblock == old.header.binaryblock
    assert new.header.extensions[0].get_content() == b"scanned twice"


def test_a_voxel_keeps_its_place_through_a_resize_and_a_crop():
    _, rows, columns = np.indices(VOLUME.shape)
    ramp = (columns + 100 * rows).astype("f4")
    nibabel.save(nibabel.Nifti1Image(ramp.T, AFFINE), "a.nii")
    new = nibabel.load(rewritten("a.nii", resize=16, crop=12))
    column, row, *_ = np.linalg.solve(AFFINE, new.affine @ [3, 5, 0, 1])
    assert new.shape == (12, 12, 3)
    assert new.get_fdata()[3, 5, 0] == pytest.approx(column + 100 * row)
    mrcfile.write("a.mrc", ramp, voxel_size=1.5)
    with mrcfile.open(rewritten("a.mrc", resize=16, crop=12)) as file:
        size, origin = file.voxel_size, file.header.origin
        assert file.data[0, 5, 3] == pytest.approx(
            (origin.x + 3 * size.x + 100 * (origin.y + 5 * size.y)) / 1.5
        )


@pytest.mark.parametrize(
    ("name", "dtype"), [("a.mrc", "i1"), ("a.mrcs", "f4"), ("a.map.gz", "i2"), ("a.st", "i2")]
)
def test_mrc_keeps_both_headers(name, dtype):
    with mrcfile.new(name, VOLUME.astype(dtype), "gzip" if name.endswith("gz") else None) as file:
        file.voxel_size, file.header.exttyp = 1.5, b"SERI"
        file.set_extended_header(np.frombuffer(b"tilt angles.", "V1"))
    np.testing.assert_array_equal(read_picture(name).pixels, VOLUME)
    with mrcfile.open(new := rewritten(name, np.negative)) as file:
        np.testing.assert_array_equal(file.data, -VOLUME)
        assert (file.data.dtype, file.voxel_size.x) == (dtype, 1.5)
        assert file.extended_header.tobytes() == b"tilt angles."
    assert mrcfile.validate(new)


@pytest.mark.parametrize(("subtype", "bits"), [("PCM_S8", 8), ("PCM_16", 16), ("PCM_24", 24)])
def test_flac_keeps_its_rate_depth_and_tags(subtype, bits):
    samples = VOLUME.reshape(3, -1).T.astype(np.int32)
    with soundfile.SoundFile("a.flac", "w", 8000, 3, subtype) as file:
        file.title = "Wind"
        file.write(samples << (32 - bits))
    np.testing.assert_array_equal(read_picture("a.flac").pixels[:, 0], samples.T)
    with soundfile.SoundFile(rewritten("a.flac", lambda values: values * 2.0 ** (bits - 7))) as file:
        assert (file.title, file.samplerate, file.subtype) == ("Wind", 8000, subtype)
        np.testing.assert_allclose(file.read(), (samples / 64).clip(-1, 1), atol=2.0 ** (1 - bits))


@pytest.mark.parametrize("name", ["a.nii", "a.mrc", "a.flac"])
def test_a_cut_file_and_a_missing_library_are_named(name, monkeypatch):
    nibabel.save(nibabel.Nifti1Image(VOLUME.astype("i2"), AFFINE), "a.nii")
    mrcfile.write("a.mrc", VOLUME.astype("i2"))
    soundfile.write("a.flac", VOLUME.ravel() / 100, 8000)
    Path(name).write_bytes(Path(name).read_bytes()[:-900])
    with pytest.raises(InputError, match="truncated or damaged"):
        read_picture(name)
    for module in ("nibabel", "mrcfile.mrcinterpreter", "soundfile"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install (nibabel|mrcfile|soundfile)`"):
        read_picture(name)


def test_the_pages_of_a_stack_may_be_channels():
    tifffile.imwrite("a.tif", VOLUME.astype("i2"), photometric="minisblack")
    with pytest.raises(InputError, match=r"--data\.channel_axis 0"):
        read_picture("a.tif")
    picture = read_picture("a.tif", channel_axis=0)
    np.testing.assert_array_equal(picture.pixels, VOLUME)
    np.testing.assert_array_equal(tifffile.imread(rewritten("a.tif", np.negative, channel_axis=0)), -VOLUME)
    Path("one.tif").write_bytes(encode(VOLUME[:1], picture))
    np.testing.assert_array_equal(tifffile.imread("one.tif"), VOLUME[0])
