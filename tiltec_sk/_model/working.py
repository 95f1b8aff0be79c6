"""An outcome's model as one weighted least-squares problem, to which a location can be added."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tiltec_sk._model.adjustment import Adjustment
from tiltec_sk._model.families.ordinal import LEAST_VARIANCE, fit_ordinal
from tiltec_sk._model.nuisance import total_terms
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.terms import check_independent, independent_terms, indicators_of, unit_scale
from tiltec_sk._utils.arrays import Array


class WorkingModel(NamedTuple):
    """The fit without any location, with a row for each image in `order`.

    Attributes
    ----------
    order, sizes : ndarray
        The images, stratum by stratum, and the sizes of the strata.
    terms : ndarray
        The confounds, the totals' splines and the moderator.
    responses, weights : ndarray
        The outcome, on the scale on which effects add, and the information of each.
    unit : float
        One unit of the responses, on that scale.
    trends : ndarray
        The terms whose own effects may depend on a moderator: confounds, totals and groups.
    totals : ndarray
        One term for each total.
    """

    order: Array
    sizes: Array
    terms: Array
    responses: Array
    weights: Array
    unit: float
    trends: Array
    totals: Array

    @classmethod
    def linear(cls, outcome: Outcome) -> "WorkingModel":
        """Take the outcome as it is."""
        order = np.argsort(outcome.groups, kind="stable")
        adjustment = Adjustment.of(_with_moderator(outcome), order, worth=len(order))
        responses, unit = unit_scale(outcome.labels.values[order])
        return cls(
            order,
            adjustment.nuisance.sizes,
            adjustment.terms,
            responses,
            np.ones(len(order)),
            float(unit),
            *_trends(outcome, order),
        )

    @classmethod
    def ordinal(cls, outcome: Outcome) -> "WorkingModel":
        """Take the shift of each person's latent value that their own score asks for."""
        fit, laws, ranges, terms = fit_ordinal(_with_moderator(outcome))
        variances = np.maximum(laws.variances, LEAST_VARIANCE)
        return cls(
            terms.order,
            terms.sizes,
            terms.projected,
            laws.observed(ranges) * fit.spreads / variances,
            variances / fit.spreads**2,
            1.0,
            *_trends(outcome, terms.order),
        )


def _with_moderator(outcome: Outcome) -> Outcome:
    """Add the moderator to the confounds, as far as they and the groups do not hold it already."""
    if outcome.moderator is None:
        return outcome
    check_independent(outcome.confounds, outcome.names, outcome.groups)
    own = outcome.moderator.terms
    terms = np.hstack([outcome.confounds, own])
    names = [*outcome.names, *[outcome.moderator.labels.name] * own.shape[1]]
    kept = independent_terms(terms, np.arange(len(terms)), outcome.groups)
    return replace(outcome, confounds=terms, names=names).with_terms(kept)


def _trends(outcome: Outcome, order: Array) -> tuple[Array, Array]:
    """Return a model's `trends` and `totals`."""
    totals = np.empty((len(order), 0))
    for total in () if outcome.totals is None else outcome.totals[:, order]:
        if np.ptp(total) > 0:
            totals = np.hstack([totals, total_terms(total, len(order))[:, :1]])
    trends = [unit_scale(outcome.confounds[order])[0], totals]
    if outcome.moderator is not None and not outcome.within_people:
        trends.append(indicators_of(outcome.groups[order]))
    return np.hstack(trends), totals
