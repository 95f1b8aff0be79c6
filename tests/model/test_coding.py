"""However a study is coded, and in every design, the result is the same."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from tiltec_sk import PermutationThresholder, TiltedECThresholder, datasets

N, RNG = 84, np.random.default_rng(5)
TABLE = pd.DataFrame(
    {
        "age": RNG.integers(40, 90, N) * 1.0,  # with ties
        "days": RNG.lognormal(size=N),
        "site": RNG.choice(list("abc"), N),
    }
)
SIZE = RNG.normal(size=N)
MASKS = 5 * gaussian_filter(RNG.normal(size=(N, 9, 8)), 1.4, axes=(1, 2)) + SIZE[:, None, None] > 1
SCORE = SIZE + TABLE["age"].to_numpy() / 20 + 2 * MASKS[:, 4, 4] + RNG.gamma(2, size=N)
OUTCOMES = {
    "score": SCORE,
    "floor": np.maximum(np.rint(SCORE - 5), 0),
    "classes": (SCORE > 6) * 1.0,
}
# The confounds, adjust_total, and the number of groups.
DESIGNS = {
    "plain": ([], False, 1),
    "groups": ([], False, 3),
    "total": ([], True, 1),
    "categories": (["site"], False, 1),
    "confounds": (["age", "days", "site"], False, 1),
    "all": (["age", "days", "site"], True, 2),
    "small groups": (["age", "days"], False, 14),
}
every_design = pytest.mark.parametrize(
    ("outcome", "design"), [(outcome, design) for outcome in OUTCOMES for design in DESIGNS]
)
NAMES = np.arange(14)
twice = settings(max_examples=2)
seeds = st.integers(0, 10**6)


def run(outcome, design, table=TABLE, order=slice(None), names=NAMES, sign=1, permute=False):
    columns, adjust, n_groups = DESIGNS[design]
    options = {"adjust_total": adjust, "alternative": "greater" if sign > 0 else "less"}
    estimator = TiltedECThresholder(**options)
    if permute:
        estimator = PermutationThresholder(n_permutations=99, random_state=0, **options)
    return estimator.fit_transform(
        MASKS[order],
        sign * OUTCOMES[outcome][order],
        confounds=table.loc[:, table.columns.isin(columns)].iloc[order] if columns else None,
        groups=names[np.arange(N) % n_groups][order],
    )


def assert_same(first, second, sign=1):
    np.testing.assert_allclose(first.stat_map, sign * second.stat_map, atol=1e-5)
    np.testing.assert_allclose(first.logp_map, second.logp_map, atol=5e-3)
    assert first.threshold == pytest.approx(second.threshold, abs=2e-3)


def recode(rng):
    """Change the confounds' sign, scale, shift and order, and the categories' names and order."""
    table = TABLE.copy()
    for name in ("age", "days"):
        table[name] = (table[name] + rng.uniform(-2020, 2020)) * -(10 ** rng.uniform(-6, 6))
    table["site"] = table["site"].map(dict(zip("abc", rng.permutation(list("xyz")), strict=True)))
    return table[rng.permutation(table.columns)]


@every_design
@twice
@given(seeds)
@pytest.mark.allows("floor or ceiling", "related to each image's total", "whose labels do not vary")
def test_coding_order_names_and_direction_all_at_once(outcome, design, seed):
    rng = np.random.default_rng(seed)
    table, order, names = recode(rng), rng.permutation(N), rng.permutation(14).astype(str)
    expected = run(outcome, design)
    assert_same(expected, run(outcome, design, table, order, names))
    assert_same(expected, run(outcome, design, sign=-1), sign=-1)


@every_design
@pytest.mark.allows("floor or ceiling", "related to each image's total", "whose labels do not vary")
def test_a_seeded_permutation_test_draws_the_same(outcome, design, rng):
    turned = run(outcome, design, recode(rng), names=NAMES[::-1], sign=-1, permute=True)
    assert_same(run(outcome, design, permute=True), turned, sign=-1)


def test_age_and_year_of_birth_find_the_same_voxels(rng):
    cohort = datasets.make_lesion_cohort(131, resolution=6, random_state=2)
    estimator, age = TiltedECThresholder(adjust_total=True, min_overlap=5), rng.normal(60, 10, 131)
    first, second = (
        estimator.fit_transform(cohort.images, cohort.score, confounds=c).label_map.get_fdata()
        for c in (age, 2020 - age)
    )
    assert first.any() and np.array_equal(first, second)


@pytest.mark.parametrize("two_classes", [True, False])
def test_the_knots_of_a_large_study_keep_all_that(rng, two_classes):
    table, order = TABLE.sample(600, replace=True, random_state=0), rng.permutation(600)
    masks = rng.random((600, 30)) < rng.beta(1, 3, size=(600, 1))
    y = table["age"].to_numpy() / 20 + masks.mean(axis=1) + rng.gamma(2, size=600)
    y, recoded = (y > 5) * 1.0 if two_classes else y, recode(rng).loc[table.index]
    fit = TiltedECThresholder(adjust_total=True, alternative="two-sided").fit_transform
    turned = fit(masks[order], -y[order], confounds=recoded.iloc[order])
    assert_same(fit(masks, y, confounds=table), turned, sign=-1)
