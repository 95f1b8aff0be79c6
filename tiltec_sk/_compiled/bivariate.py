"""The chance that two correlated standard normals are both high.

Owen, D. B. (1956). Tables for computing bivariate normal probabilities. Annals of Mathematical
Statistics 27, 1075-1090. With Q for the normal tail, he writes the chance of exceeding the positive
bounds h and k, at the correlation r, as

    Q(h) / 2 - T(h, (k - r h) / (h sqrt(1 - r^2))) + the same with h and k exchanged

where T(h, a) is the integral of exp(-h^2 (1 + x^2) / 2) / (2 pi (1 + x^2)) over x from 0 to a.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.elementary import exp, normal_tail
from tiltec_sk._compiled.lanes import (
    Vector,
    absolute,
    full,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from tiltec_sk._compiled.layout import WIDTH
from tiltec_sk._utils.arrays import Array

# The integrand is even, so half of a Gauss rule serves. This one gives T to 1e-12 while a is at
# most one.
_N_NODES = 8
_NODES, _WEIGHTS = (tuple(values[_N_NODES:]) for values in leggauss(2 * _N_NODES))


@helper
def _owens_t(h: Vector, a: Vector) -> Vector:
    """Return T for an a from zero to one."""
    integral = full(0)
    for k in range(_N_NODES):
        x = a * _NODES[k]
        square = 1 + x * x
        integral += exp(h * h * square * -0.5) * _WEIGHTS[k] / square
    return integral * a * (1 / (2 * np.pi))


@helper
def _share(h: Vector, k: Vector, r: Vector) -> Vector:
    """Return the terms of the chance that belong to the bound h.

    With g = a h, T is odd in a, and T(h, a) + T(g, 1 / a) = (Q(h) + Q(g)) / 2 - Q(h) Q(g).
    """
    signed = (k - r * h) / sqrt((1 - r) * (1 + r))
    g = absolute(signed)
    greater = maximum(g, h)
    direct = _owens_t(greater, minimum(g, h) / greater)
    tail_h = normal_tail(h)
    tail_g = normal_tail(g)
    t = where(g > h, (tail_h + tail_g) * 0.5 - tail_h * tail_g - direct, direct)
    return tail_h * 0.5 + where(signed < 0, t, 0 - t)


@kernel
def both_above(first: Array, second: Array, correlations: Array, chances: Array) -> None:
    """Fill in the `chances` for each pair of positive bounds."""
    for j in range(0, len(chances), WIDTH):
        h = load(first, (j,))
        k = load(second, (j,))
        r = load(correlations, (j,))
        store(chances, (j,), _share(h, k, r) + _share(k, h, r))
