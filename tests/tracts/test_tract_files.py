"""Each format against its specification, with bytes that are written here."""

import gzip
import struct

import nibabel as nib
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tiltec_sk import TiltecWarning
from tiltec_sk._utils import limits
from tiltec_sk.io import load_tracts

LINES = [[(32, 64, 96), (48, 64, 80), (-79, 191, 80)], [(640, 0, -32)], [(0, 0, 0), (1, 1, 1)]]
IN_MM = [
    [(76, 72, -44), (75, 72, -45), (82.9375, 64.0625, -45)],
    [(38, 76, -52)],
    [(78, 76, -50), (77.9375, 75.9375, -49.9375)],
]
LPS = np.array([[-2, 0, 0, 18], [0, -3, 0, 33], [0, 0, 4, -8], [0, 0, 0, 1.0]])
CLUSTERS = np.array([[0], [1], [0]], np.uint16)


def trk_bytes(lines, affine=LPS, order=b"LPS", endian="<", count=None, bundles=None):
    """TrackVis has mm from the corner of the first voxel, on 10 by 12 by 8 voxels here."""
    header = bytearray(1000)
    struct.pack_into(endian + "6s3h3f", header, 0, b"TRACK", 10, 12, 8, 2, 3, 4)
    struct.pack_into(endian + "h20s", header, 238, bundles is not None, b"bundle" * bool(bundles))
    struct.pack_into(endian + "16f", header, 440, *np.ravel(affine))
    struct.pack_into("4s", header, 948, order)
    struct.pack_into(endian + "3i", header, 988, len(lines) if count is None else count, 2, 1000)
    for number, line in enumerate(lines):
        values = [*np.ravel(line), *(bundles[number : number + 1] if bundles else ())]
        header += struct.pack(f"{endian}i{len(values)}f", len(line), *values)
    return bytes(header)


def written(path, content):
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("endian", "<>")
@pytest.mark.parametrize("name", ["a.trk", "A.TRK", "a.trk.gz"])
def test_trackvis_counts_from_the_corner_of_a_voxel(tmp_path, endian, name):
    content = trk_bytes([[(1, 1.5, 2), (5, 4.5, 14)]], endian=endian)
    file = written(tmp_path / name, gzip.compress(content) if name.endswith("gz") else content)
    tracts = load_tracts(file)
    np.testing.assert_allclose(tracts.points, [(18, 33, -8), (14, 30, 4)])  # two voxels' centres
    assert tracts.names == (name[0],)


def test_a_voxel_order_that_is_not_the_matrixs_counts_from_the_other_end(tmp_path):
    file = written(tmp_path / "a.trk", trk_bytes([[(1, 1.5, 2)]], order=b"RPS"))
    np.testing.assert_allclose(load_tracts(file).points, [(0, 33, -8)])


@pytest.mark.parametrize("lacking", [{"affine": np.zeros((4, 4))}, {"order": b""}])
def test_a_trk_without_its_orientation_is_refused(tmp_path, lacking):
    file = written(tmp_path / "a.trk", trk_bytes([[(1, 2, 3)]], **lacking))
    with pytest.raises(ValueError, match=r"a\.trk does not say where"):
        load_tracts(file)


def test_a_trk_may_number_its_bundles(tmp_path):
    file = written(tmp_path / "a.trk", trk_bytes([[(1, 2, 3)]] * 3, bundles=[1, 0, 1]))
    tracts = load_tracts(file, ["first", "second"])
    assert (tracts.names, tracts.bundles.tolist()) == (("first", "second"), [1, 0, 1])


@pytest.mark.parametrize("kind", ["Float32LE", "Float32BE"])
def test_mrtrix_has_plain_millimetres(tmp_path, kind):
    rows = [(1, -2, 3), (4, 5, 6.5), [np.nan] * 3, (7, 8, 9), [np.nan] * 3, [np.inf] * 3]
    header = f"mrtrix tracks\ndatatype: {kind}\ncount: 2\nfile: . 100\nEND\n".encode().ljust(100)
    content = header + np.array(rows, "<f4" if kind.endswith("LE") else ">f4").tobytes()
    tracts = load_tracts(written(tmp_path / "a.tck", content))
    assert tracts.points.tolist() == [[1, -2, 3], [4, 5, 6.5], [7, 8, 9]]
    assert tracts.ends.tolist() == [0, 2, 3]


@pytest.mark.parametrize("blocks", [(LINES,), (LINES[:1], LINES[1:2], LINES[2:])])
def test_dsi_studio_has_32nds_of_a_voxel_and_a_matrix_by_rows(
    tmp_path, tiny_track, blocks, lines_of
):
    file = written(tmp_path / "a.tt.gz", tiny_track(*blocks, cluster=CLUSTERS))
    (tmp_path / "a.tt.gz.txt").write_text("one\ntwo\n")
    tracts = load_tracts(file)
    for line, expected in zip(lines_of(tracts), IN_MM, strict=True):
        np.testing.assert_array_equal(line, expected)
    assert (tracts.names, tracts.bundles.tolist()) == (("one", "two"), [0, 1, 0])


@pytest.fixture
def numbered(tmp_path, tiny_track):
    return written(tmp_path / "a.tt.gz", tiny_track(LINES, cluster=CLUSTERS))


@pytest.mark.parametrize(
    "text",
    [
        "one\r\n\r\ntwo",
        "name\none\ntwo",
        "0 one\n1 two",
        "index;name\n2;two\n1;one",
        "0 none\n1 one\n2 two",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_names_as_people_save_them(numbered, tmp_path, text, encoding):
    file = written(tmp_path / "names.txt", text.encode(encoding))
    assert load_tracts(numbered, file).names == ("one", "two")


@pytest.mark.parametrize("names", [["one"], list("abc"), {0: "a", 2: "b"}, {2: "a", 3: "b"}])
def test_names_that_could_be_shifted_are_refused(numbered, names):
    with pytest.raises(ValueError, match="2 bundles"):
        load_tracts(numbered, names)


def test_bundles_without_names_or_with_one_twice(numbered):
    with pytest.warns(TiltecWarning, match="numbered from zero"):
        assert load_tracts(numbered).names == ("a 0", "a 1")
    with pytest.raises(ValueError, match="occur twice"):
        load_tracts(numbered, ["same", "same"])


def test_a_folder_has_a_file_a_bundle(tmp_path, save_tck, tracts, lines_of):
    lines = lines_of(tracts)
    save_tck(tmp_path / "b10.tck", lines[:2])
    save_tck(tmp_path / "b2.tck", lines[2:5])
    save_tck(tmp_path / "b3.tck", [])
    nib.save(nib.Nifti1Image(np.ones((2, 2, 2)), np.eye(4)), tmp_path / "T1.nii")
    with pytest.warns(TiltecWarning) as said:
        found = load_tracts(tmp_path)
    assert ["T1.nii" in str(said[0].message), "'b3' are empty" in str(said[1].message)] == [1, 1]
    assert (found.names, found.bundles.tolist()) == (("b2", "b10"), [0, 0, 0, 1, 1])
    np.testing.assert_array_equal(found.points, np.vstack(lines[2:5] + lines[:2]))


def test_left_and_right_that_are_swapped_are_pointed_out(tmp_path, save_tck, tracts, lines_of):
    names = np.array(tracts.names)[tracts.bundles]
    names = [name.replace("_", "") for name in names]  # as in DSI Studio's "FornixL"
    assert len(load_tracts(save_tck(tmp_path / "ras.tck", lines_of(tracts)), names).names) == 13
    as_lps = [line * [-1, -1, 1] for line in lines_of(tracts)]
    with pytest.warns(TiltecWarning, match="left and right swapped"):
        load_tracts(save_tck(tmp_path / "lps.tck", as_lps), names)


def test_damaged_files_are_refused_by_name(tmp_path, tiny_track, save_tck):
    two = [[(1, 2, 3), (2, 3, 4)]] * 2
    tck = save_tck(tmp_path / "whole.tck", np.array(two, float)).read_bytes()
    files = {
        "cut.trk": trk_bytes(two)[:-5],
        "short.trk": trk_bytes(two, count=3),
        "nan.trk": trk_bytes([[(1, np.nan, 3)]]),
        "far.trk": trk_bytes([[(1, 1e9, 3)]]),
        "empty.trk": b"",
        "cut.tck": tck[:-12],
        "text.tck": b"no tracks here",
        "cut.tt.gz": tiny_track(LINES)[:-9],
        "few.tt.gz": tiny_track(LINES, cluster=CLUSTERS[:2]),
        "unplaced.tt.gz": tiny_track(LINES, trans_to_mni=np.zeros(16)),
        "other.tt.gz": tiny_track(),
        "tracts.vtk": b"",
    }
    for name, content in files.items():
        with pytest.raises(ValueError, match=name):
            load_tracts(written(tmp_path / name, content))


def test_oversized_files_are_refused_by_name(tmp_path, tiny_track, monkeypatch):
    monkeypatch.setattr(limits, "MAX_POINTS", 200)
    files = {
        "big.trk": trk_bytes([np.ones((300, 3))]),
        "big.trk.gz": gzip.compress(trk_bytes([np.ones((300, 3))])),
        "bomb.tt.gz": gzip.compress(bytes(10**6)),
    }
    for name, content in files.items():
        with pytest.raises(ValueError, match=f"{name} is too large"):
            load_tracts(written(tmp_path / name, content))
    many = tiny_track(LINES, cluster=np.array([0, 1, 60_000], np.uint16))
    with pytest.raises(ValueError, match=r"many\.tt\.gz has 60,001 bundles"):
        load_tracts(written(tmp_path / "many.tt.gz", many))


@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255)), max_size=4), st.integers(0, 30)
)
@pytest.mark.allows("numbered from zero", "are empty")
def test_any_bytes_give_tracts_or_a_refusal(tmp_path, tiny_track, changes, cut):
    content = bytearray(tiny_track(LINES, cluster=CLUSTERS, zipped=False))
    for place, value in changes:
        content[place % len(content)] = value
    file = written(tmp_path / "fuzzed.tt.gz", gzip.compress(content[: len(content) - cut % 16]))
    try:
        tracts = load_tracts(file)
    except ValueError as error:
        assert "fuzzed.tt.gz" in str(error)
    else:
        assert tracts.ends[-1] == len(tracts.points) and (np.diff(tracts.ends) > 0).all()
        assert np.isfinite(tracts.points).all() and tracts.bundles.max() < len(tracts.names)


def test_volumes_in_a_folder_are_those_in_one_image(tmp_path, rng):
    volumes = rng.random((5, 6, 7, 2)) * (rng.random((5, 6, 7, 2)) < 0.3)
    nib.save(nib.Nifti1Image(volumes[..., 0], LPS), tmp_path / "one.nii.gz")
    turned = nib.as_closest_canonical(nib.Nifti1Image(volumes[..., 1], LPS))
    nib.save(turned, tmp_path / "two.nii")
    apart = load_tracts(tmp_path)
    joined = load_tracts(nib.Nifti1Image(volumes, LPS), ["one", "two"])
    assert apart.names == joined.names
    np.testing.assert_array_equal(apart.points, joined.points)
    np.testing.assert_array_equal(apart.weights, joined.weights)


def test_volumes_that_are_no_probabilities():
    with pytest.raises(ValueError, match="negative"):
        load_tracts(nib.Nifti1Image(-np.ones((2, 2, 2)), LPS))
    with pytest.warns(TiltecWarning, match="labels of several"):
        load_tracts(nib.Nifti1Image(np.arange(8.0).reshape(2, 2, 2), LPS))


def test_the_real_atlas_has_its_bundles_where_anatomy_does(real_data):
    tracts = load_tracts(real_data / "tracts/ICBM152_adult.tt.gz")
    assert (len(tracts.names), len(tracts.bundles)) == (106, 10_403)
    (number,) = [k for k, name in enumerate(tracts.names) if name.endswith("CorticospinalTractL")]
    points = tracts.only([number]).points
    in_capsule = points[np.abs(points[:, 2] - 8) < 1].mean(axis=0)
    np.testing.assert_allclose(in_capsule, (-23, -17, 8), atol=5)
