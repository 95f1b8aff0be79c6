"""A focus's effect in each family, on simulated masks."""

import numpy as np
import pytest
from statsmodels.miscmodels.ordinal_model import OrderedModel

from tiltec_sk import FineMapper
from tiltec_sk.report import methods_paragraph

pytestmark = pytest.mark.allows("related to each image's total")


@pytest.fixture(scope="module")
def graded():
    rng = np.random.default_rng(1)
    masks = rng.random((400, 8, 8)) < 0.3
    age = rng.normal(size=400)
    grades = np.digitize(2 * masks[:, 2, 5] + age + rng.logistic(size=400), [-1, 0, 1, 2, 3])
    return masks, age, grades, FineMapper(family="ordinal").fit(masks, grades, confounds=age)


def test_an_ordinal_effect_is_an_ordered_logits_odds_ratio(graded):
    masks, age, grades, mapper = graded
    found = mapper.transform()
    terms = np.column_stack([masks[:, 2, 5], age])
    reference = OrderedModel(grades, terms, distr="logit").fit(method="bfgs", disp=False)
    assert found.foci[["peak_0", "peak_1"]].to_numpy().tolist() == [[2, 5]]
    assert np.log(found.foci["effect"][0]) == pytest.approx(reference.params[0], abs=0.05)
    means = reference.predict(terms) @ np.arange(6)
    np.testing.assert_allclose(mapper.predict(masks, confounds=age), means, atol=0.06)
    assert "ordinal outcome" in methods_paragraph(found)


def test_the_ordinal_family_ignores_how_grades_are_coded(graded):
    masks, age, grades, mapper = graded
    recoded = FineMapper(family="ordinal").fit_transform(masks, 2.0**grades, confounds=age)
    np.testing.assert_allclose(recoded.probability_map, mapper.transform().probability_map)
    np.testing.assert_allclose(recoded.foci["effect"], mapper.transform().foci["effect"])


@pytest.fixture(scope="module")
def specks():
    """Return masks that are all smaller than the cause, and the share of it that each covers."""
    rng = np.random.default_rng(0)
    points = np.moveaxis(np.indices((32, 32)), 0, -1)
    centres = rng.uniform(4, 28, (400, 1, 1, 2))
    masks = np.linalg.norm(points - centres, axis=-1) < rng.uniform(1.5, 3, (400, 1, 1))
    return masks, masks[:, np.linalg.norm(points - 16, axis=-1) < 4.5].mean(axis=1)


def test_an_effect_is_over_the_damage_that_patients_have(specks, rng):
    masks, load = specks
    (focus,) = FineMapper().fit_transform(masks, 20 * load + rng.normal(size=400)).foci.itertuples()
    seen = np.sort(load)[-5:].mean()
    assert focus.effect_range == pytest.approx(seen, rel=0.25)
    assert focus.effect == pytest.approx(20 * seen, rel=0.2)


def test_an_effect_on_a_probability_is_at_most_one(specks):
    masks, load = specks
    effect = FineMapper().fit_transform(masks, load > 0.02).foci["effect"][0]
    assert 0.8 < effect <= 1
