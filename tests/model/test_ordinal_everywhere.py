"""The ordinal family and censored times, on their way from a call to a report.

The model itself has tests of its own. All data are simulated.
"""

import numpy as np
import pandas as pd
import pytest
import sklearn
from matplotlib.figure import Figure
from scipy.special import expit
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import tiltec_sk as tt
from tiltec_sk import plotting, report

RNG = np.random.default_rng(0)
N = 150
MASKS = RNG.random((N, 6, 6)) < 0.4
MASKS[:, 0, 0] = False
AGE = RNG.normal(size=N)
LATENT = 2 * MASKS[:, 2, 3] + AGE / 2 + RNG.logistic(size=N)
GRADES = np.clip(np.rint(LATENT), -2, 4)
DAYS = 100 * expit(-LATENT / 3)
DIED = pd.Series(RNG.random(N) < 0.7, name="died")
TWO = pd.DataFrame({"a": LATENT, "b": RNG.normal(size=N)})


def ordinal(**options):
    return tt.TiltedECThresholder(family="ordinal", **options)


def recoded(y):
    """An increasing recoding, whose highest value holds nearly all of the variance."""
    return np.exp(y) + 1e6 * (y == y.max(axis=0))


@pytest.mark.parametrize("confounds", [None, AGE])
@pytest.mark.parametrize(("y", "pairwise"), [(LATENT, False), (TWO, False), (TWO, True)])
def test_an_increasing_recoding_changes_nothing(y, pairwise, confounds):
    first = ordinal(pairwise=pairwise).fit_transform(MASKS, y, confounds=confounds)
    second = ordinal(pairwise=pairwise).fit_transform(MASKS, recoded(y), confounds=confounds)
    np.testing.assert_equal(first.p_map, second.p_map)
    np.testing.assert_equal(first.effect_map, second.effect_map)
    assert first.clusters[["peak_0", "peak_1"]].values.tolist()[0] == [2, 3]


def test_the_advice_on_few_grades_works():
    with pytest.warns(tt.TiltecWarning, match='family="ordinal"'):
        tt.TiltedECThresholder().fit(MASKS, GRADES, confounds=AGE)
    assert ordinal().fit_transform(MASKS, GRADES, confounds=AGE).warnings == ()


@pytest.mark.parametrize(("pairwise", "key"), [(False, "a"), (True, "a - b")])
def test_classes_are_tested_as_by_default(pairwise, key):
    y = np.where(LATENT > 1.5, "a", np.where(TWO["b"] > 0, "b", "c"))
    result = ordinal(pairwise=pairwise).fit_transform(MASKS, y)
    default = tt.TiltedECThresholder(pairwise=pairwise).fit_transform(MASKS, y)
    np.testing.assert_allclose(result.stat_map[key], default.stat_map[key], atol=1e-5)
    assert result.effect_map[key][2, 3] > 2


def test_effects_are_odds_ratios():
    fitted = ordinal().fit(MASKS, GRADES, confounds=AGE)
    result = fitted.transform()
    assert np.log(result.effect_map[2, 3]) == pytest.approx(2, abs=0.7)
    assert result.effect_map[0, 0] == 1
    np.testing.assert_array_equal(result.effect_map > 1, result.stat_map > 0)
    # At even odds of detection, the smallest effect is that of a statistic at its critical value.
    # That is to first order, as are the odds ratios of small statistics.
    tested = result.mask & (np.abs(result.stat_map) < 1)
    slopes = np.log(result.effect_map[tested]) / result.stat_map[tested]
    smallest = np.log(tt.sensitivity_map(fitted, power=0.5)[tested])
    np.testing.assert_allclose(smallest, slopes * fitted.critical_maps_[1][tested], rtol=0.05)
    usual = np.nanmedian(tt.sensitivity_map(fitted))
    assert result.settings["detectable_effect"] == pytest.approx(usual, rel=1e-3)


@pytest.mark.parametrize(("unit", "words"), [(1e3, r"1\.00\d+"), (1e-4, r"\S+e\+34")])
def test_an_odds_ratio_survives_any_unit(unit, words, rng):
    images = unit * rng.normal(size=(N, 6, 6))
    result = ordinal(p=0.001, alternative="less").fit_transform(images, GRADES)
    assert np.isfinite(result.effect_map.astype(np.float32)).all()
    assert pd.Series([str(result)]).str.contains(f"ratio of {words} for .* being lower").all()


def test_plots_show_ratios_about_one():
    table = pd.DataFrame(MASKS.reshape(N, -1)[:, 10:20] * 1).add_prefix("region ")
    fitted = ordinal().fit(table, GRADES)
    ax = plotting.plot_result(fitted.transform(), effect=True, ax=Figure().subplots())
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Odds ratio per unit of value")
    assert {bar.get_x() for bar in ax.patches} == {1}
    ax = plotting.plot_sensitivity(fitted, ax=Figure().subplots())
    assert ax.get_xlabel().startswith("Odds ratio")
    curve = ordinal().fit_transform(table.to_numpy(), GRADES)
    assert plotting.plot_result(curve, effect=True, ax=Figure().subplots()).get_yscale() == "log"


@pytest.mark.parametrize("options", [{"one_sample": True}, {"null": "poisson"}])
def test_what_has_no_model_refuses_a_family(options):
    with pytest.raises(ValueError, match='does not go with family="ordinal"'):
        ordinal(**options).fit(MASKS)


def test_an_event_implies_the_family_and_is_saved(tmp_path):
    test = tt.TiltedECThresholder(alternative="less", adjust_total=True, calibrate=999)
    result = test.fit_transform(MASKS, DAYS, event=DIED)
    assert result.label_map[2, 3] == 1
    assert result.effect_map[2, 3] < 1
    report.save_result(result, tmp_path / "result")
    loaded = report.load_result(tmp_path / "result")
    np.testing.assert_allclose(loaded.effect_map, result.effect_map, rtol=1e-6)
    facts = [loaded.settings[key] for key in ("family", "event", "n_events", "design")]
    assert facts == ["ordinal", "died", DIED.sum(), "censored ordinal model"]
    assert [row["use"] for row in loaded.settings["columns"]] == ["outcome", "event"]
    text = report.methods_paragraph(loaded)
    for words in (f"censored in {N - DIED.sum()}", "cumulative-logit", "range of classes"):
        assert words in text
    assert "spline" in text  # in the total, as in the default family


def test_if_all_had_the_event_nothing_is_censored():
    with_event = tt.TiltedECThresholder().fit_transform(MASKS, LATENT, event=np.ones(N))
    without = ordinal().fit_transform(MASKS, LATENT)
    np.testing.assert_array_equal(with_event.p_map, without.p_map)
    assert "outcome's rank" in report.methods_paragraph(with_event)


def test_every_estimator_passes_the_event_and_the_family_on():
    result = tt.TiltedECThresholder(alternative="less").fit_transform(MASKS, DAYS, event=DIED)
    uncensored = ordinal(alternative="less").fit_transform(MASKS, DAYS)
    assert uncensored.score_map[2, 3] != result.score_map[2, 3]
    permuting = tt.PermutationThresholder(alternative="less", n_permutations=99, random_state=0)
    np.testing.assert_allclose(permuting.fit(MASKS, DAYS, event=DIED).statistic_, result.stat_map)
    with sklearn.config_context(enable_metadata_routing=True):
        selector = tt.TiltedECSelector(alternative="less").set_fit_request(event=True)
        pipeline = make_pipeline(selector, LinearRegression()).fit(MASKS, DAYS, event=DIED)
    np.testing.assert_allclose(pipeline[0].scores_, result.score_map.ravel())
    selector = tt.TiltedECSelector(alternative="less", family="ordinal").fit(MASKS, DAYS)
    np.testing.assert_allclose(selector.scores_, uncensored.score_map.ravel())
    for family, event, expected in [(None, DIED, result), ("ordinal", None, uncensored)]:
        test = tt.TiltedECThresholder(alternative="less", family=family)
        table = tt.compare_methods(test, MASKS, DAYS, event=event, n_permutations=99)
        assert table.loc["tilted", "threshold"] == expected.threshold
