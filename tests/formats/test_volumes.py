import gzip
import pickle

import nibabel as nib
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tiltec_sk._formats.pictures import read_picture
from tiltec_sk._formats.volumes import is_volume, load_image, read_volume
from tiltec_sk._spaces.volume import VolumeGrid
from tiltec_sk._utils.messages import TiltecWarning

DATA = np.arange(120, dtype=np.uint8).reshape(4, 5, 6)
AFFINE = nib.affines.from_matvec(np.diag([2.0, 1, 3]), [-3, -2, 7])
GREY = np.arange(12, dtype=np.uint8).reshape(3, 4) * 20


def nifti_bytes(data=DATA, **fields):
    raw = nib.Nifti1Image(data, AFFINE).to_bytes()
    header = nib.Nifti1Header(raw[:348])
    for name, value in fields.items():
        header[name] = value
    return header.binaryblock + raw[348:]


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.voi", "A.NII.GZ", "a.Voi"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_any_name_and_compression(tmp_path, name, pack):
    (tmp_path / name).write_bytes(pack(nifti_bytes(DATA[..., None])))
    assert is_volume(tmp_path / name)
    image = pickle.loads(pickle.dumps(load_image(tmp_path / name)))
    np.testing.assert_array_equal(image.dataobj[..., 0], DATA)
    for source in (tmp_path / name, image):
        volume = read_volume(source)
        np.testing.assert_array_equal(volume.data, DATA, strict=True)
        np.testing.assert_array_equal(volume.grid.affine, AFFINE)
        assert volume.name.endswith(name)
    assert not image.in_memory


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (nib.Nifti1Pair, "a.hdr"),
        (nib.Nifti1Pair, "A.IMG"),
        (nib.Nifti1Pair, "a.img.gz"),
        (nib.Nifti2Image, "a.nii"),
        (nib.Spm2AnalyzeImage, "a.img"),
    ],
)
def test_other_containers(tmp_path, kind, name):
    kind(DATA.astype(np.int16), AFFINE, kind.header_class(endianness=">")).to_filename(
        tmp_path / name
    )
    volume = read_volume(tmp_path / name)
    np.testing.assert_allclose(volume.data, DATA)
    np.testing.assert_array_equal(volume.grid.affine, AFFINE)
    assert volume.data.dtype.isnative


def test_scaling_stays_compact(tmp_path):
    (tmp_path / "a.nii").write_bytes(nifti_bytes(scl_slope=0.5, scl_inter=-1))
    expected = DATA.astype(np.float32) / 2 - 1
    np.testing.assert_array_equal(read_volume(tmp_path / "a.nii").data, expected, strict=True)


def test_the_callers_array_is_protected():
    data = DATA.copy()
    assert not read_volume(nib.Nifti1Image(data, AFFINE)).data.flags.writeable
    assert data.flags.writeable


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(nifti_bytes())[:-20], "truncated"),
        (gzip.compress(nifti_bytes())[:-3], "truncated"),
        (gzip.compress(nifti_bytes())[:-8] + bytes(8), "CRC"),
        (nifti_bytes()[:-1], "119 of 120 bytes"),
        (b"", "NIfTI header"),
        (nifti_bytes(datatype=77), "damaged"),
        (nifti_bytes(dim=[3, 30000, 30000, 30000, 1, 1, 1, 1]), "the limit"),
        (nifti_bytes(dim=[3, -4, 5, 6, 1, 1, 1, 1]), "shape"),
        (nifti_bytes(sform_code=0, qform_code=0), "left and right are unknown"),
        (nifti_bytes(srow_x=0), "no usable orientation"),
        (nifti_bytes(np.stack([DATA, DATA], axis=-1)), "one 3-D volume"),
        (nifti_bytes(DATA.astype(np.complex64)), "real value"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_named(tmp_path, content, message):
    (tmp_path / "bad.nii.gz").write_bytes(content)
    with pytest.raises(ValueError, match=rf"bad\.nii\.gz.*{message}"):
        read_volume(tmp_path / "bad.nii.gz")


def test_doubtful_orientation(tmp_path):
    nib.AnalyzeImage(DATA, AFFINE).to_filename(tmp_path / "a.hdr")
    with pytest.raises(ValueError, match="left and right are unknown"):
        read_volume(tmp_path / "a.hdr")
    image = nib.Nifti1Image(DATA, AFFINE)
    image.set_qform(np.diag([-1, 1, 1, 1]) @ AFFINE, code=1)
    with pytest.warns(TiltecWarning, match="disagree about left and right"):
        read_volume(image)


@given(st.permutations(range(3)), st.lists(st.sampled_from([-1, 1]), min_size=3, max_size=3))
def test_any_storage_order_comes_back(axes, flips):
    stored = nib.Nifti1Image(DATA, AFFINE).as_reoriented(np.column_stack([axes, flips]))
    rounded = AFFINE + np.vstack([np.full((3, 4), 1e-4), np.zeros(4)])
    np.testing.assert_array_equal(VolumeGrid(DATA.shape, rounded).align(read_volume(stored)), DATA)


@pytest.mark.parametrize(("entry", "value"), [((0, 3), -2), ((0, 0), -2), ((1, 1), 1.1)])
def test_another_grid_is_refused(entry, value):
    affine = AFFINE.copy()
    affine[entry] = value
    with pytest.raises(ValueError, match="another grid"):
        VolumeGrid(DATA.shape, AFFINE).align(read_volume(nib.Nifti1Image(DATA, affine)))


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P"])
@pytest.mark.parametrize("name", ["a.png", "a.TIF"])
def test_grey_pictures(tmp_path, mode, name):
    picture = Image.fromarray(GREY)
    picture = picture.convert("RGB").quantize(12) if mode == "P" else picture.convert(mode)
    picture.save(tmp_path / name)
    np.testing.assert_array_equal(read_picture(tmp_path / name), GREY, strict=True)


@pytest.mark.parametrize("dtype", [np.uint16, np.float32, np.float64])
def test_deep_tiffs(tmp_path, dtype):
    pixels = GREY.astype(dtype) * 200
    tifffile.imwrite(tmp_path / "a.tif", pixels)
    np.testing.assert_array_equal(read_picture(tmp_path / "a.tif"), pixels, strict=True)


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ([GREY, GREY, 0 * GREY], "colour"),
        ([0 * GREY, GREY], "transparent"),
        ([0 * GREY + 128] * 3 + [GREY], "transparent"),
    ],
)
def test_ambiguous_pictures(tmp_path, channels, message):
    Image.fromarray(np.dstack(channels)).save(tmp_path / "a.png")
    with pytest.raises(ValueError, match=message):
        read_picture(tmp_path / "a.png")


def test_damaged_picture(tmp_path):
    (tmp_path / "a.png").write_bytes(b"\x89PNG")
    with pytest.raises(ValueError, match=r"a\.png is damaged"):
        read_picture(tmp_path / "a.png")
