"""Stata and SPSS tables, dates, censored values and rules for rows. All data are simulated."""

import nibabel as nib
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import scipy.io

from tiltec_sk import TiltecWarning, TiltedECThresholder
from tiltec_sk._validation.categories import warn_of_misspelling
from tiltec_sk.io import load_atlas, load_bubbles_study

N = 24
ONSET = pd.Series(pd.Timestamp("2019-01-14") + pd.to_timedelta(np.arange(N) ** 2 * 2, "D"))
TABLE = pd.DataFrame(
    {
        "spots": "[1, 2]",
        "y": np.arange(N) % 7.0,
        "site": np.arange(N) % 3 + 1.0,
        "age": np.arange(N) + 50.0,
    }
)
SITES = {1: "north", 2: "south", 3: "west"}
left_out = pytest.mark.allows("and left out")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(table, outcome="y", **options):
    return load_bubbles_study(
        table, shape=(4, 4), outcome=outcome, matlab_indices="spots", **options
    )


def save(table, ending, labels):
    if ending == "dta":
        table.to_stata("table.dta", write_index=False, value_labels=labels)
    else:
        pyreadstat.write_sav(table, "table.sav", variable_value_labels=labels)
    return f"table.{ending}"


@left_out
@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_labelled_tables(ending):
    table = TABLE.assign(y=TABLE["y"].mask(TABLE.index == 3, 99), onset=ONSET)
    name = save(table, ending, {"y": {0: "No symptoms", 99: "Not tested"}, "site": SITES})
    with pytest.raises(ValueError, match="row 4: 'y' is 'Not tested'"):
        read(name)
    for code in (99, "Not tested"):
        study = read(name, missing=[code], confounds=["site", "onset"])
        assert study.labels.tolist() == TABLE["y"].drop(3).tolist()
    assert set(study.confounds["site"]) == set(SITES.values())
    assert study.confounds["onset"].diff()[1] == 2
    for rule in ("site=south", "site=2"):
        assert read(name, keep=[rule], missing=[99]).labels.tolist() == table["y"][1::3].tolist()


@left_out
def test_a_files_own_codes_for_missing():
    table = TABLE.assign(y=TABLE["y"].mask(TABLE.index == 3, 5.5).astype(object))
    pyreadstat.write_sav(table, "table.sav", missing_ranges={"y": [5.5]})
    table.loc[3, "y"] = "a"
    pyreadstat.write_dta(table, "table.dta", missing_user_values={"y": ["a"]})
    for name in ("table.sav", "table.dta"):
        assert read(name).labels.tolist() == TABLE["y"].drop(3).tolist()


def test_labels_that_run_against_their_numbers():
    name = save(TABLE.assign(y=TABLE["y"] % 2 + 1), "dta", {"y": {1: "yes", 2: "no"}})
    with pytest.warns(TiltecWarning, match="so 'no' is the higher"):
        read(name)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y %H:%M", "%d%b%Y", "%B %d, %Y", None]
)
@pytest.mark.allows("A linear model adjusts")
def test_dates_are_days(rng, form):
    dates, days = ONSET.dt.strftime(form) if form else ONSET, np.arange(N) ** 2 * 2.0
    found = read(TABLE.assign(onset=dates), confounds="onset").confounds["onset"]
    assert (found - found[0]).tolist() == days.tolist()
    images = rng.normal(size=(N, 5))
    fits = (TiltedECThresholder().fit(images, TABLE["y"], confounds=c) for c in (dates, days))
    assert np.allclose(*(fit.statistic_ for fit in fits))


def test_months_are_time_and_dates_are_no_outcome():
    months = pd.Series(pd.date_range("2019-01", periods=N, freq="MS"))
    with pytest.warns(TiltecWarning, match="a month and a year"):
        study = read(TABLE.assign(month=months.dt.strftime("%b-%y")), confounds="month")
    assert study.confounds["month"].diff()[1:3].tolist() == [31, 28]
    with pytest.raises(ValueError, match="dates are no outcome"):
        read(TABLE.assign(y=ONSET))


@left_out
@pytest.mark.parametrize("cell", [">300", "≥ 300 s", "<5", "timeout", "unable"])
def test_a_censored_value_is_not_advised_away(cell):
    table = TABLE.assign(y=TABLE["y"].astype(object).mask(TABLE.index == 3, cell))
    with pytest.raises(ValueError, match="censored") as refusal:
        read(table)
    assert "missing" not in str(refusal.value)
    with pytest.warns(TiltecWarning, match="biases the map"):
        read(table, missing=[cell])


@left_out
@pytest.mark.parametrize(
    ("rules", "query"),
    [
        (["site!=2"], "site != 2"),
        (["age>60", "age <= 70"], "60 < age <= 70"),
        (["age>=60", "site=1", "site=3", "y<5"], "60 <= age < 999 and site != 2 and y < 5"),
        (["age!=55"], "age != 55 and age != 999"),
        (["onset<2020-01-01"], "onset < '2020-01-01'"),
    ],
)
def test_rules_for_rows(rules, query):
    table = TABLE.assign(age=TABLE["age"].mask(TABLE.index == 15, 999), onset=ONSET)
    study = read(table, keep=rules, missing=[999])
    assert study.ids == [f"position {row}" for row in table.query(query).index]


@left_out
def test_a_misspelling_is_not_left_out_in_silence():
    table = TABLE.assign(phase=["test", "practice"] * (N // 2 - 1) + ["tset", "practice"])
    for rule in ("phase=test", "phase!=test"):
        with pytest.warns(TiltecWarning, match="'tset' in 1 and 'test' in 11"):
            read(table, keep=[rule])
    with pytest.raises(ValueError, match="holds words"):
        read(table, keep=["phase>3"])


@pytest.mark.parametrize(
    ("rare", "common"),
    [("mael", "male"), ("lef", "left"), ("site_A", "site A"), ("Brocca", "Broca")],
)
def test_slips(rare, common):
    with pytest.warns(TiltecWarning, match="misspelling"):
        warn_of_misspelling([rare] + [common] * 20, "kind")


@pytest.mark.parametrize(
    ("rare", "common"),
    [
        ("ACA", "MCA"),
        ("PACS", "TACS"),
        ("siteB", "siteA"),
        ("type III", "type II"),
        ("sub-12", "sub-11"),
        ("male", "female"),
        ("A-", "A+"),
    ],
)
def test_rare_kinds_that_are_no_slips(recwarn, rare, common):
    warn_of_misspelling([rare] + [common] * 20, "kind")
    assert not recwarn


def test_one_column_of_a_matlab_matrix():
    log = TABLE[["age", "site", "y"]].to_numpy()
    scipy.io.savemat("run.mat", {"session": {"log": log, "spots": np.ones((N, 5))}})
    study = read("run.mat", outcome="log(:,3)", confounds="session.log(:, 1)")
    assert study.labels.tolist() == log[:, 2].tolist()
    assert study.confounds.iloc[:, 0].tolist() == log[:, 0].tolist()
    for outcome, said in (("log", r"log\(:,1\)"), ("log(:,4)", "count from 1")):
        with pytest.raises(ValueError, match=said):
            read("run.mat", outcome=outcome)


def slabs(*labels):
    return nib.Nifti1Image(np.array(labels, "i2").reshape(-1, 1, 1), np.eye(4))


@pytest.mark.parametrize(("kind", "first"), [("Probabilistic", 0), ("Label", 1)])
def test_fsl_xml_and_a_subset_of_regions(tmp_path, kind, first):
    rows = "".join(f'<label index="{k}" x="0">{n}</label>' for k, n in enumerate("abc", first))
    text = f"<atlas><header><type>{kind}</type></header><data>{rows}</data></atlas>"
    (tmp_path / "names.xml").write_text(f'<?xml version="1.0" encoding="ISO-8859-1"?>\n{text}')
    assert load_atlas(slabs(1, 2, 3), "names.xml").names == {1: "a", 2: "b", 3: "c"}
    some = load_atlas(slabs(1, 2, 3), "names.xml", regions=["A", 3])
    assert some.names == {1: "a", 3: "c"} and some.image.get_fdata().ravel().tolist() == [1, 0, 3]
    with pytest.raises(ValueError, match="no region 'd'"):
        load_atlas(slabs(1, 2, 3), "names.xml", regions=["d"])


def test_names_are_not_paired_by_count_alone():
    with pytest.raises(ValueError, match="cannot be paired"):
        load_atlas(slabs(1, 2, 3), ["Background", "a", "b"])
    with pytest.warns(TiltecWarning, match="label 5 is 'c'"):
        load_atlas(slabs(1, 2, 5), ["a", "b", "c"])
