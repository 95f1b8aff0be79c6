"""CIFTI files that nibabel writes, with simulated values, on every route."""

import struct
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.cifti2 import BrainModelAxis, LabelAxis, ScalarAxis, SeriesAxis

from tiltec_sk import TiltecWarning, TiltedECThresholder
from tiltec_sk._formats import cifti
from tiltec_sk._spaces.maps import map_data
from tiltec_sk.io import load_atlas, load_lesion_study

V = 642
# Out of order, and each side without a medial wall of its own.
VERTICES = {"left": np.arange(V)[:40:-1], "right": np.roll(np.arange(V - 30), 7)}
PLACES = {side: BrainModelAxis.from_surface(v, V, f"cortex_{side}") for side, v in VERTICES.items()}
THALAMUS = BrainModelAxis.from_mask(np.ones((2, 2, 2)), "thalamus_left")
VALUES = np.random.default_rng(0).normal(size=(12, 2 * V)).astype("f4")
MEASURED = np.isin(np.arange(2 * V), [*VERTICES["left"], *(V + VERTICES["right"])])
EXPECTED = np.where(MEASURED, VALUES, np.nan)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def dense(values, sides=("left", "right"), rows=None):
    values = np.atleast_2d(values)
    places = sum((PLACES[side] for side in sides[1:]), PLACES[sides[0]])
    columns = np.concatenate([VERTICES[side] + V * (side == "right") for side in sides])
    rows = rows or ScalarAxis([f"map {row}" for row in range(len(values))])
    return nib.Cifti2Image(values[:, columns], (rows, places))


def save(image, name):
    image.to_filename(name)
    return name


def study_of(files, mesh, n=1, **options):
    table = pd.DataFrame({"participant_id": [f"sub-{k}" for k in range(n)], "y": np.arange(n)})
    return load_lesion_study(files, table, outcome="y", graded=True, mesh=mesh, **options)


def first_map(files, mesh, **options):
    return map_data(study_of(files, mesh, **options).images[0])


@pytest.mark.parametrize(
    "files",
    [
        {"sub-0.dscalar.nii": ("left", "right")},
        {"sub-0.dscalar.nii": ("right", "left")},
        {"sub-0_hemi-L.dscalar.nii": ("left",), "sub-0_hemi-R.dscalar.nii": ("right",)},
        {"sub-0.R.dscalar.nii": ("right",), "sub-0.L.dscalar.nii": ("left",)},
    ],
)
def test_values_land_on_their_vertices(globes, files):
    for name, sides in files.items():
        save(dense(VALUES[:3], sides), name)
    np.testing.assert_array_equal(first_map(list(files), globes, variable="MAP 2"), EXPECTED[2])
    np.testing.assert_array_equal(first_map(".", globes, variable=2), EXPECTED[1])
    with pytest.raises(ValueError, match=r"'map 0', 'map 1', 'map 2'.*variable"):
        first_map(".", globes)


def test_a_series_a_scale_and_the_other_byte_order(globes):
    image = dense(VALUES[:2], rows=SeriesAxis(0, 1, 2))
    image.set_data_dtype("i2")
    name = save(image, "sub-0.dtseries.nii")
    values = first_map(name, globes, variable=2)
    np.testing.assert_allclose(values, EXPECTED[1], atol=1e-3)

    content = Path(name).read_bytes()
    header = nib.Nifti2Header(content[:540], check=False)
    start = header.get_data_offset()
    swapped = header.as_byteswapped(">").binaryblock + content[540:544]
    swapped += struct.pack(">2i", *struct.unpack("<2i", content[544:552])) + content[552:start]
    Path(name).write_bytes(swapped + np.frombuffer(content[start:], "<i2").astype(">i2").tobytes())
    np.testing.assert_array_equal(first_map(name, globes, variable=2), values)


def test_a_header_is_parsed_once_and_again_when_the_file_changes(globes, monkeypatch):
    parsed = []
    parse = cifti.parse_axes
    monkeypatch.setattr(cifti, "parse_axes", lambda *given: parsed.append(1) or parse(*given))
    for k in range(12):
        save(dense(VALUES[k]), f"sub-{k}.dscalar.nii")
    study = study_of(".", globes, 12)
    TiltedECThresholder().fit(study.images, study.labels)
    assert len(parsed) == 12

    save(dense(VALUES[5], ("right", "left")), "sub-0.dscalar.nii")
    np.testing.assert_array_equal(map_data(study.images[0]), EXPECTED[5])


def test_images_in_memory_give_the_result_of_a_surface_image(on_globes):
    y = VALUES[:, 100] + VALUES[:, 101]
    test = TiltedECThresholder(mask=on_globes(np.ones(2 * V)))
    expected = map_data(test.fit_transform(on_globes(EXPECTED.T), y).stat_map)
    edited = nib.load(save(dense(VALUES * 0), "all.dscalar.nii"))
    edited = nib.Cifti2Image(dense(VALUES).dataobj, edited.header, file_map=edited.file_map)
    for X in (
        edited,
        save(dense(VALUES), "other.dscalar.nii"),
        [dense(own) for own in VALUES],
        [[dense(own, ("right",)), dense(own, ("left",))] for own in VALUES],
    ):
        np.testing.assert_allclose(map_data(test.fit(X, y).transform(X).stat_map), expected)
        with pytest.raises(ValueError, match=r"need their mesh.*SurfaceImage as mask"):
            TiltedECThresholder().fit(X, y)
    test = TiltedECThresholder(mask=dense(np.ones(2 * V))).fit(on_globes(VALUES.T), y)
    np.testing.assert_array_equal(map_data(test.mask_), MEASURED)


def test_sides_in_doubt_are_refused(globes):
    left = save(dense(VALUES[0], ("left",)), "sub-0_hemi-L.dscalar.nii")
    with pytest.raises(ValueError, match="left hemisphere by its header, but of the right"):
        first_map([save(dense(VALUES[0], ("left",)), "sub-0_hemi-R.dscalar.nii")], globes)
    with pytest.raises(ValueError, match="one file for a hemisphere"):
        first_map([left, save(dense(VALUES[0]), "sub-0_hemi-R.dscalar.nii")], globes)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (b'Version="2.0"', b'Version="1.0"', "cifti-version-convert"),
        (b">641 640", b">640 640", "a vertex twice"),
        (b">641 640", b">642 640", "beyond the 642"),
        (b">641 640", b">    640", "600 vertices for 601 columns"),
        (b"</Matrix>", b"</Matrip>", "damaged"),
    ],
)
def test_a_bad_header_is_named(globes, old, new, said):
    path = Path(save(dense(VALUES[0]), "sub-0.dscalar.nii"))
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(ValueError, match=f"sub-0.dscalar.nii.*{said}"):
        first_map(path, globes)


def test_other_contents_are_named(globes):
    path = Path(save(dense(VALUES[0]), "sub-0.dscalar.nii"))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match=r"sub-0\.dscalar\.nii is damaged"):
        first_map(path, globes)
    save(nib.Cifti2Image(np.ones((1, 8)), (ScalarAxis(["a"]), THALAMUS)), path)
    with pytest.raises(ValueError, match="no cortical vertex, only 'thalamus_left'"):
        first_map(path, globes)
    name = save(nib.Cifti2Image(np.ones((8, 8)), (THALAMUS, THALAMUS)), "sub-0.dconn.nii")
    with pytest.raises(ValueError, match="matrix of brain models by brain models"):
        first_map(name, globes)
    with pytest.raises(ValueError, match="it is CIFTI, and must be named so"):
        first_map(save(dense(VALUES[0]), "sub-0.lh.nii"), globes)


def test_a_persons_file_in_another_format_is_named(globes):
    save(dense(VALUES[0]), "sub-0.dscalar.nii")
    save(nib.Nifti1Image(np.ones((2, 2, 2)), np.eye(4)), "T1.nii")
    first_map(".", globes)
    with pytest.warns(TiltecWarning, match=r"not used: 'T1\.nii'"):
        first_map(["sub-0.dscalar.nii", "T1.nii"], globes)
    save(nib.Nifti1Image(np.ones((V, 1, 1)), np.eye(4)), "lh.sub-1.nii")
    with pytest.warns(TiltecWarning, match=r"not used: 'lh\.sub-1\.nii'"):
        first_map(".", globes)


LABELS = np.tile(1 + np.arange(V) % 2, 2).astype("f4")


def labelled(sides, *names):
    table = {key: (name, (0, 0, 0, 1)) for key, name in enumerate(["???", *names])}
    return dense(LABELS, sides, LabelAxis(["areas"], [table]))


def names_by_vertex(atlas):
    return [atlas.names.get(label) for side in ("left", "right") for label in atlas.image[side]]


def test_an_atlas_in_one_file_a_side():
    images = [labelled(("left",), "a", "b"), labelled(("right",), "c", "d")]
    names = np.array(["a (left)", "b (left)", "c (right)", "d (right)"])
    expected = np.where(MEASURED, names[LABELS.astype(int) - 1 + np.repeat([0, 2], V)], None)
    assert names_by_vertex(load_atlas(images)) == list(expected)
    left, right = map(save, images, ["one.dlabel.nii", "two.dlabel.nii"])
    for given in (
        ([left, right],),
        ([right, left], "areas"),
        (left, right),
        images,
        ({"left": left, "right": right}, 1),
    ):
        assert names_by_vertex(load_atlas(*given)) == list(expected)
    with pytest.raises(ValueError, match="by its header"):
        load_atlas({"left": right, "right": left})
    both = save(labelled(("left", "right"), "a", "b"), "both.dlabel.nii")
    with pytest.raises(ValueError, match=r"both\.dlabel.*two\.dlabel.*right hemisphere twice"):
        load_atlas([both, right])

    nib.freesurfer.write_annot("rh.annot", np.ones(V, int), np.eye(2, 4, dtype=int), ["x", "y"])
    assert list(load_atlas([left, "rh.annot"]).names.values()) == [*names[:2], "y (right)"]


def test_given_names_replace_those_of_the_file():
    name = save(labelled(("left",), "a", "b"), "areas.dlabel.nii")
    Path("names.txt").write_text("1 c\n2 d\n")
    for names in ("names.txt", Path("names.txt"), ["c", "d"], {1: "c", 2: "d"}):
        assert load_atlas(name, names).names == {1: "c (left)", 2: "d (left)"}


@pytest.mark.parametrize("pattern", ["ones*", "*Myelin*", "*.dlabel.nii"])
def test_real_headers_are_read_as_nibabel_reads_them(real_data, pattern):
    (path,) = (real_data / "surface_formats").glob(pattern)
    ours = cifti.open_cifti(path)
    theirs = nib.load(path)
    np.testing.assert_array_equal(ours.read(), theirs.get_fdata())
    maps = list(theirs.header.get_index_map(0).named_maps)
    assert ours.rows.names == tuple(own.map_name.strip() for own in maps)
    for own, table in zip(maps, ours.rows.label_tables, strict=True):
        assert table == {key: entry.label for key, entry in (own.label_table or {}).items()}
    models = theirs.header.get_index_map(1).brain_models
    for model, cortex in zip(models, ours.columns.cortex.values(), strict=False):
        assert cortex.columns.start == model.index_offset
        assert cortex.vertices.tolist() == list(model.vertex_indices)
