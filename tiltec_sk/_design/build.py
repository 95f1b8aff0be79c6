"""Choose and fit the design for given labels, confounds and groups."""

from collections.abc import Sequence

import numpy as np

from tiltec_sk._design.base import Design
from tiltec_sk._design.exchangeable import ExchangeableDesign
from tiltec_sk._design.logistic import CERTAIN, LogisticDesign, fit_logistic
from tiltec_sk._design.nuisance import Nuisance
from tiltec_sk._design.totals import total_terms
from tiltec_sk._messages import warn
from tiltec_sk._types import Array

_LEAST_STRATUM = 20  # smaller strata of the fitted value would cost too much freedom
_MOST_STRATA = 8


def build_design(
    labels: Array,
    *,
    confounds: Array,
    names: Sequence[str],
    groups: Array,
    totals: Array | None,
) -> Design:
    """Return the design.

    Parameters
    ----------
    labels : ndarray of shape (n,)
        Finite and not constant; zeros and ones for two classes.
    confounds : ndarray of shape (n, n_confounds)
        Finite, with no constant column.
    names : sequence of str
        One a confound, for messages.
    groups : ndarray of shape (n,)
        Integer codes.
    totals : ndarray of shape (n,) or None
        Image totals to adjust for. They are not constant.
    """
    order = _varying(labels, groups)
    if not order.size:
        raise ValueError(
            "The labels do not vary within any group, so there is nothing to test. groups names "
            "strata within which images are compared; leave it out to compare between them."
        )
    if len(order) < len(labels):
        warn(
            f"{len(labels) - len(order)} images are in groups whose labels do not vary. "
            "They carry no information and do not affect the result."
        )
    two_classes = len(np.unique(labels)) == 2
    confounds = _unit_scale(confounds[order])[0]
    sizes = _sizes(groups[order])
    _check_independent(confounds, names, sizes)
    if totals is not None and np.ptp(totals[order]) > 0:
        ones = int(labels[order].sum()) if two_classes else 0
        informative = min(ones, len(order) - ones) if two_classes else len(order)
        confounds = np.hstack([confounds, _unit_scale(total_terms(totals[order], informative))[0]])
    nuisance = Nuisance(sizes, confounds)
    if nuisance.rank and len(order) - len(sizes) - nuisance.rank < 2:
        raise ValueError(
            f"{len(order)} images are too few for {nuisance.rank} confound terms and "
            f"{len(sizes)} group means. Use fewer confounds, or turn adjust_total off."
        )
    if two_classes and nuisance.rank:
        return _logistic(labels[order], order, groups[order], confounds)
    scores, unit = _unit_scale(labels[order])
    if nuisance.rank:
        return _residual_exchange(scores, float(unit), order, nuisance, confounds)
    return ExchangeableDesign(scores, order, nuisance, float(unit))


def _varying(labels: Array, groups: Array) -> Array:
    """Return the images whose group has labels that vary, group by group."""
    order = np.argsort(groups, kind="stable")
    sizes = _sizes(groups)
    starts = np.cumsum(sizes) - sizes
    varies = np.maximum.reduceat(labels[order], starts) > np.minimum.reduceat(labels[order], starts)
    return order[varies.repeat(sizes)]


def _sizes(groups: Array) -> Array:
    return np.unique(groups, return_counts=True)[1]


def _unit_scale(values: Array) -> tuple[Array, Array]:
    """Centre the columns and scale them to at most one; also return the scales."""
    centred = values - values.mean(axis=0)
    scale = np.abs(centred).max(axis=0)
    return centred / np.where(scale > 0, scale, 1), scale


def _check_independent(confounds: Array, names: Sequence[str], sizes: Array) -> None:
    if Nuisance(sizes, confounds).rank == len(names):
        return
    for k, name in enumerate(names):
        if not Nuisance(sizes, confounds[:, k : k + 1]).rank:
            raise ValueError(
                f"Confound {name} is constant within every group, so groups already accounts "
                "for it. Leave it out."
            )
        if Nuisance(sizes, confounds[:, : k + 1]).rank <= k:
            raise ValueError(
                f"Confound {name} is collinear with {', '.join(names[:k])}: it is a linear "
                "combination of them. Leave it out."
            )


def _logistic(labels: Array, order: Array, groups: Array, confounds: Array) -> Design:
    means = fit_logistic(labels, _sizes(groups), confounds)
    # A certain prediction that is wrong is an outlier, not separation, and stays in.
    kept = np.abs(labels - means) > CERTAIN
    if np.count_nonzero(kept) < 3:
        raise ValueError(
            "The confounds (or the image totals) predict the labels perfectly: this is complete "
            "separation, and leaves nothing for the images to explain. Use fewer confounds, merge "
            "rare categories, turn adjust_total off, or use a continuous outcome."
        )
    if not kept.all():
        warn(
            f"The confounds predict the labels of {np.count_nonzero(~kept)} images with certainty "
            "(quasi-separation), so these carry no information and do not affect the result."
        )
    means = np.clip(means, CERTAIN, 1 - CERTAIN)
    return LogisticDesign(
        labels[kept], means[kept], order[kept], _sizes(groups[kept]), confounds[kept]
    )


def _residual_exchange(
    scores: Array, unit: float, order: Array, nuisance: Nuisance, confounds: Array
) -> Design:
    """Exchange residuals only between images of one group with similar fitted values.

    The spread and skewness of a score's residuals change with its fitted value.
    """
    residuals = nuisance.residual(scores)
    if np.abs(residuals).max() < 1e-9:
        raise ValueError(
            "The confounds explain the labels exactly, and leave nothing for the images to "
            "explain. Check that the outcome is not among the confounds."
        )
    fitted = np.round(scores - residuals, 9)
    fitted *= np.copysign(1, fitted @ confounds[:, 0])  # the same strata for y as for -y
    strata = np.concatenate(
        [
            group * _MOST_STRATA + _fitted_strata(fitted[start : start + size])
            for group, (start, size) in enumerate(zip(nuisance.starts, nuisance.sizes, strict=True))
        ]
    )
    rank = np.argsort(strata, kind="stable")
    within = Nuisance(_sizes(strata), confounds[rank])
    # A stratum whose residuals all vanish, such as one at the floor of a scale, cannot be shuffled.
    rank = rank[_varying(np.round(within.residual(scores[rank]), 9), strata[rank])]
    if not rank.size:
        raise ValueError(
            "The labels do not vary among images with similar confounds, so there is nothing "
            "for the images to explain. Check that the outcome is not among the confounds."
        )
    within = Nuisance(_sizes(strata[rank]), confounds[rank])
    spreads = _spreads(within.residual(scores[rank]), within, confounds[rank])
    return ExchangeableDesign(scores[rank], order[rank], within, unit, spreads)


def _spreads(residuals: Array, nuisance: Nuisance, confounds: Array) -> Array:
    """Fit the size of the residuals as log-linear in the confounds, by gamma regression."""
    sizes = np.abs(residuals) / np.sqrt(np.maximum(1 - nuisance.leverages, 0.1))
    sizes /= sizes.mean()
    regression, logs = Nuisance(np.array([len(sizes)]), confounds), np.zeros(len(sizes))
    for _ in range(50):
        # The small constant keeps the fit finite where residuals vanish.
        error = (sizes + 0.05) * np.exp(-logs) - 1
        step = error - regression.residual(error)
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
