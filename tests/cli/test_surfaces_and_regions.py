"""Surface files, atlas regions and other error rates, from files to a saved result."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel import freesurfer
from nibabel.gifti import GiftiDataArray, GiftiImage
from nilearn.surface import SurfaceImage

from tiltec_sk import PermutationThresholder, TiltedECThresholder
from tiltec_sk._spaces.maps import map_data
from tiltec_sk.io import load_lesion_study
from tiltec_sk.report import load_result, save_result

SIDES = {"left": slice(642), "right": slice(642, None)}
NAMES = {
    "gifti": "sub-{0}_hemi-{1}_lesion.shape.gii",
    "gzipped": "sub-{0}.{1}.func.gii.gz",
    "morphometry": "sub-{0}/surf/{2}.thickness",
    "mgh": "sub-{0}/{2}.lesion.fwhm10.fsaverage5.mgh",
    "label": "{2}.sub-{0}.label",
}
RUN = "people.csv --outcome score --worse higher --out out --n-jobs 1"


def write(path, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".label":
        rows = [f"{vertex} 0.0 0.0 0.0 0.0" for vertex in np.flatnonzero(values)]
        path.write_text("\n".join(["#!ascii label", str(len(rows)), *rows]) + "\n")
    elif path.suffix == ".mgh":
        nib.save(nib.MGHImage(values.reshape(642, 1, 1), np.eye(4)), path)
    elif path.suffix == ".thickness":
        freesurfer.write_morph_data(path, values)
    else:
        GiftiImage(darrays=[GiftiDataArray(values)]).to_filename(path)


@pytest.fixture
def people(run, globes, rng):
    """Write the meshes and a table; return a writer of the masks, the masks and the scores."""
    masks, y = (rng.random((1284, 30)) < 0.2).astype(np.float32), np.arange(30.0)
    masks[700] = y >= 15
    pd.DataFrame({"subject": [f"sub-{n}" for n in range(30)], "score": y}).to_csv(
        "people.csv", index=False
    )
    for side, part in globes.parts.items():
        freesurfer.write_geometry(f"{side[0]}h.pial", part.coordinates, part.faces)

    def write_all(form):
        for number, values in enumerate(masks.T):
            for side, own in SIDES.items():
                write(
                    Path("data", NAMES[form].format(number, side[0].upper(), f"{side[0]}h")),
                    values[own],
                )

    return write_all, masks, y


@pytest.mark.parametrize("form", NAMES)
def test_every_kind_of_file_gives_the_same_masks(people, form):
    people[0](form)
    with pytest.raises(ValueError, match="need their mesh"):
        load_lesion_study("data/**/*", "people.csv", outcome="score")
    study = load_lesion_study(
        "data/**/*", "people.csv", outcome="score", mesh=["rh.pial", "lh.pial"]
    )
    np.testing.assert_array_equal([map_data(image) for image in study.images], people[1].T)


def test_files_go_to_fit_with_a_mask_for_their_mesh(people, on_globes):
    write_all, masks, y = people
    write_all("gifti")
    files = [[Path("data", NAMES["gifti"].format(n, side)) for side in "RL"] for n in range(30)]
    test = TiltedECThresholder(mask=on_globes(np.ones(1284)))
    assert test.fit_transform(files, y) == test.fit_transform(on_globes(masks), y)
    with pytest.raises(ValueError, match="need their mesh"):
        TiltedECThresholder().fit([pair[0] for pair in files], y)


def test_a_missing_or_wrong_hemisphere_is_named(people):
    people[0]("gifti")
    options = {"outcome": "score", "mesh": ["lh.pial", "rh.pial"]}
    assert load_lesion_study("data/*-R_*", "people.csv", **options).images[0].shape == (642,)
    write(Path("data", NAMES["gifti"].format(0, "R")), np.ones(9, np.float32))
    with pytest.raises(ValueError, match=r"sub-0_hemi-R.* has 9 values"):
        load_lesion_study("data", "people.csv", **options).images[0]
    Path("data", NAMES["gifti"].format(0, "R")).write_text("<GIFTI")
    with pytest.raises(ValueError, match=r"sub-0_hemi-R.* is damaged"):
        load_lesion_study("data", "people.csv", **options).images[0]
    Path("data", NAMES["gifti"].format(0, "R")).unlink()
    with pytest.raises(ValueError, match="lacks the other hemisphere"):
        load_lesion_study("data", "people.csv", **options)


def test_gifti_goes_in_and_comes_out(run, people):
    people[0]("gifti")
    for side in ("lh", "rh"):
        write(Path(f"{side}.cortex.label"), np.arange(642) < 600)
    status, out, _ = run(f"lesions data {RUN} --mesh lh.pial rh.pial --mask '?h.cortex.label'")
    result = load_result("out")
    assert status == 0 and "1 of the 1,200 vertices" in out
    assert result.clusters[["hemisphere", "vertex"]].values.tolist() == [["right", 58]]
    files = {"left": "L", "right": "R"}.items()
    mesh = {side: f"out/mesh_hemi-{h}.surf.gii" for side, h in files}
    image = SurfaceImage(mesh, {side: f"out/p_map_hemi-{h}.func.gii" for side, h in files})
    np.testing.assert_allclose(map_data(image), map_data(result.p_map), rtol=1e-6)


@pytest.mark.parametrize(
    "flags",
    [
        "--atlas lh.annot --atlas rh.annot",
        "--mask=lh.label --mask rh.label",
        "--background lh.nii --background rh.nii",
    ],
)
def test_a_repeated_flag_drops_no_file(run, flags):
    status, _, err = run(f"lesions data {RUN} {flags}")
    assert status == 2 and "is given for lh." in err and "and rh." in err


@pytest.mark.allows("is not used")
def test_a_mask_for_a_hemisphere_without_data_is_named(run, people, undrawn):
    people[0]("gifti")
    for side in ("lh", "rh"):
        write(Path(f"{side}.cortex.label"), np.arange(642) < 600)
    status, _, err = run(f"lesions 'data/*-R_*' {RUN} --mesh rh.pial --mask '?h.cortex.label'")
    assert status == 0 and "The mask 'lh.cortex.label' is not used" in err


def test_contrast_maps_on_a_surface(run, people, undrawn, rng):
    for number in range(24):
        for side in "LR":
            values = rng.normal(size=642) + 3 * (np.arange(642) == 5) * (side == "L")
            write(Path(f"c/sub-{number}_hemi-{side}.func.gii"), values.astype(np.float32))
    assert run("map c --one-sample --mesh lh.pial rh.pial --out out")[0] == 0
    assert load_result("out").clusters[["hemisphere", "vertex"]].values.tolist() == [["left", 5]]
    assert run("map 'c/sub-0_*' --fwhm 5 --mesh lh.pial rh.pial --out one")[0] == 0


@pytest.mark.parametrize("options", [{"statistic": "tfce"}, {"control": "fdr"}])
def test_surfaces_load_as_they_were(tmp_path, on_globes, rng, options):
    values = rng.normal(size=(1284, 30))
    X = {"thickness": on_globes(values), "line": values[:9].T}
    result = PermutationThresholder(n_permutations=99, **options).fit_transform(X, values[3])
    save_result(result, tmp_path)
    assert load_result(tmp_path) == result and len(result.clusters) >= 2
    np.testing.assert_array_equal(load_result(tmp_path).q_map["line"], result.q_map["line"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--regions", "1 of the 2 regions tested is significant at family-wise p"),
        ("--regions --control fdr --calibrate", "significant at a false discovery rate of 0.05"),
        ("--k 3 --n-permutations 300", "for 3 or more false locations (k-FWER)"),
        ("--statistic tfce --n-permutations 300", "(TFCE)"),
    ],
)
@pytest.mark.allows("Inverted?", "related to each image's total")
def test_regions_and_other_rates(run, people, rng, flags, words):
    labels = np.ones((6, 6, 6), np.uint8)
    labels[3:] = 2
    nib.save(nib.Nifti1Image(labels, np.eye(4)), "atlas.nii")
    Path("atlas.txt").write_text("1 back\n2 =front\n")
    for number in range(30):
        mask = rng.random((6, 6, 6)) < np.where(labels == 2, number / 30, 0.2)
        nib.save(nib.Nifti1Image(mask.astype(np.uint8), np.eye(4)), f"sub-{number}.nii")
    status, out, _ = run(f"lesions 'sub-*.nii' {RUN} --atlas atlas.nii atlas.txt {flags}")
    result = load_result("out")
    assert (
        status == 0
        and words in out
        and words in Path("out/report.html").read_text(encoding="utf-8")
    )
    assert result.clusters["region" if "regions" in flags else "peak_region"][0] == "=front"
    assert Path("out/q_map.nii.gz").exists() == ("fdr" in flags)


@pytest.mark.usefixtures("undrawn")
@pytest.mark.allows("related to each image's total")
def test_thinning_in_the_regions_of_a_surface_atlas(run, people, rng):
    write_all, values, y = people
    values[:] = rng.normal(2.5, 0.1, values.shape)
    values[700:800] -= y / 100
    write_all("gifti")
    for side in ("lh", "rh"):
        names, colours = [f"band {k}" for k in range(7)], 9 + np.arange(28).reshape(7, 4)
        freesurfer.write_annot(f"{side}.bands.annot", np.arange(642) // 100, colours, names)
    line = f"lesions data {RUN} --mesh lh.pial rh.pial --graded --damage lower --overwrite"

    status, out, _ = run(f"{line} --atlas lh.bands.annot rh.bands.annot --regions --p 0.001")
    assert status == 0 and "lower image values where score is higher" in out
    assert set(load_result("out").clusters["region"]) == {"band 0 (right)", "band 1 (right)"}
    assert len(pd.read_csv("out/regions.tsv", sep="\t")) == 14

    assert run(f"{line} --atlas rh.bands.annot --atlas-regions 'band 1' --p 0.001")[0] == 0
    assert set(load_result("out").clusters["peak_region"]) == {"", "band 1 (right)"}
