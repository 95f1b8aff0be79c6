"""Surface files as their own tools write them. Values are simulated unless a test says "real"."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.gifti import GiftiDataArray, GiftiMetaData
from nilearn.datasets import load_fsaverage
from nilearn.surface import SurfaceImage

from tiltec_sk import TiltecWarning, TiltedECThresholder
from tiltec_sk._spaces.maps import map_data
from tiltec_sk.io import load_atlas, load_lesion_study
from tiltec_sk.report import load_result, name_regions, region_table, save_result

V, PIAL = 10242, load_fsaverage()["pial"]
POINTS, FACES = PIAL.parts["left"].coordinates, PIAL.parts["left"].faces
PATCH = np.flatnonzero(np.linalg.norm(POINTS - (-60, -25, -10), axis=1) < 15)
VALUES = np.random.default_rng(0).normal(2.5, 0.2, (2, V)).astype("f4")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    (tmp_path / "rh").mkdir()
    monkeypatch.chdir(tmp_path)


def gifti(name, values, *more, **meta):
    arrays = [*more, GiftiDataArray(values)]
    nib.save(nib.GiftiImage(darrays=arrays, meta=GiftiMetaData(**meta)), name)
    return name


def label(name, vertices, points, values=0.0, subject="fsaverage5"):
    rows = np.column_stack([vertices, points, np.broadcast_to(values, len(vertices))])
    header = f"#!ascii label  , from subject {subject} vox2ras=TkReg\n{len(rows)}"
    np.savetxt(name, rows, "%d %.3f %.3f %.3f %.4f", header=header, comments="")
    return name


def read(*files, mesh="fsaverage5", **options):
    table = pd.DataFrame({"participant_id": ["sub-1"], "y": [0]})
    return load_lesion_study(list(files), table, outcome="y", mesh=mesh, **options).images[0]


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("sub-1_R.func.gii", ""),
        ("rh/sub-1.func.gii", ""),
        ("sub-1_hemi-R_contrast-left.func.gii", ""),
        ("sub-1.func.gii", "CortexRight"),
    ],
)
def test_right_data_land_on_the_right_or_nowhere(name, header):
    gifti(name, VALUES[0], AnatomicalStructurePrimary=header)
    assert list(read(name, graded=True).data.parts) == ["right"]
    with pytest.raises(ValueError, match="It is of the right one"):
        read(name, graded=True, mesh={"left": PIAL.parts["left"]})


@pytest.mark.parametrize(
    ("name", "meta", "said"),
    [
        ("rh/lh.sub-1.gii", {}, "right hemisphere by its folder"),
        ("lh.sub-1.gii", {"SubjectID": "sub-02"}, "of subject 'sub-02'"),
        ("sub-1_hemi-L_space-fsLR_den-10k.gii", {}, "do not correspond"),
        ("sub-1_hemi-L_space-fsnative.gii", {}, "do not correspond"),
    ],
)
def test_what_disagrees_is_refused(name, meta, said):
    with pytest.raises(ValueError, match=said):
        read(gifti(name, VALUES[0], **meta), graded=True)


def test_gifti_with_its_mesh_with_some_vertices_or_with_both_sides():
    points = GiftiDataArray(POINTS.astype("f4"), "pointset")
    own, other = (GiftiDataArray(f.astype("i4"), "triangle") for f in (FACES, V - 1 - FACES))
    image = read(gifti("lh.sub-1.gii", VALUES[0], own, points), graded=True)
    assert np.array_equal(map_data(image), VALUES[0])
    with pytest.raises(ValueError, match="holds its own mesh"):
        read(gifti("lh.sub-1.gii", VALUES[0], other, points), graded=True)

    listed = GiftiDataArray(PATCH.astype("i4"), "node index")
    sparse = map_data(read(gifti("lh.sub-1.gii", VALUES[0, PATCH], listed), graded=True))
    assert np.array_equal(sparse[PATCH], VALUES[0, PATCH])
    assert np.isnan(sparse).sum() == V - len(PATCH)

    merged = read(gifti("mesh.thickness.sub-1.gii", VALUES.ravel()), graded=True)
    assert np.array_equal(merged.data.parts["right"], VALUES[1])


@pytest.mark.parametrize("shape", [(V, 1, 1), (V // 6, 1, 6)])
def test_values_saved_as_nifti(shape):
    nib.save(nib.Nifti1Image(VALUES[0].reshape(shape, order="F"), np.eye(4)), "sub-1.lh.nii.gz")
    assert np.array_equal(map_data(read("sub-1.lh.nii.gz", graded=True)), VALUES[0])
    with pytest.raises(ValueError, match="need their mesh"):
        read("sub-1.lh.nii.gz", mesh=None)


def test_a_label_holds_vertices_values_or_nothing():
    weights = np.linspace(0.1, 1, len(PATCH)).round(4)
    name = label("lh.sub-1.label", PATCH, POINTS[PATCH], weights)
    assert np.array_equal(np.flatnonzero(map_data(read(name))), PATCH)
    assert np.allclose(map_data(read(name, graded=True))[PATCH], weights)
    assert map_data(read(name, threshold=0.5)).sum() == np.sum(weights > 0.5)
    with pytest.warns(TiltecWarning, match="no lesioned vertex"):
        assert not map_data(read(label(name, [], np.empty((0, 3))))).any()


@pytest.mark.parametrize(
    ("vertices", "points", "subject", "said"),
    [
        (PATCH, POINTS[PATCH] * (-1, 1, 1), "", "mm from the vertices"),
        (np.arange(100), np.zeros((100, 3)), "bert", "scattered"),
        (PATCH + V, POINTS[PATCH], "fsaverage", "the mesh has 10,242"),
        (-np.ones(3), POINTS[:3], "", "drawn in a volume"),
        (PATCH, POINTS[PATCH], "sub-2", "of subject 'sub-2'"),
    ],
)
def test_a_label_of_another_surface(vertices, points, subject, said):
    with pytest.raises(ValueError, match=said):
        read(label("lh.sub-1.label", vertices, points, subject=subject))


@pytest.mark.parametrize("fill", [0, np.nan])
def test_smoothing_leaves_the_medial_wall_out(rng, fill):
    wall = np.abs(POINTS[:, 0]) < 3
    thickness = np.where(wall[:, None], fill, rng.normal(2.5, 0.2, (V, 20)))
    images = SurfaceImage({"left": PIAL.parts["left"]}, {"left": thickness})
    fitted = TiltedECThresholder(smoothing_fwhm=10).fit(images, rng.normal(size=20))
    assert np.array_equal(map_data(fitted.mask_), ~wall)


@pytest.mark.parametrize("name", ["lh.region.label", "region.npy", "lh.region.nii"])
def test_a_mask_in_any_format_of_a_map(rng, name):
    region = np.isin(np.arange(V), PATCH)
    label("lh.region.label", PATCH, POINTS[PATCH])
    np.save("region.npy", region)
    nib.save(nib.Nifti1Image(region[:, None, None].astype("u1"), np.eye(4)), "lh.region.nii")
    images = SurfaceImage({"left": PIAL.parts["left"]}, {"left": rng.normal(size=(V, 20))})
    fitted = TiltedECThresholder(mask=name).fit(images, rng.normal(size=20))
    assert np.array_equal(map_data(fitted.mask_), region)


@pytest.mark.parametrize("ending", ["annot", "label.gii"])
def test_a_surface_atlas_names_clusters_and_makes_regions(rng, ending):
    labels, names = np.where(POINTS[:, 1] > 0, 1, 2), ["unknown", "front", "back", "patch"]
    labels[PATCH], labels[:5] = 3, 0
    files = [f"{side}.parts.{ending}" for side in ("lh", "rh")]
    for file in files:
        if ending == "annot":
            nib.freesurfer.write_annot(file, labels, 9 + np.arange(16).reshape(4, 4), names)
            continue
        image = nib.GiftiImage(darrays=[GiftiDataArray(labels.astype("i4"), "label")])
        for key, name in enumerate(names):
            image.labeltable.labels.append(nib.gifti.GiftiLabel(key))
            image.labeltable.labels[-1].label = name
        nib.save(image, file)
    atlas, y, values = load_atlas(files), rng.normal(size=30), rng.normal(size=(2, V, 30))
    values[1, PATCH] += 2 * y
    images = SurfaceImage(PIAL, {"left": values[0], "right": values[1]})

    result = TiltedECThresholder(p=0.001).fit_transform(images, y)
    assert set(name_regions(result, atlas).clusters["main_region"]) == {"patch (right)"}
    assert region_table(result, atlas).loc[0, "n_tested"] == len(PATCH)

    regions = TiltedECThresholder(mask=atlas).fit_transform(images, y)
    top, mean = regions.clusters.iloc[0], values[1, labels == 3].mean(axis=0)
    assert (top["region"], top["hemisphere"]) == ("patch (right)", "right")
    assert top["peak_stat"] == pytest.approx(np.sqrt(29) * np.corrcoef(mean, y)[0, 1])
    save_result(regions, "saved")
    assert load_result("saved") == regions and regions.settings["n_locations"] == 6
    chosen = load_atlas(files, regions=["patch", "Front (left)"])
    assert sorted(chosen.names.values()) == ["front (left)", "patch (left)", "patch (right)"]


@pytest.fixture
def real(real_data):
    folder = real_data / "surface_formats"
    return lambda pattern: sorted(folder.glob(pattern))


def test_real_cifti_maps(real):
    mesh, name = real("*midthickness*"), "sub-1.dscalar.nii"
    nib.save(source := nib.load(real("*Myelin*")[0]), name)
    with pytest.raises(ValueError, match=r"MyelinMap_BC_decurv.*corrThickness.*variable"):
        read(name, mesh=mesh, graded=True)
    values = map_data(read(name, mesh=mesh, graded=True, variable="corrthickness"))
    assert np.array_equal(values[np.isfinite(values)], source.get_fdata()[1])
    assert np.isnan(values).sum() == 64984 - 60951

    nib.save(nib.load(real("ones*")[0]), name)
    with pytest.warns(TiltecWarning, match="31,870 voxels"):
        assert np.nansum(map_data(read(name, mesh=mesh, graded=True))) == 59412


def test_real_atlases(real):
    with pytest.raises(ValueError, match="Brodmann"):
        load_atlas(real("*.dlabel.nii")[0])
    stored = nib.load(real("*.dlabel.nii")[0]).get_fdata()[1].reshape(2, -1)
    atlas = load_atlas(real("*.dlabel.nii")[0], 2)
    assert len(atlas.names) == sum(len(np.unique(side[side > 0])) for side in stored)
    assert np.array_equal(atlas.image["right"] > 0, stored[1] > 0)

    atlas = load_atlas(real("*.annot")[0])
    assert len(atlas.names) == 34 and np.sum(atlas.image["left"] == 0) == 8394
    assert atlas.names[atlas.image["left"][88791]] in (
        "entorhinal (left)",
        "parahippocampal (left)",
    )


def test_a_real_inflated_mesh_is_known_by_its_header_and_stays_so(real, rng):
    nib.save(nib.load(real("*inflated*")[0]), "mesh.surf.gii")
    one = read(gifti("sub-1.func.gii", np.ones(32492, "f4")), mesh="mesh.surf.gii", graded=True)
    y, images = rng.normal(size=20), SurfaceImage(one.mesh, {"left": rng.normal(size=(32492, 20))})
    with pytest.warns(TiltecWarning, match="not anatomical"):
        save_result(TiltedECThresholder().fit_transform(images, y), "saved")
    atlas = load_atlas(nib.Nifti1Image(np.ones((2, 2, 2), "u1"), np.eye(4)), {1: "all"})
    with pytest.raises(ValueError, match="not anatomical"):
        name_regions(load_result("saved"), atlas)
    assert "x, y, z" not in str(load_result("saved"))
