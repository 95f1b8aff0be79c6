"""How large an effect is, given that its location was picked for seeming large.

Everything is in units of the standard error, so an estimate is t, with about a unit variance around
the truth. Two corrections are averaged, since their faults are opposite (see Ferguson et al.,
2013). One conditions on t having passed the threshold. It overcorrects peaks that barely did, and
misses that the highest peak also had to beat its rivals. The other shrinks t towards what the rest
of the map makes likely, and overcorrects the highest peak, which has few like it.

The interval runs from a normal quantile below the lower of the two, to that quantile above what was
seen.

Ferguson, J. P., Cho, J. H., Yang, C. and Zhao, H. (2013). Empirical Bayes correction for the
winner's curse in genetic association studies. Genetic Epidemiology 37, 60-68.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri, softmax

from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import batches

_BIN = 0.1  # standard errors; far finer than any estimate is
_CERTAIN = 30.0  # a larger t is shrunk by no more than this one is
_BEYOND = 6.0  # standard errors above t, where its likelihood has ended
_EM_STEPS = 200  # the fitted means move by less than a hundredth after that
_ROUNDING = 1e-6
_PEAKS_AT_ONCE = 1024


class Sizes(NamedTuple):
    """Each peak's true effect as a multiple of the one that was seen: estimate and interval."""

    corrected: Array
    low: Array
    high: Array


def as_t(statistic: Array, freedom: float) -> Array:
    """Return Student's t, given a Z that is the root of the `freedom` times a correlation."""
    unexplained = np.maximum(1 - statistic**2 / freedom, _ROUNDING)
    return statistic * np.sqrt((1 - 1 / max(freedom, 2)) / unexplained)


def allow_for_selection(t: Array, peaks: Array, passed: Array, level: float) -> Sizes:
    """Correct the `peaks` among a map's values `t`, each of which `passed` some size.

    The interval runs from below the stronger correction to above what was seen, each by the normal
    quantile of `level`.
    """
    signs = np.where(t[peaks] < 0, -1, 1)
    seen = np.maximum(np.abs(t[peaks]), _ROUNDING)
    bounded = np.minimum(seen, _CERTAIN)
    conditional = _given_the_threshold(bounded, np.minimum(passed, bounded))
    empirical = signs * _given_the_map(np.clip(t, -_CERTAIN, _CERTAIN), signs * bounded)
    estimates = seen - bounded + np.clip([conditional, empirical], 0, bounded)
    margin = ndtri((1 + level) / 2)
    low = estimates.min(axis=0) - margin
    return Sizes(estimates.mean(axis=0) / seen, low / seen, (seen + margin) / seen)


def _given_the_threshold(seen: Array, passed: Array) -> Array:
    """Return the mean of the likelihood of a normal value that is known to exceed `passed`."""
    truths = np.arange(_BIN / 2, _CERTAIN + _BEYOND, _BIN)
    means = np.empty(len(seen))
    for part in batches(len(seen), _PEAKS_AT_ONCE):
        logs = -((seen[part, None] - truths) ** 2) / 2 - log_ndtr(truths - passed[part, None])
        means[part] = softmax(logs, axis=1) @ truths
    return means


def _given_the_map(t: Array, seen: Array) -> Array:
    """Return posterior means, under the distribution of true values that best explains the map.

    That is Kiefer and Wolfowitz's (1956) estimate, by EM. Selection does not bias a posterior.
    """
    bins, counts = np.unique(np.rint(t / _BIN), return_counts=True)
    truths = bins * _BIN
    kernel = np.exp(-(np.subtract.outer(truths, truths) ** 2) / 2)
    prior = np.full(len(truths), 1 / len(truths))
    for _ in range(_EM_STEPS):
        prior *= counts / (kernel @ prior) @ kernel / len(t)
    means = (kernel * prior) @ truths / (kernel @ prior)
    return seen + np.interp(seen, truths, means - truths)
