"""The interface of a null model, the Gaussian one, and the models of several parts."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from tiltec_sk._design.base import NothingToTestError
from tiltec_sk._nulls.field import Field, JointField, Sample
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.scan import Scan, scan
from tiltec_sk._nulls.shared import Kept, sampled_locations
from tiltec_sk._spaces.parts import ByOutcome, ByPart
from tiltec_sk._utils.arrays import Array


class NullModel(ABC):
    """The statistic of a field, and its distribution at each location if none matters.

    A model holds the stack, so it lives only as long as a fit. Estimators keep what it returns.

    Parameters
    ----------
    field : Field
        Over the locations that vary.
    signs : tuple of int
        The tails that will be tested.
    found : Scan
        Of those locations.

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

    def __init__(self, field: Field, signs: tuple[int, ...], found: Scan) -> None:
        self.field = field
        self.signs = signs
        self.statistic, self.slopes, self.factors = (
            found.records[key].copy() for key in ("statistic", "slope", "factor")
        )
        self.fit(found)

    @classmethod
    def of_each(cls, fields: ByPart[Field], signs: Mapping[Any, tuple[int, ...]]) -> ByPart[Self]:
        """Fit each outcome's field, in the passes over their stack that one would take."""
        tails = [signs[name] if cls.local else None for name in fields]
        first = next(iter(fields.values()))
        kept = Kept(_likely_sampled(list(fields.values()), np.inf if cls.local else 0.0))
        scans = dict(zip(fields, scan(list(fields.values()), tails, kept), strict=True))
        fields = fields.apply(_where_it_varies, scans)
        scans = {
            k: replace(found, records=found.records.compress(found.varies))
            for k, found in scans.items()
        }

        def holding(reaches: Any) -> ByPart[Field]:
            if len(fields) == 1 and not kept.wanted.any():  # there is no reading to share
                return fields
            needed = sampled_locations(list(fields.values()), reaches)
            held = kept.complete(first.stack, needed, first.runner)
            return fields.apply(partial(replace, sampled=held))

        if not cls.local:  # such a model draws its sample as it is fitted
            return holding([[0.0]] * len(fields)).apply(cls, signs, scans)
        models = fields.apply(cls, signs, scans)
        reaches = [list(map(each.pointwise.reach, each.signs)) for each in models.values()]
        for model, field in zip(models.values(), holding(reaches).values(), strict=True):
            model.field = field
        return models

    @abstractmethod
    def fit(self, found: Scan) -> None:
        """Set `pointwise` and `cumulants`."""


def _likely_sampled(fields: list[Field], reach: float) -> Array:
    """Guess the sample of smoothed images, which would otherwise be smoothed again for it."""
    if fields[0].stack.layers()[-1].smoothing() is None:
        return np.zeros_like(fields[0].space.inside)
    return sampled_locations(fields, [[reach]] * len(fields))


def _where_it_varies(field: Field, found: Scan) -> Field:
    if not found.varies.any():
        raise NothingToTestError(
            "No location varies across the images (beyond what groups and confounds "
            "explain), which leaves an empty mask. Check the images and the mask."
        )
    return replace(field, space=field.space.select(found.varies))


class GaussianNull(NullModel):
    """The statistic is standard normal."""

    def fit(self, found: Scan) -> None:
        self.pointwise, self.cumulants = Pointwise.normal(len(self.statistic)), np.zeros(2)


class JointNull:
    """A model for each part, and their attributes in the order of the positions."""

    def __init__(self, parts: ByPart[NullModel]) -> None:
        self.parts, self.signs = parts, next(iter(parts.values())).signs
        models = self.parts.values()
        self.field = JointField(self.parts.apply(lambda model: model.field))
        self.statistic = np.concatenate([model.statistic for model in models])
        self.slopes = np.concatenate([model.slopes for model in models])
        self.factors = np.concatenate([model.factors for model in models])
        self.pointwise = Pointwise.concatenate([model.pointwise for model in models])


def fit_nulls(
    kind: type[NullModel], fields: ByPart[JointField], signs: Mapping[Any, tuple[int, ...]]
) -> ByPart[JointNull]:
    """Fit a model of a `kind` to each part of each outcome's field."""
    parts = next(iter(fields.values())).parts
    by_outcome = {p: ByOutcome({k: field.parts[p] for k, field in fields.items()}) for p in parts}
    models = ByPart(by_outcome).apply(lambda own: kind.of_each(own, signs))
    return ByOutcome({k: JointNull(ByPart({p: models[p][k] for p in parts})) for k in fields})


def fit_null(kind: type[NullModel], field: Field, signs: tuple[int, ...]) -> JointNull:
    """Fit one field."""
    return fit_nulls(
        kind, ByOutcome({None: JointField(ByPart({None: field}))}), {None: signs}
    ).plain
