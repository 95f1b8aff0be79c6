"""A table of named regions is tested by name, in every estimator. All data are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.stats import pearsonr

import tiltec_sk as tt
from tiltec_sk import plotting, report

RNG = np.random.default_rng(3)
N = 90
NAMES = ["thalamus", "insula", "putamen", "caudate", "angular", "fusiform", "cuneus", "amygdala"]
TABLE = pd.DataFrame(RNG.normal(size=(N, 8)), columns=NAMES)
SCORE = (TABLE["insula"] + TABLE["putamen"] + RNG.normal(size=N) / 2).rename("score")
REVERSED = TABLE[NAMES[::-1]]
THRESHOLDERS = [
    tt.TiltedECThresholder(),
    tt.TiltedECThresholder(calibrate=400),
    tt.TiltedECThresholder(control="fdr", null="stationary"),
    tt.PermutationThresholder(n_permutations=300, random_state=0),
]


def run(X=TABLE, y=SCORE, **options):
    return tt.TiltedECThresholder(**options).fit_transform(X, y)


def test_each_column_is_a_test_of_its_own():
    result = run()
    assert sorted(result.clusters["region"]) == ["insula", "putamen"]  # side by side, yet apart
    assert sorted(result.peaks()["region"]) == ["insula", "putamen"]
    assert result.clusters["region"].tolist() == [NAMES[k] for k in result.clusters["peak_0"]]
    correlations = [pearsonr(TABLE[name], SCORE).statistic for name in NAMES]
    np.testing.assert_allclose(result.stat_map, np.sqrt(N - 1) * np.array(correlations), rtol=1e-4)
    np.testing.assert_allclose(result.p_map[1:3], 8 * result.p_uncorrected_map[1:3], rtol=0.02)
    listed = result.table().set_index("region")["p"]
    np.testing.assert_array_equal(listed[NAMES], result.p_map)


@pytest.mark.parametrize("thresholder", THRESHOLDERS)
@settings(max_examples=8)
@given(order=st.permutations(range(8)))
def test_column_order_changes_nothing(thresholder, order):
    first = thresholder.fit_transform(TABLE, SCORE)
    second = thresholder.fit_transform(TABLE.iloc[:, order], SCORE)
    np.testing.assert_array_equal(second.p_map, first.p_map[order])
    assert second.clusters.drop(columns="peak_0").equals(first.clusters.drop(columns="peak_0"))


@pytest.mark.parametrize(
    "columns",
    [
        range(8),
        np.geomspace(100, 8000, 8),
        range(8, 0, -1),
        [str(k) for k in range(5, 13)],
        [f"t{k}" for k in range(5, 13)],
        [f"node-{k}" for k in range(8)],
        [f"{k / 2} ms" for k in range(-3, 5)],
        pd.date_range("2020-01-01", periods=8),
    ],
)
def test_columns_that_count_stay_a_profile(columns):
    assert run(TABLE.set_axis(columns, axis=1)) == run(TABLE.to_numpy())


@pytest.mark.parametrize(
    "columns",
    [
        [f"ROI_{k}" for k in range(8)],
        [3, 1, 2, 4, 5, 6, 7, 8],
        pd.Index(range(8), name="region"),
        ["V1", "V2", "V3", "V4", "S5", "S6", "S7", "S8"],
        pd.MultiIndex.from_product([["left", "right"], list("abcd")]),
    ],
)
def test_numbered_regions_are_no_profile(columns):
    np.testing.assert_allclose(run(TABLE.set_axis(columns, axis=1)).p_map, run().p_map, rtol=1e-4)


@pytest.mark.parametrize(
    "thresholder",
    [
        tt.TiltedECThresholder(smoothing_fwhm=2),
        tt.TiltedECThresholder(search_fwhm=[1, 2]),
        tt.TiltedECThresholder(cluster_forming_p=0.001),
        tt.PermutationThresholder(statistic="tfce", n_permutations=99),
        tt.TiltedECSelector(cluster_forming_p=0.001),
        tt.FineMapper(smoothing_fwhm=2),
    ],
)
def test_what_needs_neighbours_is_refused_and_the_advice_works(thresholder):
    with pytest.raises(ValueError, match=r"needs neighbours.*X\.to_numpy\(\)"):
        thresholder.fit(TABLE, SCORE)
    assert thresholder.fit(TABLE.to_numpy(), SCORE).n_features_in_ == 8


def test_bad_columns_are_named():
    with pytest.raises(ValueError, match="'who' does not hold real numbers"):
        run(TABLE.assign(who="a"))
    with pytest.raises(ValueError, match="several columns named 'insula'"):
        run(TABLE.rename(columns={"cuneus": "insula"}))
    gappy = TABLE.astype("Float64").mask((TABLE.index == 3)[:, None] & (TABLE.columns == "cuneus"))
    with pytest.warns(tt.TiltecWarning, match="NaN or infinite in some.*'cuneus'"):
        assert run(gappy).mask.tolist() == [name != "cuneus" for name in NAMES]


def test_masks_go_by_position_or_by_name():
    wanted = pd.Series([name in ("insula", "cuneus") for name in NAMES], NAMES)
    for mask in (wanted.to_numpy(), wanted[::-1]):
        assert sorted(run(mask=mask).table()["region"]) == ["cuneus", "insula"]
    with pytest.raises(ValueError, match="one value for each of the 8 regions"):
        run(mask=np.ones(5))
    plane = np.ones((2, 4), bool)
    assert run(mask=plane) == run(TABLE.to_numpy(), mask=plane)


def test_the_fitted_table_and_maps_are_known_again():
    fitted = pickle.loads(pickle.dumps(tt.TiltedECThresholder().fit(TABLE, SCORE)))
    result = fitted.transform()
    for X in (TABLE, REVERSED, TABLE.to_numpy()):
        assert fitted.transform(X) == result
    for given_map in (result.stat_map, pd.Series(result.stat_map, NAMES)[::-1]):
        np.testing.assert_allclose(fitted.transform(given_map).p_map, result.p_map)
    with pytest.raises(ValueError, match=r"Missing: 'cuneus'\. New: 'pons'"):
        fitted.transform(TABLE.rename(columns={"cuneus": "pons"}))
    assert 0.02 < tt.measure_error_rate(fitted, REVERSED, random_state=0).rate < 0.07
    bare = tt.TiltedECThresholder().fit(TABLE.to_numpy(), SCORE)
    assert bare.transform(TABLE) == bare.transform()


def test_selector_keeps_names():
    selector = tt.TiltedECSelector().set_output(transform="pandas").fit(TABLE, SCORE)
    assert selector.get_feature_names_out().tolist() == ["insula", "putamen"]
    assert selector.transform(REVERSED).equals(TABLE[["insula", "putamen"]])


def test_fine_map_names_its_foci_and_predicts_by_name():
    mapper = tt.FineMapper().fit(TABLE, SCORE)
    found = mapper.transform()
    assert sorted(found.foci["region"]) == ["insula", "putamen"]
    other = tt.FineMapper().fit_transform(REVERSED, SCORE)
    np.testing.assert_array_equal(other.probability_map[::-1], found.probability_map)
    for X in (REVERSED, TABLE.to_numpy()):
        np.testing.assert_array_equal(mapper.predict(X), mapper.predict(TABLE))
    assert mapper.score(REVERSED, SCORE) > 0.8
    with pytest.raises(ValueError, match="Missing: 'insula'"):
        mapper.predict(TABLE.drop(columns="insula"))


def test_a_population_keeps_the_names(rng):
    trials = pd.DataFrame(rng.normal(size=(900, 8)), columns=NAMES)
    correct = trials["cuneus"] + rng.normal(size=900) > 0
    found = tt.classification_images(trials, correct, groups=np.arange(900) // 60)
    result = tt.TiltedECThresholder(one_sample=True).fit_transform(found.maps)
    assert result.clusters["region"].tolist() == ["cuneus"]
    assert "population of observers" in result.description


@pytest.mark.parametrize(
    "make",
    [
        run,
        lambda: run(y=pd.DataFrame({"score": SCORE, "other": TABLE["cuneus"]}), control="fdr"),
        lambda: run({"loads": TABLE, "line": TABLE.to_numpy()}),
        lambda: tt.FineMapper().fit_transform(TABLE, SCORE),
    ],
)
def test_names_last_through_saving_into_plots(make, tmp_path):
    result = make()
    report.save_result(result, tmp_path / "saved")
    loaded = report.load_result(tmp_path / "saved")
    assert loaded == result
    ax = plotting.plot_result(loaded, ax=Figure().subplots())
    panel = ax.child_axes[0] if ax.child_axes else ax
    assert {label.get_text() for label in panel.get_yticklabels()[:2]} == {"insula", "putamen"}


def test_a_long_table_shows_its_strongest_regions(rng):
    wide = pd.DataFrame(rng.normal(size=(N, 200))).add_prefix("parcel ").join(TABLE)
    result = run(wide)
    ax = plotting.plot_result(result, effect=True, ax=Figure().subplots())
    shown = [label.get_text() for label in ax.get_yticklabels()]
    assert set(shown) == set(result.table()["region"][: len(shown)]) and "of 208" in ax.get_ylabel()
    bars = [bar.get_width() for bar in ax.containers[0]]
    np.testing.assert_allclose(bars, pd.Series(result.effect_map, wide.columns)[shown])


def test_report_speaks_of_regions(tmp_path):
    fitted = tt.TiltedECThresholder().fit(TABLE.rename(columns={"insula": "<b>$x^$"}), SCORE)
    report.save_report(fitted.transform(), tmp_path / "page.html", thresholder=fitted)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<td>&lt;b&gt;$x^$</td>" in page and "2 of the 8 regions tested" in page
    assert "a value for each of 8 regions" in page
    assert not any(word in page for word in ("atlas", "Euler", "face connectivity", "Coordinates"))
