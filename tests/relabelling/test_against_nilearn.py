import numpy as np
from nilearn.mass_univariate import permuted_ols

from tiltec_sk import PermutationThresholder


def test_the_maximum_of_z_is_the_test_of_permuted_ols(rng):
    n, images = 40, rng.normal(size=(40, 50))
    outcome = images[:, 7] + rng.normal(size=n)
    theirs = permuted_ols(outcome[:, None], images, n_perm=5000, random_state=0)
    test = PermutationThresholder(statistic="z", alternative="two-sided", random_state=0)
    result = test.fit_transform(images, outcome)
    z = result.stat_map
    np.testing.assert_allclose(z * np.sqrt((n - 2) / (n - 1 - z**2)), theirs["t"][0], atol=1e-4)
    np.testing.assert_allclose(result.p_map, 10 ** -theirs["logp_max_t"][0], atol=0.03)
