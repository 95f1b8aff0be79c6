"""A score with confounds: make its residuals as nearly exchangeable as they can be.

Freedman, D. and Lane, D. (1983). A nonstochastic interpretation of reported significance levels.
Journal of Business and Economic Statistics 1, 292-298.
"""

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from tiltec_sk._design.base import Design
from tiltec_sk._design.exchangeable import ExchangeableDesign
from tiltec_sk._design.nuisance import LEAST_FREEDOM, Nuisance, stratum_sizes, varying
from tiltec_sk._design.splines import spline_terms
from tiltec_sk._messages import warn
from tiltec_sk._types import Array

_DIGITS = 9  # fitted values that agree this far are tied
_OUTER_SHARE = 0.25  # of a group, in its lowest and in its highest stratum
_UNCUT = 12  # the outer strata grow from nothing, out of the images that a group has beyond these
_SIZE_FLOOR = 1e-3  # of the mean size, added to each residual's so that no spread is zero
_PILED_UP = 1 / 3  # with this share at one end, the residuals' shape follows the fitted value
_ROUNDS, _SCORING_STEPS = 3, 8  # of fitting the mean, and the spread each time; both then settle
_STEP_SHARE = 2 / 3  # whole steps of Fisher scoring overshoot where residuals have heavy tails


def residual_design(
    scores: Array, unit: float, order: Array, nuisance: Nuisance, terms: Array, trends: Array
) -> Design:
    """Fit the score's mean to `terms` and its spread to `trends`, and cut it into strata.

    `nuisance` holds the groups and the terms.
    """
    residuals = nuisance.residual(scores)
    if np.abs(residuals).max() < 10.0**-_DIGITS:
        raise ValueError(
            "The confounds explain the labels exactly, and leave nothing for the images to "
            "explain. Check that the outcome is not among the confounds."
        )
    strata = groups = np.arange(len(nuisance.sizes)).repeat(nuisance.sizes)
    fitted = np.round(scores - residuals, _DIGITS)
    cut = np.concatenate([_strata(part) for part in np.split(fitted, nuisance.starts[1:])])
    cut = pd.factorize(3 * groups + cut)[0]  # numbered alike for y and for -y
    bend = spline_terms(fitted, 2, len(fitted))[:, 1:]
    if nuisance.freedom - (cut.max() - groups.max()) - bend.shape[1] >= LEAST_FREEDOM:
        # A floor or a ceiling bends the mean, and changes the residuals' shape along it.
        strata, terms = cut, np.hstack([terms, bend])
    _warn_of_uncut_floor(scores, groups, strata)
    kept = varying(scores, strata)
    sizes = stratum_sizes(strata[kept])
    if not kept.size or (within := Nuisance(sizes, terms[kept])).freedom < LEAST_FREEDOM:
        raise ValueError(
            "The labels do not vary among images with similar confounds, so there is nothing "
            "for the images to explain. Check that the outcome is not among the confounds."
        )
    if idle := len(scores) - len(kept):
        warn(
            f"The scores of {idle} images do not vary among images with similar confounds, as at a "
            "floor or ceiling. They carry no information and do not affect the result."
        )
    broken_lines = [spline_terms(trend, 1, len(fitted)) for trend in trends[kept].T]
    spread_terms = Nuisance(stratum_sizes(groups[kept]), np.hstack(broken_lines))
    scores, log_spreads = scores[kept], np.zeros(len(kept))
    for _ in range(_ROUNDS):
        log_spreads = _fit_spreads(
            within.residual(scores) / within.shrinkage, spread_terms, log_spreads
        )
        within = Nuisance(sizes, terms[kept], np.exp(-log_spreads))
    return ExchangeableDesign(scores, order[kept], within, unit)


def _warn_of_uncut_floor(scores: Array, groups: Array, strata: Array) -> None:
    at_an_end = max(np.mean(scores == end) for end in (scores.min(), scores.max()))
    uncut = np.bincount(strata)[strata] == np.bincount(groups)[groups]
    small = np.bincount(groups)[groups] <= 2 * _UNCUT
    if at_an_end > _PILED_UP and np.mean(uncut & small) > 1 / 2:
        warn(
            f"{at_an_end:.0%} of the scores are at their floor or ceiling, and the study or its "
            "groups are too small to allow for that. Adjusting such a score can give p-values "
            "that are too small. Test the two classes, at that end or not, instead."
        )


def _fit_spreads(residuals: Array, terms: Nuisance, logs: Array) -> Array:
    """Fit the log of the residuals' size by gamma regression, starting from `logs`."""
    sizes = np.abs(residuals) / np.abs(residuals).mean() + _SIZE_FLOOR
    for _ in range(_SCORING_STEPS):
        error = sizes * np.exp(-logs) - 1
        step = _STEP_SHARE * (error - terms.residual(error))
        logs = logs + step / max(np.abs(step).max(), 1)
    return logs


def _strata(fitted: Array) -> Array:
    """Give a group's lowest fitted values 0, its highest 2 and the rest 1. Ties stay together."""
    n = len(fitted)
    outer = min(_OUTER_SHARE * n, (n - _UNCUT) / 2)
    offsets = rankdata(fitted) - (n + 1) / 2
    strata = 1 + np.sign(offsets).astype(int) * (np.abs(offsets) > n / 2 - outer)
    return np.where(np.bincount(strata)[strata] > 1, strata, 1)  # one image cannot be shuffled
