"""Choose and fit the design for given labels, confounds and groups."""

from collections.abc import Sequence

import numpy as np

from tiltec_sk._design.base import Design
from tiltec_sk._design.exchangeable import ExchangeableDesign
from tiltec_sk._design.logistic import CERTAIN, LogisticDesign, fit_logistic
from tiltec_sk._design.nuisance import Nuisance, stratum_sizes, varying
from tiltec_sk._design.residuals import residual_design
from tiltec_sk._design.splines import total_terms
from tiltec_sk._messages import UNADJUSTED, warn
from tiltec_sk._types import Array

_LEAST_FREEDOM = 2  # with one degree of freedom, every location's statistic has the same size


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
    order = varying(labels, groups)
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
    sizes = stratum_sizes(groups[order])
    _check_independent(confounds, names, sizes)
    if totals is not None and np.ptp(totals[order]) > 0:
        ones = int(labels[order].sum()) if two_classes else 0
        informative = min(ones, len(order) - ones) if two_classes else len(order)
        confounds = np.hstack([confounds, _unit_scale(total_terms(totals[order], informative))[0]])
    nuisance = Nuisance(sizes, confounds)
    if nuisance.rank and nuisance.freedom < _LEAST_FREEDOM:
        raise ValueError(
            f"{len(order)} images are too few for {nuisance.rank} confound terms and "
            f"{len(sizes)} group means. Use fewer confounds, or " + UNADJUSTED + "."
        )
    if two_classes and nuisance.rank:
        return _logistic(labels[order], order, groups[order], confounds)
    scores, unit = _unit_scale(labels[order])
    if nuisance.rank:
        return residual_design(scores, float(unit), order, nuisance, confounds)
    return ExchangeableDesign(scores, order, nuisance, float(unit))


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
    means = fit_logistic(labels, stratum_sizes(groups), confounds)
    # A certain prediction that is wrong is an outlier, not separation, and stays in.
    kept = np.abs(labels - means) > CERTAIN
    if np.count_nonzero(kept) <= _LEAST_FREEDOM:
        raise ValueError(
            "The confounds (or the image totals) predict the labels perfectly: this is complete "
            "separation, and leaves nothing for the images to explain. Use fewer confounds, merge "
            "rare categories, " + UNADJUSTED + ", or use a continuous outcome."
        )
    if not kept.all():
        warn(
            f"The confounds predict the labels of {np.count_nonzero(~kept)} images with certainty "
            "(quasi-separation), so these carry no information and do not affect the result."
        )
    means = np.clip(means, CERTAIN, 1 - CERTAIN)
    return LogisticDesign(
        labels[kept], means[kept], order[kept], stratum_sizes(groups[kept]), confounds[kept]
    )
