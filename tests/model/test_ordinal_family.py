"""The ordinal family against other software, enumeration and simulation. All data are simulated."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit, ndtr
from scipy.stats import logistic, mannwhitneyu
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.miscmodels.ordinal_model import OrderedModel

from tiltec_sk import PermutationThresholder, TiltecWarning, TiltedECThresholder
from tiltec_sk._estimators.base import get_fits
from tiltec_sk._model import cumulative
from tiltec_sk._model.classes import cut_into_classes
from tiltec_sk._model.cumulative import CumulativeFit, CumulativeModel, Ranges
from tiltec_sk._saddlepoint.scores import weighted_rule

pytestmark = pytest.mark.allows("related to each image's total")


def fit(images, y, alternative="two-sided", **given):
    test = TiltedECThresholder(family="ordinal", alternative=alternative)
    return test.fit_transform(images, y, **given)


def design_of(images, y, **given):
    return get_fits(TiltedECThresholder(family="ordinal").fit(images, y, **given)).plain.design


def ordered_logit(y, *terms):
    return OrderedModel(y, np.column_stack(terms), distr="logit").fit(method="bfgs", disp=False)


def graded(latent, rng, cuts=(-2, -1, 0, 1, 2, 3)):
    return np.digitize(latent + rng.logistic(size=len(latent)), cuts)


def test_the_coefficients_are_those_of_an_ordered_logit(rng):
    terms = rng.normal(size=(400, 2))
    terms -= terms.mean(axis=0)
    y = graded(terms @ [1.0, -0.5], rng)
    model = CumulativeModel(7, terms, terms[:, :0], [])
    own = CumulativeFit.of(model, Ranges(y, y + 1))
    other = ordered_logit(y, terms)
    np.testing.assert_allclose(own.parameters[model.location_part], other.params[:2], atol=0.005)
    cuts = other.model.transform_threshold_params(other.params)[1:-1]
    np.testing.assert_allclose(model.cuts(own.parameters)[1:-1], cuts, atol=0.01)
    errors = np.sqrt(np.diag(own.covariance))[model.location_part]
    np.testing.assert_allclose(errors, other.bse[:2], rtol=0.01)


def test_the_spread_and_ranges_of_classes_against_a_plain_likelihood(rng):
    x = rng.normal(size=1500)
    x -= x.mean()
    y = np.digitize(x + np.exp(0.4 * x) * rng.logistic(size=len(x)), [-1, 0, 1.5])
    lower = np.minimum(y, rng.integers(1, 6, len(x)))
    upper = np.where(lower < y, 4, y + 1)
    upper[(lower == y) & (rng.random(len(x)) < 0.1)] = 4

    def cost(p):
        cuts = np.array([-np.inf, *p[:3], np.inf])
        below, above = (expit((cuts[k] - p[3] * x) / np.exp(p[4] * x)) for k in (lower, upper))
        return -np.log(above - below).sum()

    best = minimize(cost, [-1, 0, 1.5, 1, 0.4], method="Nelder-Mead", options={"xatol": 1e-5}).x
    model = CumulativeModel(4, x[:, None], x[:, None], [])
    own = CumulativeFit.of(model, Ranges(lower, upper)).parameters
    np.testing.assert_allclose([*model.cuts(own)[1:-1], *own[3:]], best, atol=0.01)


@pytest.mark.parametrize("deviation", [0.1, 2.0])
def test_the_sites_say_how_much_they_vary(rng, deviation):
    site = np.arange(900) % 45
    shifts = deviation * rng.normal(size=45)
    y = graded(shifts[site], rng)
    model = CumulativeModel(7, np.empty((900, 0)), np.empty((900, 0)), [site])
    precisions = CumulativeFit.of(model, Ranges(y, y + 1)).precisions
    assert precisions[model.location_part][0] ** -0.5 == pytest.approx(shifts.std(), abs=0.35)


@pytest.mark.parametrize("cuts", [(-2, -1, 0, 1, 2, 3), (1.5, 2.5, 3.5), (0.5,)])
@pytest.mark.parametrize("adjusted", [True, False])
def test_scores_and_odds_ratios_are_those_of_an_ordered_logit(rng, cuts, adjusted):
    n = 300
    age = rng.normal(size=n)
    masks = rng.random((n, 6)) < expit(np.linspace(-2.5, 0, 6) + 0.5 * age[:, None])
    y = graded(adjusted * age + masks @ [1.5, 0, -0.7, 0, 0.5, 2], rng, cuts)
    terms = [age] if adjusted else []
    result = fit(masks, y, confounds=age if adjusted else None)
    for k in range(6):
        other = ordered_logit(y, masks[:, k], *terms)
        without = ordered_logit(y, *terms).llf if adjusted else other.llnull
        root = np.sign(other.params[0]) * np.sqrt(2 * (other.llf - without))
        assert result.score_map[k] == pytest.approx(root, abs=0.2, rel=0.06)
        assert abs(np.log(result.effect_map[k]) - other.params[0]) < 0.4 * other.bse[0]


def test_the_odds_ratio_of_a_measure_is_for_one_of_its_units(rng):
    images = 4 * rng.normal(size=(500, 5))
    age = rng.normal(size=500)
    y = graded(age + 0.3 * images[:, 2], rng)
    effect = np.log(fit(images, y, confounds=age).effect_map[2])
    assert effect == pytest.approx(ordered_logit(y, images[:, 2], age).params[0], rel=0.07)


@pytest.mark.parametrize("adjusted", [True, False])
def test_censored_scores_follow_those_of_a_cox_model(rng, adjusted):
    n = 400
    age = rng.normal(size=n)
    masks = rng.random((n, 12)) < 0.3
    times = rng.exponential(np.exp(-0.5 * adjusted * age - masks[:, :3] @ [0.9, 0.5, -0.6]))
    ends = rng.exponential(np.exp(-0.5 * adjusted * age))
    y = np.minimum(times, ends)
    event = times <= ends
    result = fit(masks, y, event=event, confounds=age if adjusted else None)
    cox = [PHReg(y, np.column_stack([own, age]), event).fit().tvalues[0] for own in masks.T]
    assert np.corrcoef(result.score_map, cox)[0, 1] < -0.97  # it weighs late events less


@pytest.mark.parametrize("adjusted", [True, False])
def test_censored_scores_and_odds_ratios_are_those_of_a_log_logistic_regression(rng, adjusted):
    n = 600
    masks = rng.random((n, 4)) < 0.4
    age = rng.normal(size=n) * adjusted
    times = 0.5 * age + masks @ [-1, 0, 0.4, 0] + rng.logistic(size=n)
    ends = 0.5 * age + rng.normal(size=n)
    y = np.minimum(times, ends)
    event = times <= ends
    result = fit(masks, np.exp(y), event=event, confounds=age if adjusted else None)

    def cost(p, x):
        u = (y - p[0] * x - p[1] * age - p[2]) / np.exp(p[3])
        return -np.where(event, logistic.logpdf(u) - p[3], logistic.logsf(u)).sum()

    without = minimize(cost, np.zeros(4), (0,)).fun
    for k in range(4):
        best = minimize(cost, np.zeros(4), (masks[:, k],))
        root = np.sign(best.x[0]) * np.sqrt(2 * (without - best.fun))
        assert result.score_map[k] == pytest.approx(root, abs=0.3)
        assert np.log(result.effect_map[k]) == pytest.approx(
            best.x[0] / np.exp(best.x[3]), abs=0.07
        )


def test_with_nothing_to_adjust_for_it_is_wilcoxons_exact_test(rng):
    damaged = np.arange(10) < 4
    y = np.exp(3 * rng.normal(size=10) + 3 * damaged)
    test = PermutationThresholder(family="ordinal", n_permutations=40_000, random_state=0)
    p = test.fit_transform(damaged[:, None], y).p_map[0]
    exact = mannwhitneyu(y[damaged], y[~damaged], alternative="greater").pvalue
    assert p == pytest.approx(exact, abs=0.004)


@pytest.mark.parametrize("censored", [False, True])
def test_the_tilted_law_is_that_of_the_scores(rng, censored):
    n = 150
    age = rng.normal(size=n)
    y = graded(age, rng, (1, 2, 3))
    masks = rng.random((n, 5)) < np.linspace(0.04, 0.4, 5)
    event = rng.random(n) < (0.7 if censored else 2)
    test = TiltedECThresholder(family="ordinal", alternative="two-sided")
    fitted = get_fits(test.fit(masks, y, confounds=age, event=event)).plain
    laws = fitted.design.laws
    np.testing.assert_allclose(laws.chances.sum(axis=1), 1)
    np.testing.assert_allclose(np.sum(laws.chances * laws.scores, axis=1), 0, atol=1e-12)

    classes = np.sum(rng.random((60_000, n, 1)) > laws.below[:, 1:-1], axis=2)
    columns = laws.columns_seen(classes, laws.draw_spans(rng, len(classes)))
    statistics = fitted.design.standardize(masks.T * 1.0) @ laws.scores[np.arange(n), columns].T
    np.testing.assert_allclose(statistics.var(axis=1), 1, atol=0.03)
    for share in (0.003, 0.997):
        scores = fitted.inference.pointwise.score(np.quantile(statistics, share, axis=1))
        np.testing.assert_allclose(np.minimum(ndtr(scores), ndtr(-scores)), 0.003, rtol=0.35)


@given(st.integers(0, 10**6), st.integers(1, 30))
def test_a_rule_keeps_seven_moments_and_both_ends(seed, size):
    rng = np.random.default_rng(seed)
    values = rng.uniform(-1, 1, size)
    weights = rng.exponential(size=size) ** 3
    points, shares = weighted_rule(values, weights)
    assert (shares >= 0).all() and (np.diff(points) >= -1e-12).all()
    for power in range(8):
        assert shares @ points**power == pytest.approx(weights @ values**power, abs=1e-8)
    np.testing.assert_allclose(points[[0, -1]], [values.min(), values.max()])


def test_a_censored_time_has_outlived_the_classes_that_are_half_over():
    events = np.arange(80.0)
    values = np.append(events, [-1, 0.5, 1.5, 4.5, 79, 90])
    ranges, n_classes = cut_into_classes(values, np.arange(86) < 80)
    assert n_classes == 21 and ranges.lower[:80].tolist() == (events // 4).tolist()
    assert ranges.lower[80:].tolist() == [0, 0, 1, 1, 20, 20] and set(ranges.upper[80:]) == {21}


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_coding_order_and_direction_change_nothing(seed):
    rng = np.random.default_rng(seed)
    masks = rng.random((72, 20)) < 0.3
    table = pd.DataFrame({"a": rng.normal(size=72), "b": rng.exponential(size=72)})
    site = rng.permutation(np.arange(72) % 4)
    y = table["a"].to_numpy() + site / 2 + rng.normal(size=72)
    expected = fit(masks, y, confounds=table, groups=site)

    order = rng.permutation(72)
    recoded = (1000 - 7 * table[["b", "a"]]).assign(c=np.array(list("zxyw"))[site]).iloc[order]
    result = fit(masks[order], -np.exp(y[order]), confounds=recoded)
    np.testing.assert_allclose(result.score_map, -expected.score_map, atol=0.02)
    np.testing.assert_allclose(result.effect_map, 1 / expected.effect_map, rtol=0.02)


def test_sites_as_groups_and_as_a_confound_draw_alike(rng):
    masks = rng.random((60, 20)) < 0.3
    site = rng.choice(list("abcde"), 60)
    y = rng.poisson(2, 60)
    test = PermutationThresholder(family="ordinal", n_permutations=199, random_state=0)
    maps = [test.fit_transform(masks, y, **{use: site}).p_map for use in ("groups", "confounds")]
    np.testing.assert_allclose(*maps, atol=0.006)


def test_a_spread_that_widens_does_not_make_findings(rng):
    """Places that only the most variable patients have damaged are the ones at risk."""
    beyond = []
    for _ in range(60):
        size = rng.normal(size=100)
        masks = rng.random((100, 30)) < expit(3 * size - 4)[:, None]
        y = np.exp(0.8 * size) * rng.normal(size=100)
        beyond.append(np.mean(fit(masks, y, confounds=size).stat_map ** 2))
    assert np.mean(beyond) == pytest.approx(1, abs=0.17)


def test_a_site_of_one_is_named_and_changes_nothing(rng):
    masks = rng.random((61, 10)) < 0.3
    y = rng.poisson(3, 61)
    site = np.arange(61) // 20
    with pytest.warns(TiltecWarning, match="alone in their group or site"):
        result = fit(masks, y, groups=site)
    np.testing.assert_allclose(
        result.score_map, fit(masks[:60], y[:60], groups=site[:60]).score_map
    )


@pytest.mark.allows("all but a copy")
def test_separation_is_named_and_finds_nothing(rng):
    size = rng.normal(size=60)
    size += np.sign(size)
    with pytest.warns(TiltecWarning, match="complete separation"):
        result = fit(rng.random((60, 30)) < 0.3, size > 0, confounds=size)
    assert np.isfinite(result.effect_map).all() and result.clusters.empty


def test_a_location_that_separates_the_classes_has_a_finite_odds_ratio(rng):
    masks = rng.random((60, 5)) < 0.3
    for confounds in (None, rng.normal(size=60)):
        assert 30 < fit(masks, masks[:, 1], confounds=confounds).effect_map[1] < 1e6


def test_a_fit_that_does_not_converge_is_named(rng, monkeypatch):
    monkeypatch.setattr(cumulative, "_MOST_STEPS", 1)
    age = rng.normal(size=60)
    with pytest.raises(ValueError, match="did not converge"):
        fit(rng.random((60, 5)) < 0.3, graded(2 * age, rng), confounds=age)


@pytest.mark.allows(
    "separation", "alone in", "too small to reach", "a copy", "opposite", "Together"
)
def test_awkward_small_studies_get_an_answer_or_a_cause(rng):
    for n, n_sites, steepness, grades in itertools.product((8, 25), (1, 4), (0, 30), (2, 50)):
        age = rng.standard_cauchy(n)
        y = np.digitize(steepness * age + rng.normal(size=n), np.linspace(-1, 1, grades - 1))
        given = {"confounds": age, "groups": rng.integers(0, n_sites, n)}
        test = TiltedECThresholder(family="ordinal", calibrate=999)
        for event in (None, rng.random(n) < 0.5):
            try:
                result = test.fit_transform(rng.random((n, 9)) < 0.4, y, event=event, **given)
            except ValueError as error:
                assert any(w in str(error) for w in ("vary", "too few", "known to", "event"))
            else:
                assert np.isfinite([result.p_map, result.effect_map]).all()


def test_too_many_groups_are_refused(rng):
    with pytest.raises(ValueError, match="up to 1,000 groups"):
        fit(rng.random((2002, 5)), rng.random(2002), groups=np.arange(2002) // 2)


def test_pooling_people_into_kinds_keeps_the_variance_exact(rng):
    size = rng.normal(size=80)
    masks = rng.random((80, 5)) < expit(2 * size - 2)[:, None]
    design = design_of(masks, graded(3 * size, rng, (1, 3)), confounds=size)
    law = design.law_of(design.standardize(masks.T * 1.0))
    moments = law.tilt(np.zeros(5), law.start(), slice(None))[0]
    np.testing.assert_allclose(moments[:3], np.outer([0, 0, 1], np.ones(5)), atol=1e-4)
