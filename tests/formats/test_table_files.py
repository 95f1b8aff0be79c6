import warnings

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiltec_sk._columns.from_table import as_names, table_entries
from tiltec_sk._formats.table_files import read_table
from tiltec_sk._utils.messages import TiltecWarning
from tiltec_sk._validation.columns import checked_column

pytestmark = pytest.mark.filterwarnings("error::tiltec_sk.TiltecWarning")
CLEAN = "id,score\nZoé,1.5\nb,-20\n"


def read(path, **options):
    table = read_table(path, ["score"], **{"encoding": None, "sheet": None, **options})
    return as_names(table, "id"), table_entries(table, "score").values.tolist()


def values(cells, decimal=None, missing=()):
    table = read_table(pd.DataFrame({"v": cells}), ["v"], encoding=None, sheet=None)
    column = checked_column(table_entries(table, "v", decimal=decimal, missing=missing), "confound")
    return [None if pd.isna(value) else value for value in column.values]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r"),
        "sep=;\r\nID; Score \r\n\r\nZoé;1,5\r\n;\r\nb;\u221220\r\n",
        "Study 1, score, and more\n\n" + CLEAN,
        "score,,\nid,score,\nZoé,1.5,\nb,-20,\n",
        "#Version:0\n#Covary Volume\t0\nid\tscore\nZoé\t1.5\n# a note\nb\t-20",
        'id   score\n"Zoé" 1.5\nb    -2e1\n',
        'id,note,score\nZoé,"a,\nb","1,5"\nid,note,score\nb,,-20\n',
    ],
)
def test_ordinary_files_give_the_clean_result(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert read(tmp_path / "t.csv") == (["Zoé", "b"], [1.5, -20])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"id,score\na,1\nb,1,5\n", "line 3, has 3 cells"),
        (b"id,score,age\na,1,50\nb,60\n", "line 3, has 2 cells"),
        (b'id,score\n"a,1\nb,2\n', "line 2, .* quotation mark"),
        (b"id,score,score\na,1,2\n", "2 columns that could be"),
        (b"id,old.score\na,1\n", "no column 'score'. Its columns are 'id', 'old.score'"),
        (b"id;score\na;1.234\nb;12\n", "line 2.* decimals or thousands"),
        (b"id,score\n", "no rows"),
        (b"id,score\nZo\xc3\xa9,1\nZo\xe9,1\n", "line 3, is not UTF-8"),
        (b"\xd0\xcf\x11\xe0\0\0\0\0", "not a text file"),
    ],
)
def test_ambiguous_files_name_the_cause(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "t.csv")


def test_a_code_page_is_not_guessed_silently(tmp_path):
    (tmp_path / "t.csv").write_bytes(CLEAN.encode("cp1252"))
    with pytest.warns(TiltecWarning, match="line 2.*encoding="):
        assert read(tmp_path / "t.csv")[0] == ["Zoé", "b"]
    assert read(tmp_path / "t.csv", encoding="cp1251")[0] == ["Zoй", "b"]


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes", "only"])
    for row in (["Title"], [], [None, "ID", "score"], [None, 7.0, 1.234], [], [None, "b", "2,5"]):
        (book["data"] if "data" in book else book.create_sheet("data")).append(row)
    book.save(tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx") == (["7", "b"], [1.234, 2.5])
    book.copy_worksheet(book["data"])["C4"] = 9
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match="sheet="):
        read(tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx", sheet="data copy")[1] == [9, 2.5]


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(".,")
)
def test_numbers_survive_either_decimal_mark(numbers, mark):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*If it means missing")
        assert values([repr(n).replace(".", mark) for n in numbers], mark) == numbers


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "2,5", "N/A", "None"], [1.234, 2.5, None, None]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1.234,5", "1\xa0000"], [1234.5, 1000]),
        (["６１．５", "2"], [61.5, 2]),
        (["TRUE", "false", ""], [True, False, None]),
        (["None", "Mild", "mild "], ["None", "Mild", "Mild"]),
        (["3T", "1.5T"] * 2, ["3T", "1.5T"] * 2),
    ],
)
def test_values(cells, expected):
    assert values(cells) == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,234", "12"], "decimals or thousands"),
        (["1.234", "2,5"], "one decimal mark"),
        (["1", "<5"], "position 1.*censored"),
        (["3+", "4"], "'3\\+'"),
        (["1", "2²"], "2²"),
        ([1, float("inf")], "inf"),
        (["12 ml", "13 ml"], "Remove units"),
    ],
)
def test_ambiguous_values(cells, message):
    with pytest.raises(ValueError, match=message):
        values(cells)


def test_top_codes_and_missing_codes():
    with pytest.warns(TiltecWarning, match="read as 89"):
        assert values(["70", "89+"]) == [70, 89]
    with pytest.warns(TiltecWarning, match=r"missing=\[-999\]"):
        assert values([3, -999]) == [3, -999]
    assert values(["3", "-999.00", "Refused"], missing=["-999", "refused"]) == [3, None, None]
