"""The ordinal family where a few patients hold most of a location's variance."""

import itertools

import numpy as np
import pytest
from scipy.special import expit, ndtr, ndtri

from tiltec_sk import TiltedECThresholder
from tiltec_sk._model.dominated import score_ceilings
from tiltec_sk._model.families.ordinal import fit_ordinal, ordinal_design
from tiltec_sk._model.nuisance import Nuisance, total_terms
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._validation.outcomes import Labels

N = 200


def outcome_of(y, confounds):
    names = list(map(str, range(confounds.shape[1])))
    return Outcome(Labels(1.0 * y, "y", None), ordinal_design, confounds, names, np.zeros(N, int))


def masks_with(count, n_locations, rng):
    return rng.random((N, n_locations)).argsort(axis=0) < count


@pytest.fixture
def age(rng):
    return rng.normal(size=(N, 1))


def test_scores_of_two_classes_have_the_tails_of_each_persons_own_chance(age, rng):
    y = rng.random(N) < expit(2.5 * age[:, 0])
    design = outcome_of(y, age).fit()
    chances = design.laws.chances[:, 1]
    values = masks_with(5, 100, rng) * rng.uniform(0.5, 1, (N, 100))
    x = design.standardize(values.T)
    nulls = ((rng.random((50_000, N)) < chances) - chances) @ x.T
    table = ScoreTable.from_law(design.law_of(x))
    scores = table.score(np.quantile(nulls, 0.997, axis=0), np.arange(100))
    assert abs(np.median(scores) - ndtri(0.997)) < 0.1
    assert scores.max() < ndtri(0.997) + 0.4  # the exact law has lumps


def test_a_ceiling_is_the_chance_of_the_most_extreme_classes(age, rng):
    y = np.digitize(age[:, 0] + rng.normal(size=N), [0, 1])
    laws = fit_ordinal(outcome_of(y, age))[1]
    people = np.argsort(np.abs(age[:, 0] - 1 / 2))[:20]
    values = np.full((N, 2), 7.0)
    values[people[:3], 0] += 1, 1, -1
    values[people, 1] += 1
    ceilings = score_ceilings(values, np.arange(N), laws)

    sums = {}
    for classes in itertools.product(range(3), repeat=3):
        sums[laws.scores[people[:3], classes] @ [1, 1, -1]] = laws.chances[people[:3], classes]
    extremes = [sums[min(sums)].prod(), sums[max(sums)].prod()]
    assert ndtr(-ceilings[:, 0]) == pytest.approx(extremes)
    assert np.isinf(ceilings[:, 1]).all()


@pytest.mark.allows("related to each image's total")
@pytest.mark.parametrize("cuts", [[0.5], [1.5, 2.5]])
def test_locations_with_one_patient_are_never_found(cuts, age, rng):
    y = np.digitize(2 * age[:, 0] + rng.normal(size=N), cuts)
    masks = np.hstack([np.eye(N, dtype=bool), masks_with(30, 50, rng)])
    options = {"family": "ordinal", "alternative": "two-sided"}
    tilted, counted = (
        TiltedECThresholder(**options, calibrate=draws).fit(masks, y, confounds=age)
        for draws in (False, 500)
    )
    assert counted.threshold_ < tilted.threshold_ + 0.2


def test_an_image_whose_class_is_certain_is_not_extrapolated_to(age, rng):
    age[0] = 60
    y = rng.random(N) < expit(age[:, 0])
    values = np.where(np.arange(N) > 0, age[:, 0] > 1, 0)
    x = outcome_of(y, age).fit().standardize(values[None])[0]
    assert abs(x[0]) < 3  # without a weight, about 10


def test_the_largest_falls_of_changes_are_not_fitted_exactly(rng):
    totals = -np.exp(rng.normal(size=N)) * (rng.random(N) < 0.9)
    totals[:20] *= -0.3
    leverages = {
        flag: Nuisance(np.array([N]), total_terms(totals, N, of_changes=flag)).leverages
        for flag in (False, True)
    }
    assert leverages[False].max() > 0.95 > 0.75 > leverages[True].max()
