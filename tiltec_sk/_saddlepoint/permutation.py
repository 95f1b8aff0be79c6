"""The law of ``sum(x * a)`` when the labels a are shuffled: Skovgaard's double saddlepoint.

With image nodes x_m (counts c_m) and label classes a_k (counts n_k),

    F(tilt) = min over eta of sum_m c_m log sum_k (n_k / n) exp(tilt x_m a_k + eta_k) - n . eta

H is the Hessian in eta, with the first class as the reference.

Skovgaard, I. M. (1987). Saddlepoint expansions for conditional distributions. Journal of Applied
Probability 24, 875-887.
"""

import math

import numpy as np

from tiltec_sk._saddlepoint.law import Where, scatter
from tiltec_sk._types import Array

# det H stands for the chance that the class counts come out right. A chance cannot exceed one,
# so no pivot counts for less than this. Without the floor, a label that the tilt pins to a
# single image would send the score to minus infinity.
_LEAST_PIVOT = 1 / (2 * math.pi)
_RIDGE = 1e-10  # keeps the Newton step finite once a class is pinned
_LONGEST_STEP = 1.5  # in log odds; a longer Newton step can overshoot into saturation
_MOST_STEPS = 40  # a solve that needs more is beyond the extreme
_LARGEST_LOGIT = 300  # exp of it, and of minus it, stay ordinary doubles
# F and F' are carried through the last Newton step, so a loose stop is enough: a negligible
# decrement, or a modest one from a step so short that the quadratic model holds.
_NEGLIGIBLE, _MODEST, _SHORT_STEP = 2e-4, 0.1, 0.03


class PermutationLaw:
    """The permutation law of centred nodes against centred classes.

    Parameters
    ----------
    nodes, counts : ndarray of shape (n_nodes, n_locations)
    classes, sizes : ndarray of shape (n_classes, n_locations) or (n_classes, 1)
        Sizes are positive. The solve is best conditioned with the largest class first.
    """

    def __init__(self, nodes: Array, counts: Array, classes: Array, sizes: Array) -> None:
        shape = (len(classes), nodes.shape[1])
        self.nodes, self.counts = nodes, counts
        self.classes, self.sizes = np.broadcast_to(classes, shape), np.broadcast_to(sizes, shape)
        self._total = float(sizes[:, 0].sum())
        shares = sizes / self._total
        self._entropy = np.broadcast_to(-(sizes * np.log(shares)).sum(axis=0), shape[1:])
        hessian = np.eye(len(sizes) - 1)[..., None] * sizes[1:] - sizes[1:, None] * shares[1:]
        log_det = _solve(hessian, np.empty((len(hessian), 0, sizes.shape[1])))[1]
        self._log_det = np.broadcast_to(log_det, shape[1:])

    def start(self) -> Array:
        """Return the tilt, the log odds of the classes, and their slopes in the tilt."""
        log_odds = np.log(self.sizes[1:] / self.sizes[0])
        return np.concatenate([np.zeros_like(log_odds[:1]), log_odds, np.zeros_like(log_odds)])

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        free = len(self.classes) - 1
        log_odds = state[1 : 1 + free] + (tilt - state[0]) * state[1 + free :]
        data = [part[:, where] for part in (self.nodes, self.counts, self.classes, self.sizes)]
        evaluate = _two_classes if free == 1 else _many_classes
        moments, state = np.empty((4, len(tilt))), np.empty_like(state)
        state[0] = tilt
        left: Where = slice(None)
        for _ in range(_MOST_STEPS):
            value, mean, variance, gradient, cross, hessian = evaluate(tilt, log_odds, *data)
            solved, log_det = _solve(hessian, np.stack([gradient, cross], axis=1))
            step, slope = solved[:, 0], solved[:, 1]
            decrement = (gradient * step).sum(axis=0)
            moments[0, left] = value - decrement / 2
            moments[1, left] = mean - (cross * step).sum(axis=0)
            moments[2, left] = variance - (cross * slope).sum(axis=0)
            moments[3, left] = log_det
            length = np.abs(step).max(axis=0)
            log_odds = log_odds - step * (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP))
            state[1 : 1 + free, left], state[1 + free :, left] = log_odds, -slope
            done = (decrement < _NEGLIGIBLE) | ((length < _SHORT_STEP) & (decrement < _MODEST))
            if done.all():
                break
            going = np.flatnonzero(~done)
            left = going if isinstance(left, slice) else left[going]
            tilt, log_odds = tilt[going], log_odds[:, going]
            data = [part[:, going] for part in data]
        else:
            moments[:, left] = np.nan
        moments[0] -= self._entropy[where]
        moments[3] -= self._log_det[where]
        return moments, state

    def covariance(self, features: Array, tilt: Array, state: Array, where: Where) -> Array:
        return scatter(features, self._label_variances(features[:, 0], state, where))

    def _label_variances(self, x: Array, state: Array, where: Where) -> Array:
        """Return each label's variance under the tilt in `state`, shaped like `x`."""
        classes = self.classes[:, where, None]
        gaps = (classes[1:] - classes[0]).astype(np.float32)
        logits = gaps * (state[0, :, None] * x).astype(np.float32)
        logits += state[1 : len(classes), :, None].astype(np.float32)
        if len(gaps) == 1:
            odds = np.exp(-np.abs(logits[0]))
            return gaps[0] ** 2 * odds / (1 + odds) ** 2
        top = np.maximum(logits.max(axis=0), 0)
        logits -= top
        weights, reference = np.exp(logits, out=logits), np.exp(-top)
        total = weights.sum(axis=0) + reference
        mean = (weights * gaps).sum(axis=0) / total
        return ((weights * (gaps - mean) ** 2).sum(axis=0) + reference * mean**2) / total

    def cumulants(self) -> Array:
        """Return the exact third and fourth cumulants over all relabellings."""
        n = self._total
        x2, x3, x4 = _power_sums(self.nodes, self.counts)
        a2, a3, a4 = _power_sums(self.classes, self.sizes)
        fourth = (
            x4 * a4 / n
            + (4 * x4 * a4 + 3 * (x2**2 - x4) * (a2**2 - a4)) / (n * (n - 1))
            + (6 + 9 / (n - 3)) * (x2**2 - 2 * x4) * (a2**2 - 2 * a4) / (n * (n - 1) * (n - 2))
        )
        return np.stack([n * x3 * a3 / ((n - 1) * (n - 2)), fourth - 3 * (x2 * a2 / (n - 1)) ** 2])


def _power_sums(values: Array, counts: Array) -> tuple[Array, Array, Array]:
    squares = counts * values * values
    return squares.sum(0), (squares * values).sum(0), (squares * values * values).sum(0)


def _many_classes(
    tilt: Array, log_odds: Array, nodes: Array, counts: Array, classes: Array, sizes: Array
) -> tuple[Array, ...]:
    """Return the objective and its derivatives in: tilt, tilt twice, eta, both, eta twice."""
    shares = classes[:, None] * (tilt * nodes)
    shares[1:] += log_odds[:, None]
    top = shares.max(axis=0)
    shares -= top
    np.exp(np.maximum(shares, -_LARGEST_LOGIT, out=shares), out=shares)
    total = shares.sum(axis=0)
    shares /= total
    means = np.einsum("kmb,kb->mb", shares, classes)
    deviations = classes[:, None] - means
    spread = shares * deviations
    cells = shares[1:] * counts
    margins = cells.sum(axis=1)
    hessian = -np.einsum("kmb,lmb->klb", cells, shares[1:])
    np.einsum("kkb->kb", hessian)[...] += margins
    weighted = counts * nodes
    return (
        _dot(counts, top + np.log(total)) - _dot(sizes[1:], log_odds),
        _dot(weighted, means),
        _dot(weighted * nodes, np.einsum("kmb,kmb->mb", spread, deviations)),
        margins - sizes[1:],
        np.einsum("kmb,mb->kb", spread[1:], weighted),
        hessian,
    )


def _two_classes(
    tilt: Array, log_odds: Array, nodes: Array, counts: Array, classes: Array, sizes: Array
) -> tuple[Array, ...]:
    """Return the same as `_many_classes`, in a third of the time."""
    gap = classes[1] - classes[0]
    logits = nodes * (tilt * gap) + log_odds
    clipped = np.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT)
    odds = np.exp(clipped)
    total = odds + 1
    cells = counts * odds / total
    spread = cells / total
    moment = spread * nodes
    softplus = np.log(total) + np.maximum(logits - clipped, 0)
    return (
        _dot(counts, softplus) - sizes[1] * log_odds[0],
        gap * _dot(cells, nodes),
        gap**2 * _dot(moment, nodes),
        cells.sum(axis=0)[None] - sizes[1],
        gap * moment.sum(axis=0)[None],
        spread.sum(axis=0)[None, None],
    )


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("mb,mb->b", first, second)


def _solve(matrix: Array, right: Array) -> tuple[Array, Array]:
    """Solve one small positive system a location, in place, and return its floored log det.

    Elimination across all locations at once is far faster than a LAPACK call for each.
    """
    size = len(matrix)
    pivots = np.empty(matrix.shape[1:])
    for k in range(size):
        pivots[k] = np.maximum(matrix[k, k], _RIDGE)
        factors = (matrix[k + 1 :, k] / pivots[k])[:, None]
        matrix[k + 1 :, k + 1 :] -= factors * matrix[k, k + 1 :]
        right[k + 1 :] -= factors * right[k]
    for k in reversed(range(size)):
        right[k] /= pivots[k]
        right[:k] -= matrix[:k, k, None] * right[k]
    return right, np.log(np.maximum(pivots, _LEAST_PIVOT)).sum(axis=0)
