"""A numeric outcome. With confounds, make its residuals as nearly exchangeable as they can be.

The mean gets a quadratic spline in the fitted value. The log of the spread is fitted to a linear
spline in each confound, with a kink at the median fitted value; of the total, only its cube root
enters. Residuals are divided by the spread, and the mean is fitted again with those weights. Each
group is cut by fitted value into its lowest quarter, its highest, the next 15% at each end, and the
rest. A stratum whose outcomes are all equal is left out.

The outer strata grow image by image, from nothing in a group of 12 to quarters from 24 on, and the
next pair likewise from 144 to 206. So no size of study is special: see `steps` in
examples/validation/adjustment.py.

Freedman, D. and Lane, D. (1983). A nonstochastic interpretation of reported significance levels.
Journal of Business and Economic Statistics 1, 292-298.
"""

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from tiltec_sk._model.adjustment import Adjustment, informative_images
from tiltec_sk._model.base import Design, NothingToTestError
from tiltec_sk._model.exchangeable import ExchangeableDesign
from tiltec_sk._model.nuisance import LEAST_FREEDOM, Nuisance, spline_terms, stratum_sizes, varying
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.terms import unit_scale
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import warn

_DIGITS = 9  # fitted values that agree this far are tied
# Pairs of strata, from both ends of the fitted value inwards: the share of a group in each, and the
# size of group beyond which it grows from nothing. The second waits until a stratum costs little.
_PAIRS = ((0.25, 12), (0.15, 144))
_MIDDLE = len(_PAIRS)  # the stratum that holds the rest
# Of the median spread. Outcomes at a floor hardly scatter, yet can jump: with a spread near
# zero, they would tilt the fit of all others, and one jump would outweigh every other image.
_LEAST_SPREAD = 1 / 3
_ROUNDS = 3  # of fitting the mean, after which it has settled
_SCORING_STEPS = 8  # of fitting the spread in each round; likewise
_STEP_SHARE = 2 / 3  # whole steps of Fisher scoring overshoot where residuals have heavy tails


def linear_design(outcome: Outcome) -> Design:
    """Shuffle the labels or, if there is anything to adjust for, their residuals."""
    order = informative_images(outcome)
    adjustment = Adjustment.of(outcome, order, worth=len(order))
    if not adjustment.nuisance.rank:
        return adjustment.exchange(outcome.labels.values)
    scaled, unit = unit_scale(outcome.labels.values[order])
    return _residual_design(scaled, float(unit), adjustment)


def _residual_design(outcomes: Array, unit: float, adjustment: Adjustment) -> Design:
    """Fit the outcome's mean to the terms and its spread to the trends, and cut it into strata."""
    order, terms, trends, nuisance = adjustment
    residuals = nuisance.residual(outcomes)
    if np.abs(residuals).max() < 10.0**-_DIGITS:
        raise NothingToTestError(
            "The confounds explain the labels exactly, and leave nothing for the images to "
            "explain. Check that the outcome is not among the confounds."
        )
    fitted = np.round(outcomes - residuals, _DIGITS)
    groups = np.arange(len(nuisance.sizes)).repeat(nuisance.sizes)

    # A floor or a ceiling bends the mean, and changes the residuals' shape along it. So residuals
    # are exchanged only among like fitted values, if the study has the freedom to spare.
    strata = _strata_within_groups(fitted, groups, nuisance.starts)
    bend = spline_terms(fitted, 2, len(fitted))[:, 1:]
    cost = strata.max() - groups.max() + bend.shape[1]
    if nuisance.freedom - cost >= LEAST_FREEDOM:
        terms = np.hstack([terms, bend])
    else:
        strata = groups

    kept = varying(outcomes, strata)
    sizes = stratum_sizes(strata[kept])
    if not kept.size or (within := Nuisance(sizes, terms[kept])).freedom < LEAST_FREEDOM:
        raise NothingToTestError(
            "The labels do not vary among images with similar confounds, so there is nothing "
            "for the images to explain. Check that the outcome is not among the confounds."
        )
    if idle := len(outcomes) - len(kept):
        warn(
            f"The outcomes of {idle} images do not vary among images with similar confounds, as at "
            "a floor or ceiling. They carry no information and do not affect the result."
        )

    spread_terms = _spread_terms(trends, fitted, groups, kept)
    outcomes = outcomes[kept]
    log_spreads = np.zeros(len(kept))
    for _ in range(_ROUNDS):
        unshrunk = within.residual(outcomes) / within.shrinkage
        log_spreads = fit_spreads(unshrunk, spread_terms, log_spreads)
        weights = 1 / not_too_small(np.exp(log_spreads))
        within = Nuisance(sizes, terms[kept], weights)
    return ExchangeableDesign(outcomes, order[kept], within, unit)


def _strata_within_groups(fitted: Array, groups: Array, starts: Array) -> Array:
    """Cut each group by its fitted values, and return a number for each image's stratum.

    Strata are numbered as they first occur, and not from the lowest fitted value. Or an outcome and
    its negative would get other relabellings from one seed.
    """
    in_group = np.concatenate([_strata(part) for part in np.split(fitted, starts[1:])])
    most_in_a_group = 2 * len(_PAIRS) + 1
    numbers, _ = pd.factorize(most_in_a_group * groups + in_group)
    return numbers


def _spread_terms(trends: Array, fitted: Array, groups: Array, kept: Array) -> Nuisance:
    """Return the model of the log spread, for the images that are `kept`."""
    broken_lines = [spline_terms(trend, 1, len(fitted)) for trend in trends[kept].T]
    # The spread levels off away from a floor, where a straight line would go on rising.
    kink = np.abs(fitted - np.median(fitted))[kept, None] / (np.ptp(fitted) or 1)
    return Nuisance(stratum_sizes(groups[kept]), np.hstack([*broken_lines, kink]))


def fit_spreads(residuals: Array, terms: Nuisance, logs: Array) -> Array:
    """Fit the log of the residuals' size by gamma regression, starting from `logs`.

    With s an absolute residual and m its fitted size, a step of Fisher scoring adds to log m the
    least-squares fit of the `terms` to (s - m) / m.
    """
    sizes = np.abs(residuals) / np.abs(residuals).mean()
    for _ in range(_SCORING_STEPS):
        error = (sizes - np.exp(logs)) / not_too_small(np.exp(logs))
        step = _STEP_SHARE * (error - terms.residual(error))
        logs = logs + step / max(np.abs(step).max(), 1)
    return logs


def not_too_small(spreads: Array) -> Array:
    """Raise the least spreads, whose images would otherwise outweigh all others."""
    return np.maximum(spreads, _LEAST_SPREAD * np.median(spreads))


def _strata(fitted: Array) -> Array:
    """Return the strata of a group, in the order of its fitted values. Ties stay together."""
    n = len(fitted)
    taken = 0.0
    offsets = rankdata(fitted) - (n + 1) / 2
    strata = np.full(len(fitted), _MIDDLE)
    for share, uncut in _PAIRS:
        taken += np.clip((n - uncut) / 2, 0, share * n)
        outer = np.abs(offsets) > n / 2 - taken
        strata[outer] += np.sign(offsets[outer]).astype(int)
    # One image cannot be shuffled.
    return np.where(np.bincount(strata)[strata] > 1, strata, _MIDDLE)
