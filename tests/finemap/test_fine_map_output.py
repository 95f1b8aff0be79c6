"""A fine map's pictures, files and pages, from Python and from the command line."""

import json
import os
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from tiltec_sk import FineMapper, TiltedECThresholder, _cli, datasets
from tiltec_sk.io import load_atlas
from tiltec_sk.plotting import plot_result
from tiltec_sk.report import (
    _figures,
    load_result,
    methods_paragraph,
    name_regions,
    save_report,
    save_result,
)

LESIONS = "lesions masks table.csv --outcome naming --worse lower --adjust-total --n-jobs 1"


@pytest.fixture(scope="module")
def cohort():
    return datasets.make_lesion_cohort(120, resolution=8, effect=3, random_state=0)


@pytest.fixture(scope="module")
def found(cohort):
    return FineMapper(adjust_total=True).fit(cohort.images, cohort.score).transform()


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(_figures, "render", lambda _, __, text: _figures.Picture(b"", 1, text))


def test_the_outline_on_slices_surrounds_the_centre(found):
    x, y, z = found.foci.loc[0, ["x", "y", "z"]]
    ax = plot_result(found, cuts=[z], ax=Figure().subplots())
    (panel,) = (each for each in ax.figure.axes if each.collections and each.images)
    (lines,) = panel.collections
    points = (lines.get_transform() - panel.transData).transform(np.vstack(lines.get_segments()))
    voxels = np.argwhere(np.asarray(found.credible_map.dataobj) == 1)
    inside = nib.affines.apply_affine(found.mask.affine, voxels)
    inside = inside[np.isclose(inside[:, 2], z), :2]
    np.testing.assert_allclose(points.min(axis=0), inside.min(axis=0) - 4, atol=1e-6)
    np.testing.assert_allclose(points.max(axis=0), inside.max(axis=0) + 4, atol=1e-6)
    assert [x, y] in inside.tolist() and "1 focus" in ax.get_title()


@pytest.mark.parametrize("shape", [(30,), (9, 8), (6, 5, 7)])
@pytest.mark.parametrize("effect", [0, 2])
def test_every_kind_of_array_is_drawn_saved_and_reported(shape, effect, rng, tmp_path):
    images = rng.normal(size=(80, *shape))
    y = effect * images.reshape(80, -1)[:, 17] + rng.normal(size=80)
    found = FineMapper().fit(images, y).transform()
    title = plot_result(found, thresholded=False, ax=Figure().subplots()).get_title()
    assert ("1 focus" if effect else "No focus") in title
    save_result(found, tmp_path / "saved")
    assert load_result(tmp_path / "saved") == found != replace(found, label_map=found.mask)
    save_report(found, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == bool(effect) and "Fine-mapping assumes" in page


def test_regions_are_named_and_saved(cohort, found, tmp_path):
    named = name_regions(found, load_atlas(cohort.region, {1: "=planted"}))
    assert named.foci["peak_region"].tolist() == ["=planted"] and "peak_region" not in found.foci
    save_result(named, tmp_path / "saved")
    assert load_result(tmp_path / "saved") == named
    assert json.loads((tmp_path / "saved/result.json").read_text())["format_version"] == 4
    assert "'=planted" in (tmp_path / "saved/foci.tsv").read_text()


def test_the_methods_give_this_fit(found):
    text = methods_paragraph(found)
    assert "120 lesion masks" in text and "about 8 mm" in text and "cubic spline" in text
    assert "cross-validation" not in text


def test_a_thresholder_adds_the_association_map(cohort, found, undrawn, tmp_path):
    fitted = TiltedECThresholder(adjust_total=True).fit(cohort.images, cohort.score)
    save_report(found, tmp_path / "both.html", thresholder=fitted, viewer=False)
    assert "over the association map" in (tmp_path / "both.html").read_text(encoding="utf-8")
    save_report(found, tmp_path / "report.html")
    assert "probability of being critical" in (tmp_path / "viewer.html").read_text("utf-8")
    fitted.fit(cohort.images, pd.Series(cohort.score, name="another"))
    with pytest.raises(ValueError, match="was not fitted to the images and the outcome"):
        save_report(found, tmp_path / "wrong.html", thresholder=fitted)


@pytest.fixture
def tiltec(cohort, undrawn, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("masks").mkdir()
    for k in range(120):
        nib.save(cohort.images.slicer[..., k], f"masks/sub-{k}.nii")
    ids = [f"sub-{k}" for k in range(120)]
    pd.DataFrame({"id": ids, "naming": -cohort.score}).to_csv("table.csv", index=False)
    nib.save(cohort.region, "atlas.nii")
    Path("atlas.txt").write_text("1 planted\n")
    return lambda line: (_cli.main(line.split()), *capsys.readouterr())


def test_the_command_adds_a_fine_map_to_the_test(tiltec):
    status, out, err = tiltec(f"{LESIONS} --fine-map --atlas atlas.nii atlas.txt --out out")
    found, page = load_result("out/fine_map"), Path("out/report.html").read_text(encoding="utf-8")
    assert (status, err) == (0, "") and found.foci["peak_region"].tolist() == ["planted"]
    assert found.description == load_result("out").description and found.foci["effect"][0] < 0
    assert 0.9 > found.settings["cross_validated_r2"] > found.settings["baseline_r2"] + 0.1
    for text in (out, page):
        assert "Cross-validated R² over 5 folds" in text and "lesion volume alone" in text

    assert tiltec(f"{LESIONS} --out out --overwrite")[0] == 0
    assert "fine_map" not in os.listdir("out")
    assert tiltec(f"{LESIONS} --fine-map --out out --overwrite")[0] == 0
    Path("out/fine_map/mine.txt").write_text("notes")
    assert tiltec(f"{LESIONS} --out out --overwrite")[0] == 0
    assert os.listdir("out/fine_map") == ["mine.txt"]


def test_cross_validation_does_not_reward_noise(tiltec, rng):
    table = pd.read_csv("table.csv").assign(naming=rng.normal(size=120))
    table.to_csv("table.csv", index=False)
    tiltec(f"{LESIONS} --fine-map --p 0.9 --out out")
    found = load_result("out/fine_map")
    assert len(found.foci) and found.settings["cross_validated_r2"] < 0


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{LESIONS} --fine-map --search-fwhm 4 8", "leave out --search-fwhm"),
        (f"{LESIONS} --folds 3", "needs --fine-map"),
        ("predict saved masks table.csv", "as in --table table.csv"),
    ],
)
def test_the_command_refuses_at_once(line, words, tiltec, capsys):
    with pytest.raises(SystemExit):
        tiltec(f"{line} --out out")
    assert words in capsys.readouterr().err


def test_sites_are_folds_and_the_saved_map_predicts_new_patients(tiltec, cohort, rng):
    table = pd.read_csv("table.csv").assign(site=list("abc") * 40, age=rng.uniform(30, 90, 120))
    table["naming"] -= table["age"] / 20
    table.to_csv("table.csv", index=False)
    status, out, _ = tiltec(
        f"{LESIONS} --confounds age --groups site --fine-map --folds groups --out out"
    )
    assert status == 0
    assert "over 3 folds" in out
    folds = pd.read_csv("out/predictions.tsv", sep="\t").set_index("id").loc[table["id"]]
    assert folds["fold"].tolist() == table["site"].tolist()
    np.testing.assert_allclose(folds["observed"], table["naming"])
    assert not any(b"sub-" in file.read_bytes() for file in Path("out/fine_map").glob("*.*s*"))

    status, _, err = tiltec("predict out masks --out new.tsv")
    assert status == 1
    assert "Give a --table" in err
    table[["age", "id"]][:0:-1].to_csv("new.csv", index=False, sep=";", decimal=",")
    status, out, _ = tiltec("predict out masks --table new.csv --out new.tsv --n-jobs 1")
    assert status == 0
    assert "Left out sub-0" in out
    predicted = pd.read_csv("new.tsv", sep="\t").set_index("id").loc[table["id"][1:], "predicted"]
    expected = load_result("out/fine_map").predict(cohort.images, confounds=table[["age"]])
    np.testing.assert_allclose(predicted, expected[1:], rtol=1e-5)
    assert np.corrcoef(expected, table["naming"])[0, 1] > 0.7
    assert "--overwrite" in tiltec("predict out masks --table new.csv --out new.tsv")[2]
