"""The two loops behind a Gauss-Lobatto rule: over the values, and over the eigenvalues."""

import numpy as np

from tiltec_sk._kernels.base import kernel
from tiltec_sk._types import Array

_MOST_SWEEPS = 60  # of QL for one eigenvalue, which takes two or three
_EPSILON = 2.0**-52


@kernel
def power_sums(rows: Array, start: int, stop: int, count: int) -> Array:
    """Return an even `count` of power sums of some columns of each row, then their two ends."""
    sums, power = np.empty((count + 2, len(rows))), np.empty(stop - start)
    for j in range(len(rows)):
        x = rows[j, start:stop]
        low = high = x[0]
        for i in range(len(x)):
            power[i], low, high = 1, min(low, x[i]), max(high, x[i])
        sums[count, j], sums[count + 1, j] = low, high
        for order in range(0, count, 2):
            even = odd = 0.0
            for i in range(len(x)):
                even += power[i]
                odd += power[i] * x[i]
                power[i] *= x[i] * x[i]
            sums[order, j], sums[order + 1, j] = even, odd
    return sums


@kernel
def gauss_rule(diagonal: Array, beside: Array) -> tuple[Array, Array]:
    """Return the nodes and unit weights of the recurrence in each column, in no order.

    They are the eigenvalues of a tridiagonal matrix and the squared first entries of its vectors,
    found by implicit QL rotations (Golub and Welsch, 1969). ``beside[k]`` joins k - 1 to k.
    """
    n, size = diagonal.shape
    nodes, weights = np.empty((n, size)), np.empty((n, size))
    d, e, first = np.empty(n), np.empty(n), np.empty(n)
    for j in range(size):
        for k in range(n):
            d[k], e[k], first[k] = diagonal[k, j], beside[k + 1, j] if k + 1 < n else 0.0, k == 0
        for low in range(n):
            for _ in range(_MOST_SWEEPS):
                high = low
                while high < n - 1 and abs(e[high]) > _EPSILON * (abs(d[high]) + abs(d[high + 1])):
                    high += 1
                if high == low:
                    break
                half = (d[low + 1] - d[low]) / 2
                root = np.sqrt(half * half + e[low] * e[low])
                lead = d[high] - d[low] + e[low] * e[low] / (half + (root if half >= 0 else -root))
                sine, cosine, moved = 1.0, 1.0, 0.0
                for k in range(high - 1, low - 1, -1):
                    bulge, kept = sine * e[k], cosine * e[k]
                    e[k + 1] = length = np.sqrt(bulge * bulge + lead * lead)
                    sine, cosine = (bulge / length, lead / length) if length else (0.0, 1.0)
                    before = d[k + 1] - moved
                    turned = (d[k] - before) * sine + 2 * cosine * kept
                    moved, lead = sine * turned, cosine * turned - kept
                    d[k + 1], above = before + moved, first[k + 1]
                    first[k + 1] = sine * first[k] + cosine * above
                    first[k] = cosine * first[k] - sine * above
                d[low], e[low], e[high] = d[low] - moved, lead, 0.0
        for k in range(n):
            nodes[k, j], weights[k, j] = d[k], first[k] * first[k]
    return nodes, weights
