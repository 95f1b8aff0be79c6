import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import scipy.io

from tiltec_sk.io import load_bubbles_study, load_lesion_study

# Four trials of three bands, as MATLAB indices into 8 x 8. Some bands are empty, and one trial.
INDICES = [[[1, 10, 64], [2], []], [[5], [6], [7]], [[], [], []], [[3, 4], [], [9, 11]]]
CORRECT = [1, 0, 1, 0]
OPTIONS = {"shape": (8, 8), "outcome": "correct"}


def pairs(indices):
    return [[(i - 1) // 8, (i - 1) % 8] for i in indices]  # x, y


def cells(nested):
    array = np.empty(len(nested), object)
    for k, item in enumerate(nested):
        array[k] = item
    return array


def check(study, trials=range(4), names=(1, 2, 3)):
    assert list(study.images) == list(names)
    assert study.labels.tolist() == [CORRECT[t] for t in trials]
    for band, name in enumerate(names):
        found = [c[:, ::-1].tolist() for c in study.images[name].centers]
        assert found == [pairs(INDICES[t][band]) for t in trials]


def long_table():
    rows = [
        (trial, band + 1, x, y, CORRECT[trial])
        for trial, bands in enumerate(INDICES)
        for band in (2, 0, 1)
        for x, y in pairs(bands[band])
    ]
    return pd.DataFrame(rows, columns=["trial", "band", "x", "y", "correct"])


LONG = OPTIONS | {"x": "x", "y": "y", "index_base": 0, "trial": "trial"}


def test_bands_from_a_column():
    check(load_bubbles_study(long_table(), band_column="Band", **LONG), (0, 1, 3))
    words = long_table().replace({"band": {1: "Fine", 2: "mid", 3: "coarse"}})
    names = ["fine", "mid", "coarse"]
    check(load_bubbles_study(words, band_column="band", bands=names, **LONG), (0, 1, 3), names)
    with pytest.raises(ValueError, match="'band' is '3', but the bands are 1, 2"):
        load_bubbles_study(long_table(), band_column="band", bands=2, **LONG)
    with pytest.raises(ValueError, match="has a bubble but no 'band'"):
        load_bubbles_study(long_table().replace({"band": {3: None}}), band_column="band", **LONG)


@pytest.mark.parametrize("form", ["cells", "matrix of cells", "by band", "structs", "padded"])
@pytest.mark.allows("and left out")
def test_bands_from_matlab(tmp_path, form):
    vectors = [[np.array(band, float) for band in trial] for trial in INDICES]
    padded = [[band + [np.nan] * (3 - len(band)) for band in trial] for trial in INDICES]
    grid = np.array([cells(trial) for trial in vectors])
    where = {
        "cells": cells([cells(trial) for trial in vectors]),
        "matrix of cells": grid,
        "by band": grid.T,
        "structs": cells([{"band": cells([{"where": b} for b in trial])} for trial in vectors]),
        "padded": np.array(padded),
    }[form]
    name = "data" if form == "structs" else "where"
    scipy.io.savemat(tmp_path / "run.mat", {name: where, "correct": CORRECT})
    study = load_bubbles_study(tmp_path / "run.mat", matlab_indices="where", bands=3, **OPTIONS)
    check(study, (0, 1, 3) if form == "padded" else range(4))


def test_bands_from_json_and_cells(tmp_path):
    centres = [[pairs(band) for band in trial] for trial in INDICES]
    table = pd.DataFrame({"at": centres, "correct": CORRECT})
    table["named"] = [dict(zip("abc", trial, strict=True)) for trial in centres]
    (tmp_path / "run.json").write_text(json.dumps(table.to_dict("records")))
    table.to_csv(tmp_path / "run.csv", index=False)
    options = OPTIONS | {"order": "xy", "index_base": 0}
    for file in (tmp_path / "run.json", tmp_path / "run.csv"):
        check(load_bubbles_study(file, centers="at", bands=3, **options))
        with pytest.raises(ValueError, match="one list for each of the 4 bands"):
            load_bubbles_study(file, centers="at", bands=4, **options)
        with pytest.raises(ValueError, match="give their number as bands="):
            load_bubbles_study(file, centers="at", **options)
    named = {"centers": "named.{band}", "bands": list("abc")}
    check(load_bubbles_study(tmp_path / "run.json", **named, **options), names="abc")


def test_each_band_is_read_on_its_own_grid():
    table = pd.DataFrame({"i": [[[5], [5]], [[1], []]], "correct": [0, 1]})
    shapes = {"fine": (8, 8), "coarse": (4, 2)}
    study = load_bubbles_study(table, shape=shapes, outcome="correct", matlab_indices="i")
    assert [trials.points[0].tolist() for trials in study.images.values()] == [[4, 0], [0, 1]]


@pytest.mark.allows("and left out")
def test_keep_chooses_trials_and_counts_the_rest():
    table = long_table().assign(phase=lambda t: np.where(t["trial"] == 1, "Practice", "main"))
    table = table.astype({"correct": object})
    table.loc[table["trial"] == 1, "correct"] = "junk that is never read"
    for keep in ("phase=MAIN", {"phase": ["main"]}, ["trial=0", "Trial=03"]):
        study = load_bubbles_study(table, band_column="band", keep=keep, **LONG)
        check(study, (0, 3))
        assert len(study.excluded) == 1 and " is not " in study.excluded["reason"][0]
    for keep, words in [
        ("phase=mian", "Its values are 'main', 'Practice'"),
        ("phase", "a column and a value"),
        ("stage=1", "has no column 'stage'"),
        ("band=1", "leaves out some rows of a trial"),
        (["phase=main", "trial=1"], "Nothing is left"),
    ]:
        with pytest.raises(ValueError, match=words):
            load_bubbles_study(table, keep=keep, **LONG)


@pytest.mark.allows("and left out")
def test_keep_chooses_patients_and_visits(tmp_path):
    for number in range(1, 5):
        image = nib.Nifti1Image(np.eye(3, dtype=np.uint8)[..., None], np.eye(4))
        nib.save(image, tmp_path / f"sub-{number}.nii")
    table = pd.DataFrame({"subject": [1, 1, 2, 3], "visit": [2, 1, 1, 2], "nihss": [9, 4, 5, 6]})
    study = load_lesion_study(tmp_path, table, outcome="nihss", keep={"visit": 1})
    assert study.ids == ["1", "2"] and study.labels.tolist() == [4, 5]
    left = [(name, file[-9:], reason) for name, file, reason in study.excluded.to_numpy()]
    assert left == [
        ("1", "", "visit is not 1"),
        ("3", "sub-3.nii", "visit is not 1"),
        ("sub-4.nii", "sub-4.nii", "no row in the table"),
    ]
