"""The Gauss-Lobatto rule of each location's values in each stratum.

Golub, G. H. and Welsch, J. H. (1969). Calculation of Gauss quadrature rules. Mathematics of
Computation 23, 221-230.
"""

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.lanes import (
    Vector,
    absolute,
    bits,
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

_RESOLUTION = 1e-10  # share of the range below which two values count as one
_ROUNDING = 1e-14  # an entry that is this small, beside a range of one, needs no rotation
_MOST_SWEEPS = 30  # of Jacobi's method, which takes three to eight


@kernel
def lobatto_rule(x: Array, bounds: Array, matrix: Array, nodes: Array, counts: Array) -> None:
    """Fill in ``(strata, nodes, locations)`` rules for tiles of values.

    `matrix` is room for the recurrence of the inner nodes, with one more row for their shares.
    """
    inner = nodes.shape[1] - 2
    for tile in range(len(x)):
        j = tile * WIDTH
        for s in range(len(bounds)):
            start = bounds[s, 0]
            stop = bounds[s, 1]
            if stop - start <= inner + 2:
                for k in range(inner + 2):
                    store(nodes, (s, k, j), load(x, (tile, min(start + k, stop - 1), 0)))
                    store(counts, (s, k, j), full(start + k < stop))
                continue
            low = high = load(x, (tile, start, 0))
            summed = full(0)
            for i in range(start, stop):
                value = load(x, (tile, i, 0))
                low = minimum(value, low)
                high = maximum(value, high)
                summed = summed + value
            span = high - low
            scale = where(span > 0, 1 / span, 0)
            mass = _recurrence(x, start, stop, tile, low, scale, matrix)
            _diagonalize(matrix)
            # The ends take what is left of the total count and of the mean.
            rest = full(stop - start)
            at_high = (summed - (stop - start) * low) * scale
            for k in range(inner):
                place = load(matrix, (k, k, 0))
                share = load(matrix, (inner, k, 0))
                place = minimum(maximum(place, 0), 1)
                weight = place * (1 - place)
                count = where(weight > _RESOLUTION, mass * share * share / weight, 0)
                store(nodes, (s, k + 1, j), low + span * place)
                store(counts, (s, k + 1, j), count)
                rest = rest - count
                at_high = at_high - count * place
            store(nodes, (s, 0, j), low)
            store(nodes, (s, inner + 1, j), high)
            store(counts, (s, 0, j), maximum(rest - at_high, 0))
            store(counts, (s, inner + 1, j), maximum(at_high, 0))


@helper
def _recurrence(
    x: Array, start: int, stop: int, tile: int, low: Vector, scale: Vector, matrix: Array
) -> Vector:
    """Find the orthogonal polynomials by Stieltjes' procedure, and return the total weight.

    Values t run from zero to one, with weights t (1 - t). Moments would take fewer passes, but
    lose their precision beside an outlier.
    """
    inner = matrix.shape[1]
    for k in range(inner + 1):
        for m in range(inner):
            store(matrix, (k, m, 0), full(k == inner and m == 0))
    mass = last = full(1)
    for degree in range(inner):
        norm = moment = full(0)
        for i in range(start, stop):
            t = (load(x, (tile, i, 0)) - low) * scale
            before = full(0)
            polynomial = full(1)
            for k in range(degree):  # below the diagonal, entries are still squared
                lowered = load(matrix, (k, max(k - 1, 0), 0)) * before
                before = polynomial
                polynomial = (t - load(matrix, (k, k, 0))) * polynomial - lowered
            weight = (t - t * t) * polynomial * polynomial
            norm = norm + weight
            moment = moment + weight * t
        alive = (last > 0) & (norm > last * _RESOLUTION**2)
        store(matrix, (degree, degree, 0), where(alive, moment / norm, 0))
        if degree:
            store(matrix, (degree, degree - 1, 0), where(alive, norm / last, 0))
        else:
            mass = where(alive, norm, 0)
        last = where(alive, norm, 0)
    for k in range(1, inner):
        beside = sqrt(load(matrix, (k, k - 1, 0)))
        store(matrix, (k, k - 1, 0), beside)
        store(matrix, (k - 1, k, 0), beside)
    return mass


@helper
def _diagonalize(matrix: Array) -> None:
    """Rotate a symmetric matrix until it is diagonal, and its extra row along with it."""
    size = matrix.shape[1]
    for _ in range(_MOST_SWEEPS):
        rotated = False
        for p in range(size):
            for q in range(p + 1, size):
                entry = load(matrix, (p, q, 0))
                large = absolute(entry) > _ROUNDING
                if not bits(large):
                    continue
                rotated = True
                first = load(matrix, (p, p, 0))
                second = load(matrix, (q, q, 0))
                half = (second - first) * 0.5
                root = sqrt(half * half + entry * entry)
                tangent = where(large, entry / where(half < 0, half - root, half + root), 0)
                cosine = 1 / sqrt(1 + tangent * tangent)
                for k in range(size + 1):
                    a = load(matrix, (k, p, 0))
                    b = load(matrix, (k, q, 0))
                    a, b = cosine * (a - tangent * b), cosine * (b + tangent * a)
                    store(matrix, (k, p, 0), a)
                    store(matrix, (k, q, 0), b)
                    if k < size and k != p and k != q:
                        store(matrix, (p, k, 0), a)
                        store(matrix, (q, k, 0), b)
                store(matrix, (p, p, 0), first - tangent * entry)
                store(matrix, (q, q, 0), second + tangent * entry)
                store(matrix, (p, q, 0), full(0))
                store(matrix, (q, p, 0), full(0))
        if not rotated:
            break
