"""Choose and fit the design for given labels, confounds and groups."""

from collections.abc import Sequence

import numpy as np

from tiltec_sk._design.base import Design, NothingToTestError
from tiltec_sk._design.exchangeable import ExchangeableDesign
from tiltec_sk._design.logistic import logistic_design
from tiltec_sk._design.nuisance import LEAST_FREEDOM, Nuisance, stratum_sizes, total_terms, varying
from tiltec_sk._design.residuals import residual_design
from tiltec_sk._design.signs import SignDesign
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import UNADJUSTED, warn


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
    totals : ndarray of shape (n,) or (parts, n), or None
        Image totals to adjust for.
    """
    order = varying(labels, groups)
    if not order.size:
        raise NothingToTestError(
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
    terms = trends = confounds  # for the outcome's mean, and one each for its spread
    # Two classes are worth as many images as if both had the size of the rarer.
    rarer = min(labels[order].mean(), 1 - labels[order].mean()) if two_classes else 1 / 2
    for total in () if totals is None else np.atleast_2d(totals)[:, order]:
        if np.ptp(total) > 0:
            curve = total_terms(total, round(2 * rarer * len(order)))
            terms, trends = np.hstack([terms, curve]), np.hstack([trends, curve[:, :1]])
    nuisance = Nuisance(sizes, terms)
    if nuisance.rank and nuisance.freedom < LEAST_FREEDOM:
        raise NothingToTestError(
            f"{len(order)} images are too few for {nuisance.rank} confound terms and "
            f"{len(sizes)} group means. Use fewer confounds, or " + UNADJUSTED + "."
        )
    if two_classes and nuisance.rank:
        return logistic_design(labels[order], order, groups[order], terms, trends)
    outcomes, unit = _unit_scale(labels[order])
    if nuisance.rank:
        return residual_design(outcomes, float(unit), order, nuisance, terms, trends)
    return ExchangeableDesign(outcomes, order, nuisance, float(unit))


def independent_columns(confounds: Array, labels: Array, groups: Array) -> list[int]:
    """Return the confounds that `build_design` would accept: each adds to those before it."""
    order, kept = varying(labels, groups), list[int]()
    if order.size:
        sizes, scaled = stratum_sizes(groups[order]), _unit_scale(confounds[order])[0]
        for k in range(scaled.shape[1]):
            if Nuisance(sizes, scaled[:, [*kept, k]]).rank > len(kept):
                kept.append(k)
    return kept


def check_confounds(confounds: Array, names: Sequence[str], groups: Array) -> None:
    """Refuse a confound that adds nothing to the groups and to those before it."""
    order = np.argsort(groups, kind="stable")
    _check_independent(_unit_scale(confounds[order])[0], names, stratum_sizes(groups))


def build_sign_design(confounds: Array, names: Sequence[str]) -> SignDesign:
    """Return the design of one sample, whose mean is tested at that of the confounds."""
    count = len(confounds)
    check_confounds(confounds, names, np.zeros(count, int))
    nuisance = Nuisance(np.array([count]), _unit_scale(confounds)[0])
    if nuisance.rank and nuisance.freedom < LEAST_FREEDOM:
        raise NothingToTestError(
            f"{count} images are too few for {nuisance.rank} confound terms. Use fewer confounds."
        )
    return SignDesign(nuisance.basis)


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
            raise NothingToTestError(
                f"Confound {name} is constant within every group, so groups already accounts "
                "for it. Leave it out."
            )
        if Nuisance(sizes, confounds[:, : k + 1]).rank <= k:
            raise NothingToTestError(
                f"Confound {name} is collinear with {', '.join(names[:k])}: it is a linear "
                "combination of them. Leave it out."
            )
