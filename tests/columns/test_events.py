"""The column that says who had an event."""

import numpy as np
import pandas as pd
import pytest

from tiltec_sk._validation.columns import as_column
from tiltec_sk.io import load_bubbles_study

HAD_IT = [True, False, False, True]
CODINGS = [
    (1, 0),
    (1.0, 0.0),
    (True, False),
    ("Yes", "no"),
    ("TRUE", "FALSE"),
    ("dead", "Alive"),
    ("event", "censored"),
    ("2 - Dead", "1 - Alive"),
    ("0 - Dead", "1 - Alive"),
    ("1 - Yes", "2 - No"),
    ("1 - Stroke", "0 - Well"),
]
DOUBTFUL = [
    (2, 1),
    (1, -1),
    (0.5, 0),
    ("home", "away"),
    ("dead", "no"),
    ("0 - Died of stroke", "1 - Well"),
    ("1 - Stroke", "0 - Not known"),
]


def from_python(values, title):
    return as_column(pd.Series(values, name=title), "event", len(values), "event").values


def load(table, **options):
    layout = {"shape": (4, 4), "matlab_indices": "at", "trial": "at"}
    return load_bubbles_study(table, outcome="days", **layout, **options)


def table_of(values, title):
    return pd.DataFrame({"at": [1, 2, 3, 4], "days": [5, 9, 7, 3], title: values})


def from_a_table(values, title):
    study = load(table_of(values, title), event=title)
    return from_python(study.event, study.event.name)  # as `fit` reads it again


def coded(yes, no):
    return [yes if had_it else no for had_it in HAD_IT]


every_route = pytest.mark.parametrize("read", [from_python, from_a_table])


@every_route
@pytest.mark.parametrize(("yes", "no"), CODINGS)
def test_evident_codings_are_read(read, yes, no):
    values = read(coded(yes, no), "status")
    assert values.dtype == bool
    assert values.tolist() == HAD_IT


@every_route
@pytest.mark.parametrize(("yes", "no"), DOUBTFUL)
def test_doubtful_codings_are_refused_by_name(read, yes, no):
    with pytest.raises(ValueError, match=r"(status|event).* holds .*who had the event"):
        read(coded(yes, no), "status")


@every_route
@pytest.mark.parametrize("title", ["censored", "CNSR", "is_alive", "event_free"])
def test_a_title_that_may_reverse_the_codes_needs_words(read, title):
    with pytest.raises(ValueError, match="could say yes for those who had no event"):
        read(coded(1, 0), title)
    assert read(coded("dead", "alive"), title).tolist() == HAD_IT


@pytest.mark.parametrize("labels", [{1: "Alive", 2: "Dead"}, {1: "alive", 0: "dead"}])
def test_the_labels_of_a_stata_file_decide(labels, tmp_path):
    alive, dead = labels
    table = table_of(coded(dead, alive), "status")
    table.to_stata(tmp_path / "trials.dta", value_labels={"status": labels}, write_index=False)
    assert load(tmp_path / "trials.dta", event="status").event.tolist() == HAD_IT


@pytest.mark.allows("left out 1")
def test_a_row_without_its_event_is_listed():
    study = load(table_of([1, np.nan, 0, 1], "died"), event="died")
    assert study.excluded["reason"].tolist() == ["missing died"]
    assert study.event.dtype == bool
    assert study.event.tolist() == [True, False, True]
    assert study.labels.tolist() == [5, 7, 3]
    assert "2 events" in repr(study)


def test_a_censored_cell_names_the_event():
    table = table_of(HAD_IT, "died").assign(days=["5", ">300", "7", "3"])
    with pytest.raises(ValueError, match=r"censored value.*name it by event="):
        load(table)
