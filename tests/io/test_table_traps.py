"""Cells and rows that are not what they seem."""

import nibabel as nib
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

from tiltec_sk import TiltecWarning
from tiltec_sk.io import load_bubbles_study, load_lesion_study

strict = pytest.mark.filterwarnings("error::tiltec_sk.TiltecWarning")
AT = {"shape": (4, 4), "matlab_indices": "at"}


@pytest.fixture
def masks(tmp_path):
    (folder := tmp_path / "masks").mkdir()
    for n in range(1, 5):
        data = (np.arange(64) < n).reshape(4, 4, 4).astype("u1")
        nib.save(nib.Nifti1Image(data, np.eye(4)), folder / f"sub-{n}.nii")
    return folder


def saved(folder, text, name="t.csv"):
    (folder / name).write_text(text)
    return folder / name


def workbook(folder, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(folder / "t.xlsx")
    return folder / "t.xlsx"


@pytest.mark.parametrize("excel", [False, True])
@pytest.mark.allows("and left out")
def test_commented_rows_are_left_out_and_counted(tmp_path, masks, excel):
    rows = [
        ["id", "y"],
        ["sub-1", 3],
        ["#sub-2", 6],
        ["  # sub-3", 9],
        ["#a", "b", "c"],
        ["sub-4", 1],
    ]
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    with pytest.warns(TiltecWarning, match="3, 4: rows that begin with # are comments"):
        study = load_lesion_study(
            masks, workbook(tmp_path, rows) if excel else saved(tmp_path, text), outcome="y"
        )
    assert study.ids == ["sub-1", "sub-4"]


@strict
def test_identifiers_may_all_begin_with_the_mark(tmp_path, masks):
    table = saved(tmp_path, "id,y\n#1,3\n# a note\n#2,4\n#3,1\n#4,2\n")
    assert load_lesion_study(masks, table, outcome="y").labels.tolist() == [3, 4, 1, 2]


@strict
@pytest.mark.parametrize("form", ["csv", "xlsx", "frame"])
@pytest.mark.parametrize("columns", [["y"], ["y", "age"]])
def test_an_untitled_column_may_hold_the_identifiers(tmp_path, masks, form, columns):
    table = pd.DataFrame({"y": [4.0, 3, 2, 1], "age": 50}, [f"sub-{n}" for n in (4, 3, 2, 1)])[
        columns
    ]
    table.to_csv(tmp_path / "t.csv")
    table.to_excel(tmp_path / "t.xlsx")
    study = load_lesion_study(
        masks, table if form == "frame" else tmp_path / f"t.{form}", outcome="y"
    )
    assert (
        [image.get_fdata().sum() for image in study.images] == study.labels.tolist() == [4, 3, 2, 1]
    )


def test_row_numbers_are_not_identifiers(tmp_path, masks):
    table = saved(tmp_path, '"","y"\n"1",5\n"2",6\n"3",7\n"4",9\n')
    with pytest.raises(ValueError, match="never matched by order"):
        load_lesion_study(masks, table, outcome="y")
    assert len(load_lesion_study(masks, table, outcome="y", id_column="Unnamed: 0").ids) == 4


@pytest.mark.allows("and left out")
def test_formulas_and_merged_cells_get_their_cause(tmp_path, masks):
    rows = [
        ["id", "y", "site", "double"],
        *([f"sub-{n}", n, "XY"[n > 2], f"=B{n + 1}*2"] for n in range(1, 5)),
    ]
    table = workbook(tmp_path, [*rows, ["mean", "=AVERAGE(B2:B5)"]], ["C2:C3"])
    assert load_lesion_study(masks, table, outcome="y").labels.tolist() == [1, 2, 3, 4]
    with pytest.raises(ValueError, match="row 2: 'double' is a formula that has never been"):
        load_lesion_study(masks, table, outcome="double")
    with pytest.raises(ValueError, match="row 3: 'site' is in a cell that is merged"):
        load_lesion_study(masks, table, outcome="y", groups="site")
    with pytest.warns(TiltecWarning, match="row 4: 'site' .*merged with the one on its left"):
        assert (
            len(
                load_lesion_study(
                    masks, workbook(tmp_path, rows, ["B4:C4"]), outcome="y", groups="site"
                ).ids
            )
            == 3
        )


@pytest.mark.allows("and left out")
def test_a_list_of_one_is_its_value(tmp_path):
    text = "at,rt,key\n[1],[0.5],['left']\n[2],[ 1e-1 ],['right']\n[3],[],[]\n"
    text += "[4],[np.float64(0.25)],left\n"
    study = load_bubbles_study(saved(tmp_path, text), outcome="rt", confounds="key", **AT)
    assert study.labels.tolist() == [0.5, 0.1, 0.25]
    assert study.confounds["key"].tolist() == ["left", "right", "left"]
    with pytest.raises(ValueError, match="line 3"):
        load_bubbles_study(
            saved(tmp_path, 'at,rt\n[1],[0.5]\n[2],"[0.5, 0.7]"\n'), outcome="rt", **AT
        )


def test_a_char_vector_holds_a_letter_a_trial(tmp_path):
    fields = {
        "at": np.arange(1, 9).reshape(4, 2),
        "hit": "ynny",
        "cond": "AABB",
        "who": "observer",
        "short": "AB" * 6,
    }
    scipy.io.savemat(tmp_path / "t.mat", {"data": fields})
    study = load_bubbles_study(tmp_path / "t.mat", outcome="hit", groups=["who", "cond"], **AT)
    assert study.labels.tolist() == [*"ynny"]
    assert study.groups.tolist() == [f"observer / {letter}" for letter in "AABB"]
    with pytest.raises(ValueError, match="as long as the 4 outcomes"):
        load_bubbles_study(tmp_path / "t.mat", outcome="hit", groups="short", **AT)


def long_table(by=("who", "trial")):
    rows = [(who, n, n % 2, 1 + k) for who in ("anna", "ben") for n in range(12) for k in range(3)]
    return pd.DataFrame(rows, columns=["who", "trial", "ok", "at"]).sort_values(
        list(by), ignore_index=True
    )


@pytest.mark.parametrize("row", [0, 7, 35])
@pytest.mark.parametrize("slip", ["ana", "ben"])
@pytest.mark.parametrize("keys", [{"trial": "trial", "groups": "who"}, {"trial": ["who", "trial"]}])
@pytest.mark.allows("misspelling")
def test_a_mistyped_observer_is_pointed_out(row, slip, keys):
    table = long_table()
    table.loc[row, "who"] = slip
    with pytest.warns(TiltecWarning, match=f"position {row}: 'who' is '{slip}'.*split the trial"):
        load_bubbles_study(table, outcome="ok", **keys, **AT)


@strict
@pytest.mark.parametrize("by", [("who", "trial"), ("trial", "who"), ("at", "trial", "who")])
def test_a_sound_long_table_is_quiet_in_any_order_and_letter_case(by):
    table = long_table(by)
    table.loc[7, "who"] = table.loc[7, "who"].upper()
    study = load_bubbles_study(table, outcome="ok", trial="trial", groups="who", **AT)
    assert study.images.counts.tolist() == [3] * 24 and study.groups.nunique() == 2
