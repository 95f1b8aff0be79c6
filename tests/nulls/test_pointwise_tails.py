"""One location's p-value, against enumeration and other libraries."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from tiltec_sk import TiltedECThresholder
from tiltec_sk._estimators.base import get_fits


def standardize(values):
    return (values - values.mean()) / np.linalg.norm(values - values.mean())


def tail(fitted, z):
    return fitted.transform(np.array([z])).p_uncorrected_map[0]


def assert_tails_match(x, y, null, levels, low=0.8, high=1.25, **fit_params):
    for alternative, sign in (("greater", 1), ("less", -1)):
        fitted = TiltedECThresholder(alternative=alternative).fit(x[:, None], y, **fit_params)
        for level in levels:
            z = np.quantile(sign * null, 1 - level)
            assert low < tail(fitted, sign * z) / np.mean(sign * null >= z) < high


def test_two_classes_against_enumeration(rng):
    x, y = rng.gamma(4, size=22), np.arange(22) < 8
    chosen = np.array(list(itertools.combinations(range(22), 8)))
    null = standardize(x)[chosen].sum(axis=1) / y.std(ddof=1)
    assert_tails_match(x, y, null, [0.05, 0.01, 1e-3, 1e-4], low=0.75)
    fitted = TiltedECThresholder().fit(x[:, None], y)
    moments = [null.var(), stats.skew(null), stats.kurtosis(null)]
    np.testing.assert_allclose([fitted.cumulants_[j][0] for j in (2, 3, 4)], moments, rtol=1e-8)


def test_continuous_labels_against_enumeration(rng):
    x, y = rng.gamma(4, size=9), rng.normal(size=9)
    null = math.sqrt(8) * standardize(y)[list(itertools.permutations(range(9)))] @ standardize(x)
    assert_tails_match(x, y, null, [0.05, 0.01, 1e-3])
    fitted = TiltedECThresholder().fit(x[:, None], y)
    moments = [stats.skew(null), stats.kurtosis(null)]
    np.testing.assert_allclose([fitted.cumulants_[j][0] for j in (3, 4)], moments, rtol=1e-6)


def test_matched_pairs_against_enumeration(rng):
    x, y = rng.lognormal(sigma=0.5, size=32), np.arange(32) % 2
    differences = x[1::2] - x[::2]
    null = np.array(list(itertools.product((-1, 1), repeat=16))) @ differences
    null /= np.linalg.norm(differences)
    assert_tails_match(x, y, null, [0.05, 0.01, 1e-3], groups=np.arange(32) // 2)


@pytest.mark.parametrize("outlier", [10, 300, 1e4])
@pytest.mark.allows("of the variance of y")
def test_a_far_label_errs_on_the_safe_side(rng, outlier):
    x, y = rng.normal(size=60), np.append(rng.normal(size=59), outlier)
    null = rng.permuted(np.tile(standardize(y), (200_000, 1)), axis=1) @ standardize(x) * 59**0.5
    assert_tails_match(x, y, null, [3e-3, 1e-3], low=0.8, high=20)


def test_logistic_null_against_simulation(rng):
    confound = rng.normal(size=300)
    x = rng.lognormal(size=300) * (rng.random(300) < 0.2) + 0.1 * confound
    y = rng.random(300) < stats.logistic.cdf(confound - 1.5)
    design = get_fits(TiltedECThresholder().fit(x[:, None], y, confounds=confound)).plain.design
    null = design.draw(rng, 100_000) @ design.standardize(x[None])[0]
    assert_tails_match(x, y, null, [0.02, 2e-3], low=0.75, high=1.35, confounds=confound)


@pytest.mark.parametrize("alternative", ["greater", "less"])
@pytest.mark.allows("in the opposite direction", "related to each image's total")
def test_two_valued_locations_get_fishers_p(rng, alternative):
    y = rng.random(90) < 0.3
    masks = rng.random((90, 60)) < np.linspace(0.05, 0.6, 60) + 0.3 * y[:, None] * rng.random(60)
    result = TiltedECThresholder(alternative=alternative).fit_transform(3.0 + 255 * masks, y)
    tables = [stats.contingency.crosstab(column, y).count for column in masks.T]
    exact = [stats.fisher_exact(table, alternative).pvalue for table in tables]
    np.testing.assert_allclose(result.p_uncorrected_map, exact, rtol=1e-9)
    assert (result.p_map >= result.p_uncorrected_map).all()


def test_grouped_two_valued_location_is_near_the_exact_p(rng):
    groups = np.arange(120) // 40
    y = rng.random(120) < np.array([0.2, 0.5, 0.7])[groups]
    x = rng.random(120) < 0.15 + 0.3 * y
    mass = np.ones(1)
    for group in range(3):
        k, ones = x[groups == group].sum(), y[groups == group].sum()
        mass = np.convolve(mass, stats.hypergeom.pmf(np.arange(k + 1), 40, ones, k))
    result = TiltedECThresholder().fit_transform(x[:, None], y, groups=groups)
    assert result.p_uncorrected_map[0] == pytest.approx(mass[np.sum(x & y) :].sum(), rel=0.1)


@pytest.mark.parametrize(("n", "k"), [(12, 5), (40, 12), (300, 100), (2000, 900)])
@pytest.mark.parametrize("jitter", [0, 0.05])
@pytest.mark.allows("related to each image's total")
def test_perfect_separation_claims_no_more_than_its_chance(rng, n, k, jitter):
    y = np.arange(n) < k
    images = y[:, None] + jitter * rng.normal(size=(n, 5))
    result = TiltedECThresholder().fit_transform(images, y)
    log_chance = -math.log(math.comb(n, k))
    log_claims = stats.norm.logsf(result.score_map)
    assert (log_claims >= log_chance * (1 + 1e-9)).all()
    assert (log_claims < 0.6 * log_chance).all()
    assert np.isfinite(result.logp_map).all() and (result.p_map > 0).all()


@pytest.mark.parametrize("null", ["empirical", "stationary", "gaussian"])
@pytest.mark.parametrize("two_classes", [True, False])
@pytest.mark.allows("related to each image's total")
def test_strong_effects_stay_finite_and_monotone(rng, null, two_classes):
    base = rng.normal(size=1200)
    y = base > 0.3 if two_classes else base
    images = rng.normal(size=(1200, 1)) + np.linspace(0, 5, 40) * y[:, None]
    result = TiltedECThresholder(null=null).fit_transform(images, y)
    assert result.stat_map[-1] > 30 and np.isfinite(result.logp_map).all()
    assert (np.diff(result.score_map) >= 0).all() and (np.diff(result.logp_map) >= 0).all()
    assert null == "stationary" or (np.diff(result.score_map) > 0).all()
    assert result.logp_map[-1] > 150 and result.p_map.min() > 0


@pytest.mark.parametrize("swap", [False, True])
def test_three_levels_against_two_get_the_whole_atom(swap):
    three, two = np.repeat([0, 1, 2], [40, 18, 2]), np.isin(np.arange(60), [0, 40, 41, 42, 43, 58])
    draws = [(6 - a - b, a, b) for a in range(7) for b in range(3) if a + b <= 6 <= a + 2 * b]
    exact = stats.multivariate_hypergeom.pmf(draws, [40, 18, 2], 6).sum()
    x, y = (three, two) if swap else (two, three)
    result = TiltedECThresholder().fit_transform(x[:, None] / 3, y)
    assert result.p_uncorrected_map[0] == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize("n", [2, 3, 4])
@pytest.mark.allows("too small to reach significance")
def test_the_tiniest_studies_have_exact_cumulants(n):
    y = np.arange(n) == 0
    fitted = TiltedECThresholder().fit(np.eye(n), y)
    np.testing.assert_allclose(fitted.cumulants_[4], stats.kurtosis(y * 1.0), atol=1e-9)
    assert fitted.transform().p_map.min() >= 1 / n - 1e-9
