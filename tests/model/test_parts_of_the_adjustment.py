"""Each part of an adjusted design, on a simulated null that goes wrong without it."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.ndimage import gaussian_filter
from scipy.special import expit

from tiltec_sk import PermutationThresholder, TiltedECThresholder
from tiltec_sk._model.families import default_design
from tiltec_sk._model.families.logistic import fit_logistic
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._validation.outcomes import Labels


def design_of(y, confounds=None, totals=None, groups=None):
    confounds = np.empty((len(y), 0)) if confounds is None else confounds.reshape(len(y), -1)
    names, groups = ["c"] * confounds.shape[1], np.zeros(len(y), int) if groups is None else groups
    totals = None if totals is None else np.atleast_2d(totals)
    labels = Labels(y * 1.0, "y", None)
    return Outcome(labels, default_design, confounds, names, groups, totals=totals).fit()


def statistics(design, images):
    return design.standardize(images) @ design.observed


@pytest.mark.parametrize("two_classes", [True, False])
def test_a_curve_in_the_total_does_not_bias_the_statistic(rng, two_classes):
    means = []
    for _ in range(20):
        totals = rng.lognormal(sigma=1.2, size=1500)
        images = rng.random((40, 1500)) < 0.6 * expit(2 * np.log(totals) - 1)
        latent = 4 * expit(2 * np.log(totals)) + rng.logistic(size=1500) - 2
        means.append(
            statistics(design_of(latent > 0 if two_classes else latent, None, totals), images)
        )
    assert abs(np.mean(means)) < 0.15


@pytest.mark.allows("floor or ceiling")
def test_a_floor_does_not_bias_the_statistic(rng):
    means = []
    for _ in range(20):
        confound = rng.normal(size=1600)
        images = rng.random((60, 1600)) < expit(confound - 2)
        y = np.maximum(np.rint(2 * confound + rng.normal(size=1600) - 1), 0)
        means.append(statistics(design_of(y, confound), images))
    assert abs(np.mean(means)) < 0.1


def test_a_curve_in_a_confound_does_not_bias_the_statistic(rng):
    means = []
    for _ in range(20):
        confound = rng.normal(size=1000)
        images = rng.random((60, 1000)) < expit(2 * confound - 4)
        y = 2 * np.exp(confound / 2) + rng.normal(size=1000)
        means.append(statistics(design_of(y, confound), images))
    assert abs(np.mean(means)) < 0.15


def test_a_spread_that_follows_another_confound_than_the_mean(rng):
    squares = []
    for _ in range(60):
        confounds = rng.normal(size=(200, 2))
        images = rng.random((100, 200)) < expit(2 * confounds[:, 1] - 3)
        y = confounds[:, 0] + np.exp(confounds[:, 1] / 2) * rng.normal(size=200)
        squares.append(statistics(design_of(y, confounds), images) ** 2)
    assert np.mean(squares) == pytest.approx(1, abs=0.1)


def test_a_spread_that_grows_a_hundredfold_is_recovered(rng):
    slopes = []
    for _ in range(40):
        roots = rng.gamma(2, 0.5, size=300)
        design = design_of(np.exp(1.5 * roots + 0.8 * rng.normal(size=300)), None, roots**3)
        above = design.gains < design.gains.max()  # the least spreads are all taken as one
        slopes.append(np.polyfit(roots[design.order][above], -np.log(design.gains[above]), 1)[0])
    assert np.mean(slopes) == pytest.approx(1.5, abs=0.1)


@pytest.mark.allows("floor or ceiling")
def test_scores_at_a_floor_do_not_take_the_weight_from_large_lesions(rng):
    """Away from the floor the scores scatter alike, so those images should count alike."""
    falls, ratios = [], []
    for _ in range(60):
        roots = rng.gamma(2, 0.5, size=130)
        y = np.maximum(np.rint(8 * (roots - 0.9) + 3 * rng.normal(size=130)), 0)
        design = design_of(y, None, roots**3)
        roots, logs = roots[design.order], np.log(design.gains)
        falls.append(logs[(roots > 1) & (roots < 1.4)].mean() - logs[roots > 1.8].mean())
        ratios.append(design.gains.max() / np.median(design.gains))
    assert np.mean(falls) < 0.3 and np.max(ratios) < 5


def test_a_spread_that_falls_ever_more_slowly_is_followed_to_the_largest_lesions(rng):
    squares = []
    for _ in range(40):
        roots = rng.gamma(2, 0.5, size=600)
        design = design_of(2 * roots + rng.normal(size=600) / (0.3 + roots), None, roots**3)
        squares.append((design.observed**2 / design.variances)[roots[design.order] > 2.3].mean())
    assert np.mean(squares) < 1.12


def test_images_that_the_fit_leans_on_are_not_taken_to_scatter_less(rng):
    confound = np.append(rng.normal(size=27), [5, 6, 7])
    designs = (design_of(confound + rng.normal(size=30), confound) for _ in range(300))
    slopes = [np.polyfit(confound[d.order], -np.log(d.gains), 1)[0] for d in designs]
    assert abs(np.mean(slopes)) < 0.032


def test_the_statistic_has_variance_one_under_very_uneven_weights(rng):
    confound = rng.normal(size=8)
    design = design_of(np.exp(2 * confound) * rng.normal(size=8), confound)
    null = (
        np.array(list(itertools.permutations(design.pool)))
        @ design.standardize(rng.normal(size=(8, 8))).T
    )
    np.testing.assert_allclose(null.var(axis=0), 1, atol=1e-6)


@pytest.mark.parametrize(
    ("n", "sizes"),
    [
        (12, [12]),
        (14, [14]),
        (16, [2, 2, 12]),
        (20, [4, 4, 12]),
        (80, [20, 20, 40]),
        (144, [36, 36, 72]),
        (148, [2, 2, 37, 37, 70]),
        (400, [60, 60, 80, 100, 100]),
    ],
)
def test_the_strata_grow_from_nothing(rng, n, sizes):
    assert sorted(design_of(rng.normal(size=n), rng.normal(size=n)).nuisance.sizes) == sizes


def test_draws_have_no_heavier_tails_than_a_partial_correlation(rng):
    kurtosis = []
    for _ in range(20):
        design = design_of(rng.normal(size=12), rng.normal(size=(12, 5)))
        null = design.draw(rng, 5000) @ design.standardize(rng.normal(size=(10, 12))).T
        kurtosis.append(stats.kurtosis(null))
    assert np.mean(kurtosis) == pytest.approx(-6 / (design.nuisance.freedom + 2), abs=0.15)


def test_the_law_has_the_skewness_of_the_images_that_matter(rng):
    """Scores near the floor are skewed. Those of the large lesions that cover a voxel are not."""
    skewness = []
    for _ in range(10):
        confound = rng.normal(size=400)
        images = (confound > 1) & (rng.random((30, 400)) < 0.1)
        design = design_of(np.maximum(1 + 1.5 * confound + rng.normal(size=400), 0), confound)
        rules = design.summarize(images.T, True).compressed
        skewness.append(design.law(rules).cumulants()[0])
    assert abs(np.mean(skewness)) < 0.06


def test_many_confounds_leave_the_statistic_its_variance(rng):
    squares = []
    for _ in range(40):
        design = design_of(rng.normal(size=40), rng.normal(size=(40, 8)))
        squares.append(statistics(design, rng.normal(size=(200, 40))) ** 2)
    assert np.mean(squares) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("two_classes", [True, False])
def test_the_draws_have_the_law_that_is_solved(rng, two_classes):
    confound = rng.normal(size=90)
    y = confound + np.exp(confound) * rng.gamma(2, size=90)
    design = design_of(y > 2 + 3 * rng.logistic(size=90) if two_classes else y, confound)
    images = rng.lognormal(confound, size=(4, 90))
    null = design.draw(rng, 200_000) @ design.standardize(images).T
    np.testing.assert_allclose([null.mean(axis=0), null.var(axis=0) - 1], 0, atol=0.025)
    third = design.law(design.summarize(images.T, True).compressed).cumulants()[0]
    np.testing.assert_allclose(third, stats.skew(null), atol=0.03)


@pytest.mark.parametrize(("n", "n_confounds", "size"), [(40, 6, 40), (120, 1, 4)])
@pytest.mark.allows("whose labels do not vary")
def test_a_logistic_fit_with_many_terms_is_not_overconfident(rng, n, n_confounds, size):
    squares = []
    for _ in range(60):
        confounds, groups = rng.normal(size=(n, n_confounds)), np.arange(n) // size
        design = design_of(rng.random(n) < expit(confounds[:, 0] / 2), confounds, None, groups)
        squares.append(statistics(design, rng.normal(size=(100, n))) ** 2)
    assert 0.7 < np.mean(squares) < 1


def test_firths_fit_adds_a_half_to_each_cell_of_a_table():
    exposed, y = np.arange(20) < 8, np.isin(np.arange(20), [0, 1, 2, 3, 4, 5, 6, 7, 9, 10])
    means = fit_logistic(y * 1.0, np.array([20]), exposed[:, None] * 1.0, firth=True)
    np.testing.assert_allclose(means, np.where(exposed, 8.5 / 9, 2.5 / 13), atol=1e-6)


def test_firths_equations_hold_where_images_are_nearly_fitted_alone():
    for rng in map(np.random.default_rng, range(60)):
        terms, y = rng.lognormal(size=(16, 3)), (rng.random(16) < 0.5) * 1.0
        means, x = fit_logistic(y, np.array([16]), terms, firth=True), np.c_[np.ones(16), terms]
        leverages = (np.linalg.qr(np.sqrt(means * (1 - means))[:, None] * x)[0] ** 2).sum(axis=1)
        assert np.abs((y - means + leverages * (0.5 - means)) @ x).max() < 2e-5


def test_only_a_curve_that_separates_the_classes_is_no_refusal(rng):
    totals = np.linspace(1, 4, 40) ** 3
    design = design_of((totals > 5) & (totals < 30), None, totals)
    assert len(design.order) == 40 and np.isfinite(statistics(design, np.eye(40))).all()


@pytest.mark.parametrize(("n", "k"), [(40, 4), (300, 8)])
def test_a_voxel_reaches_no_further_than_all_its_patients_in_one_class(rng, n, k):
    confound = rng.normal(size=n)
    y = rng.random(n) < expit(confound)
    lesions = np.zeros((n, 2), bool)
    lesions[np.flatnonzero(y)[:k], 0] = lesions[np.flatnonzero(~y)[:k], 1] = True
    fitted = TiltedECThresholder(alternative="two-sided").fit(lesions, y, confounds=confound)
    scores = [fitted.transform(k * fitted.statistic_).score_map for k in (0.9, 1, 3)]
    assert (np.abs(scores[0]) < np.abs(scores[1]) - 0.1).all()
    np.testing.assert_allclose(scores[2], scores[1], atol=1e-3)


def lesions(rng, size):
    noise = gaussian_filter(rng.normal(size=(len(size), 8, 8)), 1, axes=(1, 2))
    return noise / noise.std() + 0.6 * size[:, None, None] > 1.3


@pytest.mark.parametrize(("n", "two_classes"), [(100, True), (50, False)])
@pytest.mark.allows("in the opposite direction", "of the variance of y")
def test_level_holds_when_only_a_confound_matters(rng, n, two_classes):
    """A test that was liberal by half would pass about one time in twenty."""
    errors = np.zeros(2)
    for draw in range(150):
        size = rng.normal(size=n)
        masks, score = lesions(rng, size), size + np.exp(0.5 * size) * (rng.gamma(2, size=n) - 2)
        y = rng.random(n) < expit(1.5 * size - 1) if two_classes else score
        permutation = PermutationThresholder(0.3, n_permutations=99, random_state=draw)
        for k, estimator in enumerate((TiltedECThresholder(0.3), permutation)):
            estimator.fit(masks, y, confounds=size)
            errors[k] += (estimator.statistic_ >= estimator.critical_maps_[1]).any()
    assert errors.min() >= 20 and errors.max() <= 57


@pytest.mark.parametrize("two_classes", [True, False])
def test_one_more_patient_moves_the_statistic_by_one_patients_worth(rng, two_classes):
    size = rng.normal(size=170)
    masks, y = lesions(rng, size).reshape(170, -1), size + 2 * rng.normal(size=170)
    y, totals = y > 0 if two_classes else y, masks.sum(axis=1) * 1.0
    moves = []
    for adjust in (False, True):
        designs = (design_of(y[:n], None, totals[:n] if adjust else None) for n in range(30, 171))
        z = [statistics(design, masks[:n].T) for n, design in enumerate(designs, 30)]
        moves.append(np.linalg.norm(np.diff(z, axis=0), axis=1) * np.sqrt(np.arange(30, 170)))
    plain, adjusted = np.quantile(moves, [0.5, 1], axis=1).T
    assert (adjusted < 1.6 * plain).all()


def test_the_two_class_threshold_has_no_step_at_a_hundred(rng):
    size = rng.normal(size=104)
    masks, y = rng.random((104, 400)) < 0.06, rng.random(104) < expit(size)
    fits = (TiltedECThresholder().fit(masks[:n], y[:n], confounds=size[:n]) for n in range(96, 105))
    assert np.abs(np.diff([fit.threshold_ for fit in fits])).max() < 0.15
