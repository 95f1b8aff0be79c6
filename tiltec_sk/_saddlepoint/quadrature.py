"""Replace many values by a few weighted nodes with the same moments.

A Gauss-Lobatto rule of M nodes keeps the first 2M - 3 moments, and with them as many cumulants of
the statistic under relabelling. It is exact for data with at most M distinct values. Its end
nodes are the least and the greatest value, each with at least its true count. That matters when
one label is far out and so picks single values: bins or a plain Gauss rule pull the ends in, and
understate such a tail hundreds of times over, where this rule errs on the safe side.

Golub, G. H. and Welsch, J. H. (1969). Calculation of Gauss quadrature rules. Mathematics of
Computation 23, 221-230.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from tiltec_sk import _kernels
from tiltec_sk._parallel import CACHE_VALUES, batches
from tiltec_sk._types import Array

# By bytes a number: the share of a moment below which rounding spoils the recurrence.
_LEAST_PIVOT = {4: 1e-4, 8: 1e-10}
_RESOLUTION = 1e-10  # share of the range below which two values count as one
_NO_MASS = 1e-200  # a row with two values has no inner moments, and its products would underflow


def lobatto_rule(rows: Array, n_nodes: int, part: slice = slice(None)) -> tuple[Array, Array]:
    """Return nodes and counts, each ``(n_nodes, rows)``, for a `part` of each of the `rows`.

    Rows should be roughly centred, with a scale near one. Counts sum to the row length, and
    nodes that are not needed have count zero.
    """
    values, (start, stop, _) = rows[:, part], part.indices(rows.shape[1])
    n_rows, length = values.shape
    if length <= n_nodes:
        return values.T.copy(), np.ones((length, n_rows))
    sums = _kernels.power_sums(np.ascontiguousarray(rows, float), start, stop, 2 * n_nodes - 2)
    return rule_from_sums(sums[:-2], sums[-2], sums[-1], values.__getitem__)


def rule_from_sums(
    sums: Array,
    low: Array,
    high: Array,
    fetch: Callable[[Array], Array],
    dtype: DTypeLike = np.float64,
) -> tuple[Array, Array]:
    """Return the rule from the sums of powers 0 to 2M - 3, computed in `dtype`, and the ends.

    Where the sums are too coarse for it, as with a far outlier, the rows are asked of `fetch`.
    """
    length = int(sums[0, 0])
    # The inner nodes are the Gauss rule for the values weighted by (high - x) (x - low).
    moments = (low + high) * sums[1:-1] - sums[2:] - low * high * sums[:-2]
    least = _LEAST_PIVOT[np.dtype(dtype).itemsize] * (sums[2:] - low * high * sums[:-2])[::2]
    diagonal, beside, accurate = _chebyshev(moments, least + _NO_MASS)
    mass = moments[0]
    redo = np.flatnonzero(~accurate)
    for part in batches(redo.size, CACHE_VALUES // length):
        rows = redo[part]
        x = fetch(rows)
        low[rows], high[rows], sums[1, rows] = x.min(axis=1), x.max(axis=1), x.sum(axis=1)
        weights = (high[rows, None] - x) * (x - low[rows, None])
        mass[rows] = weights.sum(axis=1)
        diagonal[:, rows], beside[:, rows] = _lanczos(x, weights, len(diagonal))
    inner, shares = _kernels.gauss_rule(diagonal, beside)

    span = np.where(high > low, high - low, 1.0)
    inner = np.clip(inner, low, high)
    factor = (high - inner) * (inner - low)
    counts = mass * shares / np.where(factor > _RESOLUTION * span**2, factor, np.inf)
    # The ends take what is left of the total count and of the mean.
    at_high = (sums[1] - length * low - (counts * (inner - low)).sum(axis=0)) / span
    at_low = length - counts.sum(axis=0) - at_high
    return np.vstack([low, inner, high]), np.maximum(np.vstack([at_low, counts, at_high]), 0)


def _chebyshev(moments: Array, least: Array) -> tuple[Array, Array, Array]:
    """Find the three-term recurrence from moments, and say where it kept its precision."""
    n_nodes = len(moments) // 2
    diagonal, squares = np.zeros((2, n_nodes, moments.shape[1]))
    accurate = moments[0] > least[0]
    before, current = np.zeros_like(moments), moments
    with np.errstate(all="ignore"):  # rows that break down are flagged and redone
        diagonal[0] = moments[1] / moments[0]
        for k in range(1, n_nodes):
            after = np.zeros_like(moments)
            after[:-1] = current[1:] - diagonal[k - 1] * current[:-1] - squares[k - 1] * before[:-1]
            accurate &= after[k] > least[k]
            diagonal[k] = after[k + 1] / after[k] - current[k] / current[k - 1]
            squares[k] = after[k] / current[k - 1]
            before, current = current, after
        return diagonal, np.sqrt(squares), accurate


def _lanczos(values: Array, weights: Array, n_nodes: int) -> tuple[Array, Array]:
    """Find the same recurrence stably, for rows with outliers or few distinct values."""
    n_rows, length = values.shape
    diagonal, beside = np.zeros((2, n_nodes, n_rows))
    basis = np.zeros((n_rows, n_nodes, length))
    least = _RESOLUTION * np.abs(values).max(axis=1)
    vector = np.sqrt(weights)
    for k in range(n_nodes):
        norm = np.sqrt(np.vecdot(vector, vector))
        alive = norm > least
        if not alive.any():
            break
        beside[k] = norm * alive
        basis[:, k] = vector * (alive / np.where(alive, norm, 1.0))[:, None]
        vector = values * basis[:, k]
        diagonal[k] = np.vecdot(vector, basis[:, k])
        known = basis[:, : k + 1]
        for _ in range(2):  # the second pass removes what rounding left of the first
            vector -= (np.vecdot(known, vector[:, None])[:, None] @ known)[:, 0]
    return diagonal, beside
