import json
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from tiltec_sk._utils.messages import TiltecWarning
from tiltec_sk.io import load_bubbles_study

pytestmark = pytest.mark.filterwarnings("error::tiltec_sk.TiltecWarning")
SHAPE = (6, 9)
CENTERS = [[[4, 0], [0, 2], [5, 8]], [], [[1, 7]], [[2, 3], [3, 5]]]
INDICES = [[row + 6 * column + 1 for row, column in trial] for trial in CENTERS]
HITS = [1, 0, 0, 1]
XY = {"x": "x", "y": "y", "index_base": 0}


def load(source, **options):
    return load_bubbles_study(source, **{"shape": SHAPE, "outcome": "hit", **options})


def centers_of(study):
    return [trial.tolist() for trial in study.images.centers]


def check(study):
    assert centers_of(study) == CENTERS
    assert study.labels.tolist() == HITS


@pytest.mark.parametrize(
    "write",
    [
        str,
        lambda pairs: str([tuple(pair) for pair in pairs]),
        lambda pairs: str(np.array(pairs, float)),
        lambda pairs: repr(np.array(pairs, np.float32)),
        lambda pairs: str([np.array(pair) for pair in pairs]),
        lambda pairs: str([[np.float64(x), np.int64(y)] for x, y in pairs]),
        lambda pairs: "[" + ";".join(f"{x} {y}" for x, y in pairs) + "]",
        lambda pairs: json.dumps([{"y": y, "x": x} for x, y in pairs]),
    ],
)
def test_lists_in_cells(tmp_path, write):
    cells = [write([[column + 1, row + 1] for row, column in trial]) for trial in CENTERS]
    pd.DataFrame({"xy": cells, "hit": HITS}).to_csv(tmp_path / "a.csv")
    check(load(tmp_path / "a.csv", centers="xy", order="xy", index_base=1))


@given(
    st.lists(st.lists(st.tuples(st.floats(0, 5), st.floats(0, 8)), min_size=1), min_size=1),
    st.sampled_from(["top-left", "bottom-left", "center"]),
)
@pytest.mark.filterwarnings("ignore:All bubble centres")
def test_long_and_wide_tables_agree_in_every_convention(trials, origin):
    rows = [(n, n % 2, r, c) for n, trial in enumerate(trials) for r, c in trial]
    table = pd.DataFrame(rows, columns=["n", "hit", "r", "c"])
    table["x"], table["y"], base = {
        "top-left": (table.c + 1, table.r + 1, 1),
        "bottom-left": (table.c + 1, 6 - table.r, 1),
        "center": (table.c - 4, 2.5 - table.r, None),
    }[origin]
    wide = table.groupby("n").agg({"hit": "first", "x": list, "y": list})
    options = {"x": "x", "y": "y", "index_base": base, "origin": origin}
    for study in (load(table, trial="n", **options), load(wide, **options)):
        np.testing.assert_allclose(study.images.points, table[["r", "c"]], atol=1e-12)
        assert study.images.counts.tolist() == [len(trial) for trial in trials]
        assert study.labels.tolist() == wide["hit"].tolist()


def test_long_tables_keep_trials_apart():
    table = pd.DataFrame(
        {"who": list("aabb"), "n": 1, "x": [1, 2, 3, 4], "y": 0, "hit": [1, None, 0, 0]}
    )
    study = load(table, trial="n", groups="who", **XY)
    assert (study.labels.tolist(), study.groups.tolist()) == ([1, 0], ["a", "b"])
    with pytest.raises(ValueError, match="differ in 'hit'"):
        load(table, trial="n", **XY)
    with pytest.raises(ValueError, match="one bubble a row"):
        load(table, **XY)
    with pytest.raises(ValueError, match="position 1 has a bubble but lacks"):
        load(table.assign(n=[1, None, 2, 2]), trial="n", **XY)
    with pytest.warns(TiltecWarning, match="missing bubble positions"):
        study = load(table.assign(x=[1, None, 3, 4]), trial=["who", "n"], **XY)
    assert centers_of(study) == [[[0, 3], [0, 4]]]


@pytest.mark.parametrize(
    ("cell", "options", "message"),
    [
        ("[[1, 2]]", {"index_base": None}, "how pixels are numbered"),
        ("[[1, 2]]", {"order": None}, "needs order"),
        ("[[1, 2]]", {"x": "b", "y": "b"}, "in one way"),
        ("[[1, 8]]", {}, "position 0.*x=1, y=8 is outside"),
        ("[[0, 1]]", {"index_base": 1}, "is outside"),
        ("[[1 2] ... [3 4]]", {}, "shortened"),
        ("[[1, 2, 3], [1, 2, 3]]", {}, "list of pairs"),
        ("[[1, 2], [3]]", {}, "regular"),
        ("[[nan, nan], [1, 2]]", {}, "trailing NaN"),
    ],
)
def test_mistakes(cell, options, message):
    options = {"centers": "b", "order": "xy", "index_base": 0, **options}
    with pytest.raises(ValueError, match=message):
        load(pd.DataFrame({"b": [cell], "hit": [1]}), **options)


@pytest.mark.parametrize("last", ["[[1, 1]]", "[[1], [2, 3]]"])
def test_the_first_faulty_row_is_named(last):
    cells = ["[[1, 1], [2, 2]]", None, "[]", "[[1, 8], [2, 2]]", last]
    table = pd.DataFrame({"b": cells, "hit": [1, 0, 1, 0, 1]})
    with pytest.raises(ValueError, match=r"position 3.*x=1, y=8 is outside"):
        load(table, centers="b", order="xy", index_base=0)


def test_a_bare_comma_among_lists_is_ambiguous():
    table = pd.DataFrame({"x": ["[1, 2]", "1,5"], "y": ["[1, 2]", "2,5"], "hit": [1, 0]})
    with pytest.raises(ValueError, match="one number or two"):
        load(table, **XY)


def test_fractions_of_the_image_are_pointed_out():
    table = pd.DataFrame({"b": list(np.random.default_rng(0).random((5, 9, 2))), "hit": 1})
    with pytest.warns(TiltecWarning, match="must be in pixels"):
        load(table, shape=(64, 64), centers="b", order="xy", index_base=0)


@pytest.mark.parametrize("dump", [json.dumps, lambda rows: "\n".join(map(json.dumps, rows))])
def test_jspsych_records(tmp_path, dump):
    records = [{"trial_type": "instructions"}]
    records += [{"b": b, "hit": bool(hit)} for b, hit in zip(CENTERS, HITS, strict=True)]
    (tmp_path / "a.json").write_text(dump(records))
    with pytest.warns(TiltecWarning, match="left out 1"):
        study = load(tmp_path / "a.json", centers="b", order="yx", index_base=0)
    check(study)
    assert study.labels.dtype == bool and study.excluded["id"].tolist() == ["a.json, entry 1"]


def test_blocks_and_observers(tmp_path):
    indices = [INDICES[0], [], INDICES[2][0], INDICES[3]]
    blocks = [
        {"X": {"i": indices[part]}, "dependentVariables": {"hit": HITS[part]}}
        for part in (slice(2), slice(2, 4))
    ]
    for name in ("s10", "s9"):
        (tmp_path / f"{name}.json").write_text(json.dumps({"block": blocks}))
    check(load(tmp_path / "s9.json", matlab_indices="X.i"))
    assert (
        load(tmp_path, matlab_indices="X.i").groups.tolist() == ["s9.json"] * 4 + ["s10.json"] * 4
    )
    assert load(tmp_path, matlab_indices="X.i", groups="block").groups.nunique() == 4
    (tmp_path / "s9.csv").touch()
    with pytest.raises(ValueError, match="saved twice"):
        load(tmp_path, matlab_indices="X.i")


def cell_array(items):
    cells = np.empty(len(items), dtype=object)
    cells[:] = [np.array(item, dtype=float) for item in items]
    return cells


def save_v73(path, variables):
    """Write as MATLAB does: HDF5 after a text header, axes reversed, cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for field, item in value.items():
                put(node, field, item)
        elif scipy.sparse.issparse(value):
            node = group.create_group(name)
            node.update(data=value.data, ir=value.indices, jc=value.indptr)
            node.attrs["MATLAB_sparse"] = value.shape[0]
        elif isinstance(value, str):
            node = put(group, name, np.array([*map(ord, value)], dtype=np.uint16))
            node.attrs["MATLAB_class"] = np.bytes_("char")
        elif (value := np.asarray(value)).dtype == object:
            store = group.file.require_group("#refs#")
            cells = [[put(store, str(len(store)), item).ref] for item in value]
            node = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype)
        elif value.size == 0:
            node = group.create_dataset(name, data=np.zeros(2, np.uint64))
            node.attrs["MATLAB_empty"] = 1
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).T)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_matlab_files(tmp_path, save):
    padded, logical = np.full((4, 3), np.nan), np.zeros((4, 54), dtype=np.uint8)
    for trial, indices in enumerate(INDICES):
        padded[trial, : len(indices)] = indices
        logical[trial, np.array(indices, int) - 1] = 1
    path = tmp_path / "a.mat"
    variables = {
        "data": {"hit": HITS, "who": "ab", "pairs": cell_array(CENTERS)},
        "cells": cell_array(INDICES),
        "logical": logical,
        "flipped": logical.T,
        "sparse": scipy.sparse.csc_array(logical.astype(float)),
        "padded": padded,
        "zeros": np.nan_to_num(padded),
        "square": np.ones((4, 4)),
    }
    save(path, variables)
    for name in ("cells", "logical", "flipped", "sparse"):
        check(load(path, matlab_indices=name))
    study = load(path, centers="data.pairs", order="yx", index_base=0, groups="who")
    check(study)
    assert study.groups.tolist() == ["ab"] * 4
    check(load(path, matlab_indices="logical", outcome=HITS))
    with pytest.warns(TiltecWarning, match="missing bubble positions"):
        assert centers_of(load(path, matlab_indices="padded")) == [t for t in CENTERS if t]
    with pytest.raises(ValueError, match="pad with NaN"):
        load(path, matlab_indices="zeros")
    with pytest.raises(ValueError, match="more than one axis"):
        load(path, matlab_indices="square")
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(ValueError, match=r"a\.mat is damaged"):
        load(path, matlab_indices="cells")


def test_matlab_struct_array(tmp_path):
    trials = np.empty(4, dtype=[("i", object), ("hit", object)])
    trials["i"], trials["hit"] = cell_array(INDICES), HITS
    scipy.io.savemat(tmp_path / "a.mat", {"trials": trials})
    check(load(tmp_path / "a.mat", matlab_indices="trials.i"))


def test_faces_json_agrees_with_the_labs_mat_file(real_data):
    folder, options = real_data / "bubbles_faces", {"shape": (128, 128), "outcome": "accuracy"}
    everyone = load(folder / "*.json", matlab_indices="X.i", confounds="RT", **options)
    assert everyone.groups.value_counts().tolist() == [300] * 40
    first = np.flatnonzero(everyone.groups == "sub_031.json")[:100]
    options["outcome"] = everyone.labels[first]
    block = load(folder / "sub_031_block_0.mat", matlab_indices="X", **options)
    np.testing.assert_array_equal(block.images.counts, everyone.images[first].counts)
    np.testing.assert_array_equal(block.images.points, everyone.images[first].points)


def test_import_is_light():
    code = "import sys, tiltec_sk.io; sys.exit(bool({'nilearn', 'matplotlib'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
