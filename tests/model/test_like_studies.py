"""The ordinal family's draws, against whole fits and plain counts. All data are simulated."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import skew

from tiltec_sk._model.cumulative import CumulativeFit, Ranges
from tiltec_sk._model.families.ordinal import ordinal_design
from tiltec_sk._model.like_studies import LikeStudies
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._validation.outcomes import Labels


def design_of(y, confound, **more):
    labels = Labels(np.asarray(y, float), "y", None)
    groups = np.zeros(len(y), int)
    return ordinal_design(Outcome(labels, ordinal_design, confound[:, None], ["x"], groups, **more))


def columns_drawn(design, rng, size):
    """Return which of their possible scores each person got, ``(studies, people)``."""
    studies = LikeStudies(design.fit, design.laws, design.ranges)
    scores = studies.scores(rng.random((size, len(design.order))), rng)
    return np.abs(scores[:, :, None] - design.laws.scores).argmin(axis=2)


@pytest.mark.parametrize("cuts", [(-2, -1, 0, 1, 2, 3), (0.5,)])
def test_a_whole_fit_of_a_draw_is_that_of_the_data(rng, cuts):
    age = rng.normal(size=200)
    y = np.digitize(age + np.exp(0.3 * age) * rng.logistic(size=200), cuts)
    design = design_of(y, age)
    fit = design.fit
    gaps = []
    for classes in columns_drawn(design, rng, 30):
        assert np.bincount(classes).tolist() == np.bincount(y).tolist()
        assert np.mean(classes != y) > 0.2
        gaps.append(CumulativeFit.of(fit.model, Ranges(classes, classes + 1)).parameters)
    errors = (np.array(gaps) - fit.parameters) / np.sqrt(np.diag(fit.covariance))
    assert np.sqrt(np.mean(errors**2, axis=0)).max() < 0.35  # plain draws would give one


@pytest.mark.parametrize("censored", [False, True])
def test_the_slopes_in_the_spread_are_those_of_the_likelihood(rng, censored):
    age = rng.normal(size=80)
    event = rng.random(80) < (0.6 if censored else 2)
    design = design_of(age + rng.normal(size=80), age, event=event)
    lower, upper = (design.fit.logits[np.arange(80), end] for end in design.ranges)

    def log_chance(log_spread):
        return np.log(expit(upper / np.exp(log_spread)) - expit(lower / np.exp(log_spread)))

    own = design.laws.spread_scores[np.arange(80), design.laws.columns_of(design.ranges)]
    np.testing.assert_allclose(own, (log_chance(1e-5) - log_chance(-1e-5)) / 2e-5, atol=1e-4)


def test_draws_are_as_skewed_as_the_data_where_the_model_is_not(rng):
    size = rng.normal(size=3000)
    noise = rng.exponential(size=3000) - 1
    design = design_of(0.3 * size + noise * np.sign(size), size)
    drawn = design.draw(rng, 20)
    for third in np.array_split(np.argsort(size), 3)[::2]:
        assert skew(drawn[:, third], axis=None) == pytest.approx(
            skew(design.observed[third]), abs=0.07
        )


def test_draws_have_the_size_of_the_data_with_large_lesions_counting_more(rng):
    age = rng.normal(size=50)
    totals = rng.lognormal(size=50)
    design = design_of(age + rng.logistic(size=50), age, totals=totals[None])
    drawn = design.draw(rng, 200)
    excess = totals - totals.min()
    loads = 60 + 50 * excess / excess.mean()
    np.testing.assert_allclose(drawn**2 @ loads, design.observed**2 @ loads, rtol=1e-5)
    np.testing.assert_allclose(drawn @ np.column_stack([age, totals, age**0]), 0, atol=1e-4)


def test_a_shift_along_a_term_does_not_move_the_statistic(rng):
    """Whatever error the fit has made in a coefficient then leaves no trace in the map."""
    size = rng.normal(size=300)
    design = design_of(size + np.exp(-0.6 * size) * rng.logistic(size=300), size)
    x = design.standardize(1.0 * (rng.random((8, 300)) < expit(2 * size - 2)))
    for term in (size**0, size):
        shifted = expit(design.fit.logits - 1e-3 * (term / design.fit.spreads)[:, None])
        means = np.sum(np.diff(shifted) * design.laws.scores, axis=1) / 1e-3
        np.testing.assert_allclose(x @ means, 0, atol=0.02)


def test_drawn_follow_up_is_as_short_as_the_data_have_it(rng):
    size = rng.normal(size=600)
    times = rng.exponential(size=600)
    ends = rng.exponential(np.exp(-size))
    event = times <= ends
    design = design_of(np.minimum(times, ends), size, event=event)
    seen = columns_drawn(design, rng, 50) < design.fit.model.n_classes - 1
    for third in np.array_split(np.argsort(size), 3):
        assert seen[:, third].mean() == pytest.approx(event[third].mean(), abs=0.06)
