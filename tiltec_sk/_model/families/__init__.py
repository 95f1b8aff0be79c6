"""Families of outcome. Each is one file, whose entry takes an `Outcome` and returns a `Design`."""

from typing import Any

import numpy as np

from tiltec_sk._model.base import Design
from tiltec_sk._model.families.linear import linear_design
from tiltec_sk._model.families.logistic import logistic_design
from tiltec_sk._model.families.ordinal import ordinal_design
from tiltec_sk._model.families.signs import sign_design
from tiltec_sk._model.outcome import Family, Outcome
from tiltec_sk._utils.messages import quote


def default_design(outcome: Outcome) -> Design:
    """Fit the logistic family to zeros and ones, and the linear one to other numbers."""
    if np.isin(outcome.labels.values, (0, 1)).all():
        return logistic_design(outcome)
    return linear_design(outcome)


ORDINAL = "ordinal"  # uses only the order of the labels, and alone allows for censoring
# By the value of the estimators' `family`.
FAMILIES: dict[str | None, Family] = {
    None: default_design,
    ORDINAL: ordinal_design,
}
ONE_SAMPLE: Family = sign_design


def find_family(name: Any) -> Family:
    """Return the family of this name, and refuse any other."""
    if not (name is None or isinstance(name, str)) or name not in FAMILIES:
        raise ValueError(f"family must be one of {quote(FAMILIES)}; got {name!r}.")
    return FAMILIES[name]
