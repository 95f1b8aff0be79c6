"""The highest score of a location that a few images dominate, in the ordinal family.

Its law pools people whose scores have like laws. That is close for a sum over many. But one
person's score can lie beyond the pooled law's end, and would then pass for all but impossible. So
such a location can be no more surprising than that those few all have their most extreme class.
"""

import numpy as np
from scipy.special import ndtri_exp

from tiltec_sk._model.score_laws import ScoreLaws
from tiltec_sk._utils.arrays import Array

_FEW = 4  # images; among more, the errors of pooling cancel
_DOMINANT_SHARE = 0.9  # of the statistic's variance, with the values measured from their median
_SUSPECT_SHARE = 1 / 2  # the same from their mean, which is quicker to find
_LEAST_CHANCE = 1e-300


def score_ceilings(values: Array, order: Array, laws: ScoreLaws) -> Array:
    """Return the ``(2, locations)`` lower and upper ceilings, which are infinite for most.

    `values` are ``(images, locations)``, and the `laws` are those of the images in `order`.
    """
    ceilings = np.full((2, values.shape[1]), np.inf)
    deviations = np.sqrt(laws.variances)
    suspects = _suspects(values[order], deviations)
    if not suspects.size or len(order) <= _FEW:
        return ceilings
    offsets = values[np.ix_(order, suspects)].T.astype(float)
    offsets -= np.median(offsets, axis=1, keepdims=True)
    offsets *= deviations
    people = np.argsort(-np.abs(offsets), axis=1)[:, : _FEW + 1]
    largest = np.take_along_axis(offsets, people, axis=1)
    needed = _DOMINANT_SHARE * np.sum(offsets**2, axis=1, keepdims=True)
    counts = np.cumsum(largest**2, axis=1) - largest**2 < needed

    is_dominated = ~counts[:, _FEW]
    log_lowest, log_highest = _log_extremes(laws)[:, people]
    for side, sign in enumerate((-1, 1)):
        each = np.where(sign * largest > 0, log_highest, log_lowest)
        log_chances = np.sum(each, axis=1, where=counts)
        ceilings[side, suspects[is_dominated]] = -ndtri_exp(log_chances[is_dominated])
    return np.maximum(ceilings, 0)


def _suspects(values: Array, deviations: Array) -> Array:
    """Return the locations whose largest part of the variance is enough for a few to dominate."""
    parts = values - values.mean(axis=0, dtype=np.result_type(values, np.float32))
    parts /= np.abs(parts).max(axis=0) + np.finfo(parts.dtype).tiny  # against overflow
    parts *= deviations[:, None].astype(parts.dtype)
    np.square(parts, out=parts)
    return np.flatnonzero(_FEW * parts.max(axis=0) > _SUSPECT_SHARE * parts.sum(axis=0))


def _log_extremes(laws: ScoreLaws) -> Array:
    """Return the log of each person's chance of their lowest score, and of their highest."""
    people = np.arange(len(laws.scores))
    possible = np.where(laws.chances > 0, laws.scores, np.nan)
    columns = np.nanargmin(possible, axis=1), np.nanargmax(possible, axis=1)
    return np.log(np.maximum(laws.chances[people, columns], _LEAST_CHANCE))
