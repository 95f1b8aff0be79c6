"""The joint null of several outcomes with groups or confounds, as `null_maxima_` shows it."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from tiltec_sk import PermutationThresholder

pytestmark = pytest.mark.allows("related to each image's total", "too small")


def null_maxima(images, y, **given):
    test = PermutationThresholder(statistic="z", n_permutations=8000, random_state=0)
    return test.fit(images, y, **given).null_maxima_


def test_groups_get_every_permutation_of_their_own_rows(rng):
    """The outcomes agree in one group and are opposed in the other, so mixing the two shows."""
    groups = np.arange(8) % 2
    first = rng.normal(size=8)
    y = np.column_stack([first, np.where(groups, -first, first)])
    image = rng.normal(size=8) * np.where(groups, 0.3, 1)
    drawn = null_maxima(image[:, None], y, groups=groups)

    sums = []
    variance = 0
    for group in (0, 1):
        x = image[groups == group] - image[groups == group].mean()
        sums.append(np.array([x @ rows for rows in itertools.permutations(y[groups == group])]))
        variance += sums[-1].var(axis=0)
    exact = ((sums[0][:, None] + sums[1]) / np.sqrt(variance)).max(axis=2).ravel()
    assert np.abs(drawn[:, None] - exact).min(axis=1).max() < 1e-3
    assert stats.wasserstein_distance(drawn, exact) < 0.03


def test_an_adjusted_number_beside_its_copy_has_the_null_that_it_has_alone(rng):
    """With so little freedom, draws that were not studentised would have far heavier tails."""
    confounds = rng.normal(size=(12, 5))
    images = rng.normal(size=(12, 50))
    y = rng.normal(size=12)
    alone = null_maxima(images, y, confounds=confounds)
    together = null_maxima(images, {"one": y, "copy": y}, confounds=confounds)
    assert stats.ks_2samp(alone, together).pvalue > 1e-3


def test_adjusted_classes_are_drawn_with_a_variance_of_one(rng):
    """The larger of two symmetric statistics has the mean square that each of them has."""
    confounds = rng.normal(size=(40, 8))
    y = rng.random((40, 2)) < 0.5
    larger = null_maxima(rng.normal(size=(40, 1)), y, confounds=confounds)
    assert np.mean(larger**2) == pytest.approx(1, abs=0.06)


def null_correlation(image, y, confounds):
    """Return that of two outcomes' statistics. The larger has the mean sqrt((1 - r) / pi)."""
    larger = null_maxima(image[:, None], y, confounds=confounds)
    return 1 - np.pi * larger.mean() ** 2


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_numbers_that_share_a_confound_keep_only_their_partial_correlation(correlation, rng):
    unrelated = np.linalg.qr(stats.zscore(rng.normal(size=(140, 4))))[0]
    image, age, first, other = unrelated.T
    second = correlation * first + np.sqrt(1 - correlation**2) * other
    y = 3 * age[:, None] + np.column_stack([first, second])
    assert null_correlation(image, y, age) == pytest.approx(correlation, abs=0.1)


def test_classes_that_share_only_a_confound_are_drawn_independently(rng):
    image = rng.normal(size=300)
    age = rng.uniform(-1.5, 1.5, 300)
    y = rng.random((300, 2)) < expit(4 * age[:, None])
    assert np.corrcoef(y.T)[0, 1] > 0.5
    assert null_correlation(image, y, age) == pytest.approx(0, abs=0.15)
