"""Families of outcome. Each is one file, whose entry takes an `Outcome` and returns a `Design`."""

import numpy as np

from tiltec_sk._model.base import Design
from tiltec_sk._model.families.linear import linear_design
from tiltec_sk._model.families.logistic import logistic_design
from tiltec_sk._model.families.signs import sign_design
from tiltec_sk._model.outcome import Family, Outcome


def default_design(outcome: Outcome) -> Design:
    """Fit the logistic family to zeros and ones, and the linear one to other numbers."""
    if np.isin(outcome.labels.values, (0, 1)).all():
        return logistic_design(outcome)
    return linear_design(outcome)


# By the value of the estimators' `family`.
FAMILIES: dict[str | None, Family] = {
    None: default_design,
}
ONE_SAMPLE: Family = sign_design
