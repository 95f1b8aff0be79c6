"""One table gives one reading, from any format and from Python. All data are simulated."""

import re
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from tiltec_sk import FineMapper, TiltecWarning, TiltedECThresholder
from tiltec_sk._columns.cells import as_typed
from tiltec_sk.io import load_bubbles_study

N = 84
RNG = np.random.default_rng(3)
IMAGES = RNG.normal(size=(N, 12))
SCORE = RNG.normal(size=N).round(2)
GRADE = RNG.permutation(np.arange(N) % 7)
CODE = RNG.permutation(np.arange(N) % 4 + 1)
RANKIN = ["No symptoms", "No significant disability", "Slight disability", "Moderate disability"]
RANKIN += ["Moderately severe disability", "Severe disability", "Dead"]
APHASIA = {1: "Anomic", 2: "Broca", 3: "Conduction", 4: "Wernicke"}
both_programs = pytest.mark.parametrize("ending", ["dta", "sav"])
left_out = pytest.mark.allows("and left out")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(ending="csv", labels=None, levels=None, **columns):
    table = pd.DataFrame({"y": SCORE} | columns).assign(spots="[1, 2]")
    if ending == "csv":
        table.to_csv("t.csv", index=False)
    elif ending == "dta":
        table.to_stata("t.dta", write_index=False, value_labels=labels)
    else:
        pyreadstat.write_sav(table, "t.sav", variable_value_labels=labels, variable_measure=levels)
    return f"t.{ending}"


def read(table, outcome="y", **options):
    return load_bubbles_study(
        table, shape=(4, 4), outcome=outcome, matlab_indices="spots", **options
    )


def fit(y, **covariates):
    return TiltedECThresholder(alternative="two-sided").fit_transform(IMAGES, y, **covariates)


def said_by(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = call()
    return value, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "form", ["{} - {}", "{}: {}", "{}={}", "{}. {}", "{} ({})", "[{}] {}", "{1} ({0})", "{} {}"]
)
def test_grades_written_with_their_labels(form):
    cells = [form.format(grade, RANKIN[grade]) for grade in GRADE]
    assert read(save(y=cells)).labels.tolist() == GRADE.tolist()
    np.testing.assert_array_equal(fit(cells).p_map, fit(GRADE).p_map)


@left_out
def test_written_labels_may_be_few_and_may_be_named():
    cells = [{0: "0 - none", 6: "6 - worst"}.get(grade, grade) for grade in GRADE]
    assert read(save(y=cells)).labels.tolist() == GRADE.tolist()
    cells = [f"{grade} - {[*RANKIN[:6], 'Not performed'][grade]}" for grade in GRADE]
    with pytest.raises(ValueError, match=r"Not performed.*missing=\[6\]"):
        read(save(y=cells))
    for code in (6, "not performed", "6 - Not performed"):
        assert read("t.csv", missing=[code]).labels.tolist() == GRADE[GRADE < 6].tolist()
    assert set(read("t.csv", keep=["y<=2"], missing=[6]).labels) == {0, 1, 2}
    assert set(read("t.csv", keep=["y=1", "y=3"]).labels.str[0]) == {"1", "3"}


def test_written_codes_of_classes_are_not_taken_for_grades():
    name = save(y=[f"{code} - {APHASIA[code]}" for code in CODE])
    with pytest.warns(TiltecWarning, match=r"keep only the number.*categorical=\['y'\]"):
        assert read(name).labels.nunique() == 4
    study = read(name, categorical="y")
    assert list(fit(study.labels).p_map) == [f"{code} - {w}" for code, w in APHASIA.items()]


def test_a_unit_is_no_label():
    with pytest.raises(ValueError, match=r"Remove units.*categorical=\['y'\]"):
        read(save(y=[f"{grade} ml" for grade in GRADE]))
    assert read("t.csv", categorical=["Y"]).labels.cat.categories.size == 7


@both_programs
def test_labelled_classes_name_both_readings_and_the_advice_works(ending):
    name = save(ending, {"y": APHASIA}, y=CODE)
    with pytest.warns(TiltecWarning, match=r"'Anomic'.*ordered grades.*categorical=\['y'\]"):
        assert read(name).labels.tolist() == CODE.tolist()
    by_code = fit(read(name, categorical="y").labels)
    by_word = fit([APHASIA[code] for code in CODE])
    for word in APHASIA.values():
        np.testing.assert_array_equal(by_code.p_map[word], by_word.p_map[word])


def test_the_level_that_spss_states_decides_unless_the_labels_are_degrees():
    nominal = read(save("sav", {"y": APHASIA}, {"y": "nominal"}, y=CODE))
    assert nominal.labels.tolist() == [APHASIA[code] for code in CODE]
    assert read(save("sav", {"y": APHASIA}, {"y": "ordinal"}, y=CODE)).labels.dtype == float
    rankin = save("sav", {"y": dict(enumerate(RANKIN))}, {"y": "nominal"}, y=GRADE)
    assert read(rankin).labels.tolist() == GRADE.tolist()


@both_programs
@pytest.mark.parametrize(
    "words",
    [
        ["General", "General", "GENERAL", "Other"],
        ["-", "+", "?", "NA"],
        ["4", "3", "3.0", "1"],
        ["a b", "a-b", "n/a", "."],
    ],
)
@pytest.mark.parametrize("use", ["confounds", "groups"])
def test_odd_labels_merge_nothing_and_lose_nobody(ending, words, use):
    study = read(save(ending, {"c": dict(enumerate(words, 1))}, c=CODE), **{use: "c"})
    expected = fit(SCORE, **{use: pd.Categorical(CODE)})
    result = fit(study.labels, **{use: getattr(study, use)})
    np.testing.assert_allclose(result.stat_map, expected.stat_map, atol=1e-6)


@both_programs
@left_out
def test_a_repeated_label_names_all_its_codes(ending):
    y = np.where(np.arange(N) < 6, 98 + np.arange(N) % 2, GRADE)
    name = save(ending, {"y": {98: "Not done", 99: "Not done"}, "c": {1: "A", 2: "A"}}, y=y, c=CODE)
    assert read(name, missing=["not done"]).labels.tolist() == GRADE[6:].tolist()
    assert len(read(name, missing=[98, 99], keep="c=A").ids) == (CODE[6:] < 3).sum()


@both_programs
def test_labels_that_are_other_numbers(ending):
    name = save(ending, {"y": {code: str(code - 1) for code in range(1, 5)}}, y=CODE)
    with pytest.warns(TiltecWarning, match="labels are other numbers"):
        assert read(name).labels.tolist() == CODE.tolist()
    for option in ({"missing": [2]}, {"keep": "y=2"}):
        with pytest.raises(ValueError, match="both a code and the label"):
            read(name, **option)


@both_programs
@left_out
@pytest.mark.parametrize(
    ("code", "others"),
    [
        (7, {}),
        (-1, {}),
        (7, {0: "keine", 6: "schwer"}),
        (8, {0: "keine"}),
        (9, dict(enumerate(RANKIN))),
        (-3, dict(enumerate(RANKIN))),
    ],
)
def test_a_labelled_code_off_the_scale_in_any_words(ending, code, others):
    y = np.where(np.arange(N) < 5, code, GRADE)
    name = save(ending, {"y": others | {code: "entfaellt"}}, y=y)
    with pytest.warns(TiltecWarning, match=rf"{code} 'entfaellt' lies beyond.*missing=\[{code}\]"):
        read(name)
    assert read(name, missing=[code]).labels.tolist() == GRADE[5:].tolist()


@pytest.mark.parametrize("labels", [{0: "nil"}, {0: "nil", 6: "top"}, {0: "a", 3: "b", 6: "c"}])
def test_the_anchors_of_a_scale_draw_no_remark(labels):
    assert read(save("dta", {"y": labels}, y=GRADE)).labels.tolist() == GRADE.tolist()


def test_plus_and_minus_are_two_classes():
    signs = np.where(CODE > 2, "+", "-")
    study = read(save(y=signs))
    np.testing.assert_array_equal(fit(study.labels).stat_map, fit(CODE > 2).stat_map)


@left_out
@pytest.mark.parametrize("source", ["dta", "frame", "mat"])
def test_single_precision_reads_as_it_was_typed(source):
    y = np.where(np.arange(N) < 4, 99.9, SCORE).astype("f4")
    scipy.io.savemat("t.mat", {"y": y, "spots": np.ones((N, 2))})
    tables = {"dta": save("dta", y=y), "frame": pd.DataFrame({"y": y, "spots": "[1]"})}
    study = read(tables.get(source, "t.mat"), missing=[99.9])
    assert study.labels.tolist() == SCORE[4:].tolist()


@given(st.floats(allow_nan=False), st.integers(-999_999, 999_999), st.integers(0, 9))
def test_undoing_single_precision_moves_nothing_further_than_it_did(number, digits, places):
    assert as_typed(number) == pytest.approx(number, rel=2**-23, abs=1e-44)
    typed = float(f"{digits}e-{places}")
    assert as_typed(float(np.float32(typed))) == typed


def test_an_impossible_date_spoils_only_its_own_column():
    onset = np.where(np.arange(N) == 7, 999_999_999_999, 1.38e10)
    table = pd.DataFrame({"y": SCORE, "onset": onset, "spots": "[1]"})
    pyreadstat.write_sav(table, "t.sav", variable_format={"onset": "DATE11"})
    assert read("t.sav").labels.tolist() == SCORE.tolist()
    with pytest.raises(ValueError, match=r"t\.sav.*'onset'.*impossible date"):
        read("t.sav", confounds="onset")


@both_programs
@pytest.mark.parametrize("kept", [0, 0.02, 0.3, 0.9])
def test_a_file_cut_short_is_named(ending, kept, tmp_path):
    path = tmp_path / save(ending, {"y": APHASIA}, y=CODE)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=rf"t\.{ending}"):
        read(path)


def test_infinity_is_refused_by_name_on_every_route():
    y = np.where(np.arange(N) == 5, -np.inf, SCORE)
    calls = [
        lambda: fit(y),
        lambda: fit({"a": y, "b": SCORE}),
        lambda: fit(SCORE, confounds=y),
        lambda: read(save(y=y)),
        lambda: read(pd.DataFrame({"y": y, "spots": "[1]"})),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"inf.*an infinite value"):
            call()


def test_numbered_sites_name_both_readings_and_the_advice_works():
    name = save(hospital=CODE)
    with pytest.warns(TiltecWarning, match=r"a quantity.*categorical=\['hospital'\]"):
        read(name, confounds="hospital")
    declared = read(name, confounds="hospital", categorical="hospital")
    by_name = fit(SCORE, confounds=np.array(list("abcd"))[CODE - 1])
    np.testing.assert_array_equal(fit(SCORE, confounds=declared.confounds).p_map, by_name.p_map)
    with pytest.raises(ValueError, match="no column 'hopsital'"):
        read(name, confounds="hospital", categorical="hopsital")


@pytest.mark.parametrize("name", ["hospital_days", "n_sites", "education", "mrs", "age_group"])
def test_counts_and_scales_are_quantities_without_a_word(name):
    assert read(save(**{name: CODE}), confounds=name).confounds[name].dtype == float


def test_nameless_sites_are_told_by_the_outcome_and_a_line_seldom_is(rng):
    site = np.arange(N) % 7
    steps = np.array([1, -1, -1, 1, -1, 1, 0])[site]
    told = []
    for effect in [1.2 * steps] * 10 + [0.5 * site] * 40:
        y = effect + rng.normal(size=N)
        told.append("classes" in said_by(lambda y=y: fit(y, confounds=site))[1])
    assert all(told[:10]) and not any(told[10:])


def test_unordered_numbered_categories_are_classes():
    by_code = fit(pd.Categorical(CODE))
    by_word = fit([APHASIA[code] for code in CODE])
    for code, word in APHASIA.items():
        np.testing.assert_array_equal(by_code.p_map[str(code)], by_word.p_map[word])
    np.testing.assert_array_equal(fit(pd.Categorical(CODE, ordered=True)).p_map, fit(CODE).p_map)
    with pytest.raises(ValueError, match="no evident order"):
        FineMapper().fit(IMAGES, pd.Categorical(CODE))
    with pytest.raises(ValueError, match="pass them as numbers"):
        fit(pd.Categorical(np.arange(N) % 30))


def test_words_of_degree_name_both_readings():
    words = np.array(["none", "mild", "moderate", "severe"])
    with pytest.warns(TiltecWarning, match="classes without an order.*ordered pandas.Categorical"):
        fit(words[CODE - 1])
    graded = fit(pd.Categorical(words[CODE - 1], words, ordered=True))
    np.testing.assert_allclose(graded.stat_map, fit(CODE).stat_map, atol=1e-6)


@pytest.mark.parametrize("drop_first", [False, True])
def test_dummies_in_pairs_are_compared_as_classes_are(drop_first):
    words = pd.Series(CODE).map(APHASIA)
    test = TiltedECThresholder(alternative="two-sided", pairwise=True)
    expected = test.fit_transform(IMAGES, words).stat_map
    result = test.fit_transform(IMAGES, pd.get_dummies(words, drop_first=drop_first))
    assert len(result.stat_map) == (3 if drop_first else 6)
    for pair, values in result.stat_map.items():
        np.testing.assert_array_equal(values, expected[pair])


@pytest.mark.allows("at its floor")
def test_dummies_beside_a_score_are_pointed_out():
    table = pd.get_dummies(CODE).iloc[:, :2].assign(score=SCORE)
    with pytest.warns(TiltecWarning, match="Nobody has both"):
        TiltedECThresholder(pairwise=True).fit(IMAGES, table)


@pytest.mark.parametrize(
    "copy",
    [
        (100 * SCORE / 23).round(1),
        np.exp(2 * SCORE),
        pd.cut(SCORE, [-9, -0.5, 0.5, 9], labels=["p", "q", "r"]),
        np.column_stack([IMAGES[:, 0], (SCORE - IMAGES[:, 0]).round(1)]),
    ],
)
def test_a_confound_that_is_all_but_the_outcome(copy):
    assert "not among the confounds" in said_by(lambda: fit(SCORE, confounds=copy))[1]


def test_an_earlier_score_is_a_fair_confound():
    baseline = SCORE + 0.25 * IMAGES[:, 0]
    assert "not among" not in said_by(lambda: fit(SCORE, confounds=baseline))[1]


@pytest.mark.parametrize(("count", "words"), [(1, "1 confound"), (3, "3 confounds")])
def test_nameless_confounds_are_counted(count, words):
    confounds = np.random.default_rng(1).normal(size=(N, count))
    assert fit(SCORE, confounds=confounds).description.endswith(f"adjusted for {words}")


@pytest.mark.allows("A linear model adjusts")
def test_a_result_says_how_it_read_each_column():
    onset = pd.date_range("2020-01-01", periods=N)
    confounds = pd.DataFrame({"years": 50 + GRADE, "onset": onset, "sex": np.tile(["F", "M"], 42)})
    y = pd.Series(pd.Categorical(CODE, ordered=True), name="neglect")
    rows = fit(y, confounds=confounds, groups=np.arange(N) // 28).settings["columns"]
    assert [list(row.values()) for row in rows] == [
        ["neglect", "outcome", "4 ordered grades", "1 < 2 < 3 < 4"],
        ["years", "confound", "a quantity", "50 to 56"],
        ["onset", "confound", "a date, in days", "84 different"],
        ["sex", "confound", "2 classes", "F, M"],
        ["groups", "groups", "3 classes", "0, 1, 2"],
    ]


def test_a_studys_values_carry_nothing_unseen_and_are_checked_when_changed():
    study = read(save(y=GRADE, years=50 + CODE), confounds="years")
    assert study.labels.attrs == study.confounds.attrs == {}
    with pytest.warns(TiltecWarning, match=re.escape("missing=[99]")):
        fit(study.labels.replace(6, 99))


def test_classes_of_several_files_stay_classes():
    for name, codes in (("a", [1, 2]), ("b", [2, 3])):
        table = pd.DataFrame({"y": SCORE, "room": np.tile(codes, N // 2), "spots": "[1]"})
        table.to_csv(f"{name}.csv", index=False)
    study = read(["a.csv", "b.csv"], confounds="room", categorical="room")
    assert study.confounds["room"].cat.categories.tolist() == ["1", "2", "3"]
