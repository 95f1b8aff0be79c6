"""Random relabellings are a fair sample of all that there are."""

import math

import pytest
from scipy import stats

from tiltec_sk import PermutationThresholder

pytestmark = pytest.mark.allows("related to each image's total", "skewed", "spread", "too small")


@pytest.mark.parametrize(
    ("one_sample", "n", "n_confounds"), [(True, 13, 0), (True, 13, 8), (False, 7, 0), (False, 7, 3)]
)
def test_drawn_relabellings_have_the_law_of_the_listed_ones(one_sample, n, n_confounds, rng):
    images = 1 + rng.normal(size=(n, 20))
    y = None if one_sample else rng.normal(size=n)
    confounds = rng.normal(size=(n, n_confounds)) if n_confounds else None
    count = 2**n if one_sample else math.factorial(n)
    maxima = {}
    for asked in (count, count - 1):
        test = PermutationThresholder(
            statistic="z", one_sample=one_sample, n_permutations=asked, random_state=0
        )
        result = test.fit_transform(images, y, confounds=confounds)
        maxima[result.settings["enumerated"]] = test.null_maxima_
    assert stats.ks_2samp(maxima[True], maxima[False]).pvalue > 0.01


def test_flips_that_tie_with_the_data_count_against_them(rng):
    """Each location has one flip under which all its signs agree, and all those score alike."""
    images = rng.uniform(1, 2, (8, 4))
    images[[1, 2, 3], [1, 2, 3]] *= -1
    result = PermutationThresholder(one_sample=True).fit_transform(images)
    assert result.p_map[0] == pytest.approx(4 / 2**8)
