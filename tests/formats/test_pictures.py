"""Pictures come back as they were stored."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from tiltec_sk import TiltecWarning
from tiltec_sk._formats.pictures import read_picture

RAMP = np.arange(80).reshape(8, 10)
INSIDE = np.pad(np.ones((3, 4), bool), ((1, 4), (2, 4)))
pytestmark = pytest.mark.filterwarnings("error::tiltec_sk.TiltecWarning")


def write_png(path, rows, bits, colour):
    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    header = struct.pack(">IIBBBBB", 10, 8, bits, colour, 0, 0, 0)
    data = zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    path.write_bytes(
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", data) + chunk(b"IEND", b"")
    )
    return path


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "f2", "f4", "f8"])
@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_tiff(tmp_path, dtype, byteorder, compression):
    values = (RAMP - 40 * (dtype[0] != "u")).astype(dtype) * np.array(
        1 if dtype[1] == "1" else 25, dtype
    )
    for planes in (values, np.dstack([values] * 3), np.array([values] * 3)):
        colour = {
            "photometric": "rgb",
            "planarconfig": "separate" if len(planes) == 3 else "contig",
        }
        options = colour if planes.ndim == 3 else {}
        tifffile.imwrite(
            tmp_path / "a.tif", planes, byteorder=byteorder, compression=compression, **options
        )
        np.testing.assert_array_equal(read_picture(tmp_path / "a.tif"), values, strict=True)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_a_tiff_that_only_pillow_can_decompress(tmp_path, dtype):
    Image.fromarray(values := (RAMP * 3).astype(dtype)).save(
        tmp_path / "a.tif", compression="tiff_lzw"
    )
    np.testing.assert_array_equal(read_picture(tmp_path / "a.tif"), values, strict=True)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_big_endian_tiff_through_pillow(tmp_path, monkeypatch, compression):
    monkeypatch.setattr("tiltec_sk._formats.pictures._stored", lambda page: None)
    values = (RAMP * 25).astype("u2")
    tifffile.imwrite(tmp_path / "a.tif", values, byteorder=">", compression=compression)
    np.testing.assert_array_equal(read_picture(tmp_path / "a.tif"), values, strict=True)


@pytest.mark.parametrize(("colour", "greys", "alpha"), [(0, 1, 0), (2, 3, 0), (4, 1, 1), (6, 3, 1)])
def test_png_of_sixteen_bits(tmp_path, colour, greys, alpha):
    planes = np.dstack([RAMP * 401] * greys + [RAMP * 0 + 65_535] * alpha).astype(">u2")
    np.testing.assert_array_equal(
        read_picture(write_png(tmp_path / "a.png", planes, 16, colour)), RAMP * 401
    )


def test_pictures_of_a_few_levels_are_not_stretched(tmp_path):
    values = (RAMP % 16).astype("u1")
    write_png(tmp_path / "a.png", values[:, ::2] << 4 | values[:, 1::2], 4, 0)
    (tmp_path / "a.pgm").write_bytes(b"P5 10 8 15\n" + values.tobytes())
    (tmp_path / "b.pgm").write_bytes(b"P5 10 8 1000\n" + values.astype(">u2").tobytes())
    for name in ("a.png", "a.pgm", "b.pgm"):
        np.testing.assert_array_equal(read_picture(tmp_path / name), values)


@pytest.mark.parametrize("values", [INSIDE, ~INSIDE, INSIDE.astype("u1") * 255])
def test_white_as_zero_from_an_array_is_pointed_out(tmp_path, values):
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="miniswhite")
    with pytest.warns(TiltecWarning, match="a.tif stores white as zero.*minisblack"):
        np.testing.assert_array_equal(read_picture(tmp_path / "a.tif"), ~values)
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="minisblack")
    np.testing.assert_array_equal(read_picture(tmp_path / "a.tif"), values)


def test_white_as_zero_from_another_program_is_judged_by_its_rim(tmp_path):
    options = {"photometric": "miniswhite", "software": "painter", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", ~INSIDE, **options)
    np.testing.assert_array_equal(read_picture(tmp_path / "a.tif"), INSIDE)
    tifffile.imwrite(tmp_path / "a.tif", INSIDE, **options)
    with pytest.warns(TiltecWarning, match="white as zero"):
        read_picture(tmp_path / "a.tif")


def test_the_real_face_mask(real_data):
    assert read_picture(real_data / "bubbles_faces" / "mask.tif").sum() == 11_429


@pytest.mark.parametrize("orientation", range(2, 9))
@pytest.mark.parametrize("name", ["a.png", "a.tif", "lzw.tif", "a.jpg"])
def test_orientation_is_followed_in_every_format(tmp_path, name, orientation):
    picture = Image.fromarray((RAMP * 3).astype("u1"))
    picture.getexif()[274] = orientation
    options = (
        {"compression": "tiff_lzw"} if "lzw" in name else {"quality": 100} if "jpg" in name else {}
    )
    picture.save(tmp_path / name, exif=picture.getexif(), **options)
    with pytest.warns(TiltecWarning, match=f"orientation {orientation}"):
        found = read_picture(tmp_path / name)
    np.testing.assert_allclose(
        found * 1.0, ImageOps.exif_transpose(picture), atol=2 * ("jpg" in name)
    )
