"""The vectors' exponential and logarithm are as accurate as they say."""

import numba
import numpy as np

from tiltec_sk._compiled.elementary import exp, log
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
