"""The interface of a null model, the Gaussian one, and the models of several parts."""

from abc import ABC, abstractmethod

import numpy as np

from tiltec_sk._nulls.field import Field, JointField, Sample
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.scan import Scan, scan
from tiltec_sk._utils.arrays import Array


class NothingVariesError(ValueError):
    """No location is left to test."""


class NullModel(ABC):
    """The statistic of a field, and its distribution at each location if none matters.

    A model holds the stack, so it lives only as long as a fit. Estimators keep what it returns.

    Parameters
    ----------
    field : Field
        Over candidate locations; those that do not vary are dropped.
    signs : tuple of int
        The tails that will be tested.

    Attributes
    ----------
    statistic, slopes, factors : ndarray
        As in a design's `Summary`.
    pointwise : Pointwise
    cumulants : (third, fourth)
        Numbers, or one a location.
    sample : Sample or None
        The locations that a model has pooled, which need not be read again.
    """

    local = False  # whether each location gets a law of its own in the main pass
    pointwise: Pointwise
    cumulants: Array
    sample: Sample | None = None

    def __init__(self, field: Field, signs: tuple[int, ...]) -> None:
        self.field, found = scan(field, signs if self.local else None)
        if not len(found.records):
            raise NothingVariesError(
                "No location varies across the images (beyond what groups and confounds "
                "explain), which leaves an empty mask. Check the images and the mask."
            )
        self.signs = signs
        self.statistic, self.slopes, self.factors = (
            found.records[key].copy() for key in ("statistic", "slope", "factor")
        )
        self.fit(found)

    @abstractmethod
    def fit(self, found: Scan) -> None:
        """Set `pointwise` and `cumulants`."""


class GaussianNull(NullModel):
    """The statistic is standard normal."""

    def fit(self, found: Scan) -> None:
        self.pointwise, self.cumulants = Pointwise.normal(len(self.statistic)), np.zeros(2)


class JointNull:
    """One model of a `kind` for each part, and their attributes in the order of the positions."""

    def __init__(self, kind: type[NullModel], field: JointField, signs: tuple[int, ...]) -> None:
        self.signs = signs
        self.parts = field.parts.apply(lambda part: kind(part, signs))
        models = self.parts.values()
        self.field = JointField(self.parts.apply(lambda model: model.field))
        self.statistic = np.concatenate([model.statistic for model in models])
        self.slopes = np.concatenate([model.slopes for model in models])
        self.factors = np.concatenate([model.factors for model in models])
        self.pointwise = Pointwise.concatenate([model.pointwise for model in models])
