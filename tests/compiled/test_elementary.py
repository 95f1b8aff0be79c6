"""The vectors' elementary functions are as accurate as they say."""

import numba
import numpy as np
from scipy.special import ndtr, owens_t

from tiltec_sk import _compiled
from tiltec_sk._compiled.elementary import exp, log, normal_tail
from tiltec_sk._compiled.lanes import load, store
from tiltec_sk._compiled.layout import WIDTH

COUNT = 2000 * WIDTH


def apply(function, values):
    @numba.njit
    def in_place(values):
        for first in range(0, len(values), WIDTH):
            store(values, (first,), function(load(values, (first,))))

    found = values.copy()
    in_place(found)
    return found


def test_the_exponential():
    x = -np.append(0, np.geomspace(1e-18, 300, COUNT - 1))
    np.testing.assert_allclose(apply(exp, x), np.exp(x), rtol=1e-11)


def test_the_exponential_never_wraps_round():
    found = apply(exp, -np.append(np.geomspace(300, 1e300, WIDTH - 1), np.inf))
    assert np.all((found > 0) & (found < 1e-130))


def test_the_logarithm():
    x = np.append(np.geomspace(1e-300, 1e300, COUNT), np.linspace(0.5, 2, COUNT))
    np.testing.assert_allclose(apply(log, x), np.log(x), rtol=1e-13)


def test_the_normal_tail():
    x = np.linspace(0, 24, COUNT)
    np.testing.assert_allclose(apply(normal_tail, x), ndtr(-x), rtol=1e-10)


def test_two_correlated_normals_are_both_high_as_owen_says(rng):
    h, k = 10 ** rng.uniform(-5, 1, (2, COUNT))
    r = np.cos(rng.uniform(1e-4, np.pi - 1e-4, COUNT))
    expected = np.zeros(COUNT)
    for own, other in ((h, k), (k, h)):
        expected += ndtr(-own) / 2 - owens_t(own, (other - r * own) / (own * np.sqrt(1 - r**2)))
    chances = np.empty(COUNT)
    _compiled.both_above(h, k, r, chances)
    np.testing.assert_allclose(chances, expected, atol=1e-10)
