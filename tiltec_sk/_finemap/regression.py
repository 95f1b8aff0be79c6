"""The outcome as the sampler sees it: a weighted linear model, to which foci are added."""

from typing import NamedTuple

import numpy as np

from tiltec_sk._model.families.ordinal import ordinal_design
from tiltec_sk._model.nuisance import Nuisance, stratum_sizes, total_terms, varying
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.working import WorkingModel
from tiltec_sk._utils.arrays import TINY, Array
from tiltec_sk._utils.messages import recording


class Regression(NamedTuple):
    """The `responses` of the images in `order`, and the terms that they follow without a focus.

    In the likelihood, an image counts for its `worth`, up to one.
    """

    order: Array
    responses: Array
    nuisance: Nuisance
    worth: float = 1.0

    @classmethod
    def of(cls, outcome: Outcome) -> "Regression":
        """Take the outcome as it is; in the ordinal family, the shift of each latent value."""
        if is_ordinal(outcome):
            with recording(silent=True):  # the fit has said it all
                model = WorkingModel.ordinal(outcome)
            nuisance = Nuisance(model.sizes, model.terms, model.weights)
            return cls(model.order, model.responses, nuisance)
        order = varying(outcome.labels.values, outcome.groups)
        responses = outcome.labels.values[order]
        terms = nuisance_terms(outcome.confounds, totals_of(outcome))[order]
        sizes = stratum_sizes(outcome.groups[order])
        return cls(order, responses, Nuisance(sizes, terms))

    def freed(self, terms: Array) -> Array:
        """Return what is left of ``(terms, all images)`` values, times the roots of the weights."""
        residuals = self.nuisance.remove(terms.take(self.order, axis=1).astype(float))
        return residuals * np.sqrt(self.nuisance.weights)

    @property
    def residuals(self) -> Array:
        """The same of the responses."""
        return self.nuisance.residual(self.responses) * np.sqrt(self.nuisance.weights)


def is_ordinal(outcome: Outcome) -> bool:
    """Tell whether only its order counts."""
    return outcome.family is ordinal_design


def totals_of(outcome: Outcome) -> Array | None:
    """Return the images' totals, if they are adjusted for."""
    return None if outcome.totals is None else outcome.totals[0]


def nuisance_terms(confounds: Array, totals: Array | None) -> Array:
    """Return the confounds in standard units, and then the terms of a curve in the totals."""
    terms = (confounds - confounds.mean(axis=0)) / (confounds.std(axis=0) + TINY)
    if totals is None or not np.ptp(totals):
        return terms
    return np.hstack([terms, total_terms(totals, len(totals))])
