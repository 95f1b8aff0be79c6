"""A score with confounds: make its residuals as nearly exchangeable as they can be."""

import numpy as np

from tiltec_sk._design.base import Design
from tiltec_sk._design.exchangeable import ExchangeableDesign
from tiltec_sk._design.nuisance import COLLINEAR, Nuisance, stratum_sizes, varying
from tiltec_sk._design.splines import spline_terms
from tiltec_sk._messages import warn
from tiltec_sk._types import Array

_LEAST_STRATUM = 20  # smaller strata of the fitted value would cost too much freedom
_MOST_STRATA = 8  # each costs a solve at every location
_DIGITS = 9  # fitted values that agree this far are tied
_PILED_UP = 1 / 3  # with this share at an end, small studies were measured to be liberal
_LEAST_FREEDOM = 0.1  # of one residual, which keeps its standardised size finite
_LEAST_SIZE = 0.05  # of the mean size; keeps the fit finite where residuals vanish
_SPREAD_STEPS = 50  # half steps of Fisher scoring, enough to settle


def residual_design(
    scores: Array, unit: float, order: Array, nuisance: Nuisance, confounds: Array
) -> Design:
    """Exchange residuals only between images of one group with similar fitted values.

    The spread and skewness of a score's residuals change with its fitted value.
    """
    residuals = nuisance.residual(scores)
    if np.abs(residuals).max() < 10.0**-_DIGITS:
        raise ValueError(
            "The confounds explain the labels exactly, and leave nothing for the images to "
            "explain. Check that the outcome is not among the confounds."
        )
    at_an_end = max(np.mean(scores == end) for end in (scores.min(), scores.max()))
    if at_an_end > _PILED_UP and (
        len(scores) < 3 * _LEAST_STRATUM or np.median(nuisance.sizes) < _LEAST_STRATUM
    ):
        warn(
            f"{at_an_end:.0%} of the scores are at their floor or ceiling, and the study or its "
            "groups are small. Adjusting such a score for confounds can give p-values that are too "
            "small. Test the two classes, at that end or not, instead."
        )
    fitted = np.round(scores - residuals, _DIGITS)
    fitted *= np.copysign(1, fitted @ confounds[:, 0])  # the same strata for y as for -y
    terms = np.hstack([confounds, _bends(fitted, nuisance, confounds)])
    strata = np.concatenate(
        [
            group * _MOST_STRATA + _fitted_strata(fitted[start : start + size])
            for group, (start, size) in enumerate(zip(nuisance.starts, nuisance.sizes, strict=True))
        ]
    )
    rank = np.argsort(strata, kind="stable")
    within = Nuisance(stratum_sizes(strata), terms[rank])
    # A stratum whose residuals all vanish, such as one at the floor of a scale, cannot be shuffled.
    rank = rank[varying(np.round(within.residual(scores[rank]), _DIGITS), strata[rank])]
    if not rank.size:
        raise ValueError(
            "The labels do not vary among images with similar confounds, so there is nothing "
            "for the images to explain. Check that the outcome is not among the confounds."
        )
    within = Nuisance(stratum_sizes(strata[rank]), terms[rank])
    spreads = _spreads(within.residual(scores[rank]), within)
    return ExchangeableDesign(scores[rank], order[rank], within, unit, spreads)


def _bends(fitted: Array, nuisance: Nuisance, confounds: Array) -> Array:
    """Return a spline in the fitted value, since a floor or a ceiling bends a score's mean."""
    spare = nuisance.freedom
    if spare < _LEAST_STRATUM:
        return confounds[:, :0]
    # A small group's mean is mostly its members' own noise, so it is left out.
    centred = nuisance.centre(np.vstack([fitted, confounds.T]))
    explained = confounds @ np.linalg.lstsq(centred[1:].T, centred[0], rcond=COLLINEAR)[0]
    index = fitted if nuisance.sizes.min() >= _LEAST_STRATUM else explained
    return spline_terms(np.round(index, _DIGITS), min(int(spare ** (1 / 3)), _MOST_STRATA))


def _spreads(residuals: Array, nuisance: Nuisance) -> Array:
    """Fit the log of the residuals' size to the same terms as their mean, by gamma regression."""
    sizes = np.abs(residuals) / np.sqrt(np.maximum(1 - nuisance.leverages, _LEAST_FREEDOM))
    sizes /= sizes.mean()
    logs = np.zeros(len(sizes))
    for _ in range(_SPREAD_STEPS):
        error = (sizes + _LEAST_SIZE) * np.exp(-logs) - 1
        step = error - nuisance.residual(error)
        logs += step / max(2, np.abs(step).max())
    return np.exp(logs)


def _fitted_strata(fitted: Array) -> Array:
    """Cut into strata of about equal size, keeping ties together and leaving none small."""
    n_strata = min(len(fitted) // _LEAST_STRATUM, _MOST_STRATA)
    ordered = np.sort(fitted)
    cuts = [0]
    for wanted in np.arange(1, n_strata) * len(fitted) // max(n_strata, 1):
        for side in ("left", "right"):
            cut = int(np.searchsorted(ordered, ordered[wanted], side=side))
            if min(cut - cuts[-1], len(fitted) - cut) >= _LEAST_STRATUM // 2:
                cuts.append(cut)
                break
    return np.searchsorted(ordered[cuts[1:]], fitted, side="right")
