"""What the linear and the logistic family adjust for, on the images that carry information."""

from typing import NamedTuple

import numpy as np

from tiltec_sk._model.base import Design, NothingToTestError
from tiltec_sk._model.exchangeable import ExchangeableDesign
from tiltec_sk._model.nuisance import LEAST_FREEDOM, Nuisance, stratum_sizes, total_terms, varying
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.terms import check_independent, unit_scale
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import UNADJUSTED, warn


class Adjustment(NamedTuple):
    """An outcome's terms, with a row for each image in `order`.

    Attributes
    ----------
    order : ndarray
        The images that carry information, group by group.
    terms : ndarray
        For the outcome's mean: the confounds, and a spline in each total.
    trends : ndarray
        For its spread: one term for each confound and total.
    nuisance : Nuisance
        Of the groups and the terms.
    """

    order: Array
    terms: Array
    trends: Array
    nuisance: Nuisance

    @classmethod
    def of(cls, outcome: Outcome, order: Array, worth: int) -> "Adjustment":
        """Build the terms. The more images the study is `worth`, the more knots a spline has."""
        check_independent(outcome.confounds[order], outcome.names, outcome.groups[order])
        terms = unit_scale(outcome.confounds[order])[0]
        trends = terms
        for total in () if outcome.totals is None else outcome.totals[:, order]:
            if np.ptp(total) > 0:
                curve = total_terms(total, worth, of_changes=outcome.of_changes)
                terms = np.hstack([terms, curve])
                trends = np.hstack([trends, curve[:, :1]])
        nuisance = Nuisance(stratum_sizes(outcome.groups[order]), terms)
        if nuisance.rank and nuisance.freedom < LEAST_FREEDOM:
            raise NothingToTestError(
                f"{len(order)} images are too few for {nuisance.rank} confound terms and "
                f"{len(nuisance.sizes)} group means. Use fewer confounds, or " + UNADJUSTED + "."
            )
        return cls(order, terms, trends, nuisance)

    def exchange(self, labels: Array) -> Design:
        """Return the exact null where there is nothing to adjust for: shuffle within groups."""
        scaled, unit = unit_scale(labels[self.order])
        return ExchangeableDesign(scaled, self.order, self.nuisance, float(unit))


def informative_images(outcome: Outcome) -> Array:
    """Return the images whose group has labels that vary, group by group, and note the others."""
    labels = outcome.labels.values
    order = varying(labels, outcome.groups)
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
    return order
