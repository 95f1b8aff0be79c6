"""Test a location on the images that have it, without a model of its own.

Each gap gets the value that the groups and confounds predict from the other images. Its residual is
then zero, so it adds nothing to a statistic or to its variance, and the others' residuals are those
of a fit without it.
"""

import numpy as np

from tiltec_sk._model.nuisance import Nuisance
from tiltec_sk._utils.arrays import TINY, Array
from tiltec_sk._utils.parallel import CACHE_VALUES, batches

_RIDGE = 1e-12  # beside orthonormal terms; it settles those that the known images leave open
_NO_SPREAD = 1e-8  # of the outcomes' usual variance: rounding


def fill_gaps(rows: Array, model: Nuisance, *, centred: bool = True) -> Array:
    """Replace NaN in ``(locations, images)`` rows, in place, and return them.

    Unless the model is `centred`, it has no means, and only its basis is fitted.
    """
    patchy = np.flatnonzero(np.isnan(rows).any(axis=1))
    for part in batches(len(patchy), CACHE_VALUES // (rows.shape[1] * (model.rank + 1))):
        rows[patchy[part]] = _filled(rows[patchy[part]], model, centred)
    return rows


def _filled(rows: Array, model: Nuisance, centred: bool) -> Array:
    known = ~np.isnan(rows)
    weights = (known * model.weights)[:, None]
    values = np.where(known, rows, 0)[:, None]
    terms = np.broadcast_to(model.basis, (len(rows), *model.basis.shape))
    fitted = np.zeros_like(values)
    if centred:
        shares = weights / np.maximum(model.stratum_sums(weights), TINY)
        fitted += model.stratum_sums(values * shares)
        terms = terms - model.stratum_sums(terms * shares)
    if model.rank:
        weighted = terms * weights
        normal = weighted @ terms.swapaxes(1, 2) + _RIDGE * np.eye(model.rank)
        slopes = np.linalg.solve(normal, weighted @ (values - fitted).swapaxes(1, 2))
        fitted += slopes.swapaxes(1, 2) @ terms
    return np.where(known, rows, fitted[:, 0])


def spread_among(known: Array, residuals: Array, variances: Array, model: Nuisance) -> Array:
    """Return the spread of the outcomes that each location has, over that of all outcomes.

    `known` is ``(locations, images)``. The result is infinite where those outcomes are all alike.
    """
    masks = np.vstack([np.ones(len(residuals)), known])
    counts = np.add.reduceat(masks, model.starts, axis=1)
    sums = np.add.reduceat(masks * residuals, model.starts, axis=1)
    squares = masks @ residuals**2 - np.sum(sums**2 / np.maximum(counts, 1), axis=1)
    kept = 1 - 1 / np.maximum(counts, 1)  # what its stratum's mean leaves of a variance
    expected = np.sum(np.add.reduceat(masks * variances, model.starts, axis=1) * kept, axis=1)
    ratios = squares / np.maximum(expected, TINY)
    ratios = ratios[1:] / ratios[0]
    return np.sqrt(np.where(ratios > _NO_SPREAD, ratios, np.inf))
