"""Parcellated CIFTI with simulated values gives the result of the same values as a table."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.cifti2 import BrainModelAxis, ParcelsAxis, ScalarAxis, SeriesAxis

from tiltec_sk import FineMapper, TiltecWarning, TiltedECThresholder, threshold_map
from tiltec_sk._cli import main
from tiltec_sk.io import load_atlas, load_connections, load_lesion_study
from tiltec_sk.report import _figures, load_result

N = 24
NAMES = np.array(["L_V1", "L_44", "L_A1", "R_V1", "R_44", "R_A1"])
ALL = np.arange(len(NAMES))
Y = np.linspace(-1, 1, N)
VALUES = np.random.default_rng(0).normal(size=(N, len(NAMES)))
VALUES[:, 3] += 4 * Y
PEOPLE = pd.DataFrame({"participant_id": [f"sub-{k}" for k in range(N)], "y": Y})


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_figures, "render", lambda *_: _figures.Picture(b"", 1, ""))


def parcels(order=ALL, names=NAMES):
    pieces = [(names[k], BrainModelAxis.from_surface([k], 6, "cortex_left")) for k in order]
    return ParcelsAxis.from_brain_models(pieces)


def pscalar(values, order=ALL, names=NAMES):
    values = np.atleast_2d(values)
    rows = ScalarAxis([f"map {row}" for row in range(len(values))])
    return nib.Cifti2Image(values[:, order], (rows, parcels(order, names)))


def save(image, name):
    image.to_filename(name)
    return name


def shuffled(k):
    """Everyone but the first has the parcels in an order of their own."""
    return np.random.default_rng(k).permutation(ALL) if k else ALL


def each_person():
    return [save(pscalar(VALUES[k], shuffled(k)), f"sub-{k}.pscalar.nii") for k in range(N)]


def one_a_side():
    for k in range(N):
        save(pscalar(VALUES[k], ALL[:3]), f"sub-{k}.L.pscalar.nii")
        save(pscalar(VALUES[k], ALL[3:]), f"sub-{k}.R.pscalar.nii")


def images_of_study(write, **options):
    write()
    return load_lesion_study(".", PEOPLE, outcome="y", graded=True, **options).images


def series():
    for k in range(N):
        image = nib.Cifti2Image(VALUES[[0, k]], (SeriesAxis(0, 1, 2), parcels()))
        save(image, f"sub-{k}.ptseries.nii")


FORMS = {
    "an image of everyone": lambda: pscalar(VALUES),
    "a file of everyone": lambda: save(pscalar(VALUES), "all.pscalar.nii"),
    "images": lambda: [pscalar(VALUES[k], shuffled(k)) for k in range(N)],
    "files": each_person,
    "a study": lambda: images_of_study(each_person),
    "a study with a file a side": lambda: images_of_study(one_a_side),
    "a study of series": lambda: images_of_study(series, variable=2),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_result_of_the_table(form):
    X = FORMS[form]()
    expected = TiltedECThresholder().fit_transform(pd.DataFrame(VALUES, columns=NAMES), Y)
    test = TiltedECThresholder().fit(X, Y)
    result = test.transform(X)
    assert result.clusters["region"].tolist() == ["R_V1"]
    correlations = np.corrcoef(Y, VALUES.T)[0, 1:]
    np.testing.assert_allclose(result.stat_map, np.sqrt(N - 1) * correlations, rtol=1e-4)
    np.testing.assert_allclose(result.p_map, expected.p_map, rtol=1e-4)


@pytest.mark.allows("related to each image's total")
def test_the_commands():
    PEOPLE.to_csv("people.csv", index=False)
    files = each_person()
    assert main(["map", *files, "--table", "people.csv", "--outcome", "y", "--out", "a"]) == 0
    line = "lesions . people.csv --outcome y --worse higher --graded --damage higher --out b"
    assert main(line.split()) == 0
    save(pscalar(VALUES + 3 * (NAMES == "L_A1")), "all.pscalar.nii")
    assert main(["map", "all.pscalar.nii", "--one-sample", "--p", "0.001", "--out", "c"]) == 0
    regions = [load_result(folder).clusters["region"].tolist() for folder in "abc"]
    assert regions == [["R_V1"], ["R_V1"], ["L_A1"]]


def test_a_mask_of_parcels_goes_by_name():
    inside = np.array([1.0, 0, 0, 1, 1, 0])
    for mask in (pscalar(inside, shuffled(1)), inside):
        test = TiltedECThresholder(mask=mask).fit(each_person(), Y)
        assert test.mask_.tolist() == inside.tolist()
    fine = FineMapper(mask=pscalar(inside)).fit_transform(each_person(), Y)
    assert fine.mask.tolist() == inside.tolist()
    with pytest.raises(ValueError, match="is parcellated CIFTI"):
        TiltedECThresholder(mask=pscalar(inside)).fit(VALUES, Y)


def test_a_mesh_is_said_to_be_unused(globes):
    with pytest.warns(TiltecWarning, match="mesh.* is not used"):
        np.testing.assert_array_equal(images_of_study(each_person, mesh=globes)[5], VALUES[5])


def test_what_is_in_doubt_is_named():
    files = each_person()
    save(pscalar(VALUES[3], names=["other", *NAMES[1:]]), files[3])
    with pytest.raises(ValueError, match=r"sub-3.pscalar.nii differs.*'L_V1', 'other'"):
        TiltedECThresholder().fit(files, Y)
    with pytest.raises(ValueError, match="several parcels named 'a'"):
        TiltedECThresholder().fit(pscalar(VALUES, names=list("aabcde")), Y)
    with pytest.raises(ValueError, match=r"sub-0\.pscalar\.nii is parcellated CIFTI"):
        load_atlas(files[0], NAMES)
    with pytest.raises(ValueError, match="is parcellated CIFTI"):
        threshold_map(files[0], fwhm=2)


def test_connections(rng):
    matrices = rng.normal(size=(N, 6, 6))
    matrices[:, 1, 4] += 6 * Y
    matrices += matrices.transpose(0, 2, 1)
    images = [
        nib.Cifti2Image(matrices[k][np.ix_(shuffled(k), shuffled(k))], (parcels(shuffled(k)),) * 2)
        for k in range(N)
    ]
    expected = load_connections(matrices, names=NAMES)
    pd.testing.assert_frame_equal(load_connections(images), expected)
    files = [save(image, f"sub-{k}.pconn.nii") for k, image in enumerate(images)]
    np.testing.assert_array_equal(load_connections("."), expected)
    clusters = TiltedECThresholder().fit_transform(files, Y).clusters
    assert clusters[["region_a", "region_b"]].to_numpy().tolist() == [["L_44", "R_44"]]
    PEOPLE.to_csv("people.csv", index=False)
    assert main(["map", ".", "--table", "people.csv", "--outcome", "y", "--out", "out"]) == 0
    assert load_result("out").clusters["region_b"].tolist() == ["R_44"]
    with pytest.raises(ValueError, match=r"connections between parcels.*load_connections"):
        load_lesion_study(".", PEOPLE, outcome="y", graded=True)
