"""The interface of a null model, the Gaussian one, and the models of several parts."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from tiltec_sk._model.base import NothingToTestError
from tiltec_sk._nulls.field import Field, JointField, Sample
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.scan import Scan, scan
from tiltec_sk._nulls.shared import Kept, sampled_locations
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import concerning

# What stands for every location's reach in choosing a sample: before it is known, and under a
# model that gives locations no law of their own.
_ANY_LEVEL = np.inf
_NO_REACH = 0.0


class NullModel(ABC):
    """The statistic of a field, and its distribution at each location if none matters.

    A model holds the stack, so it lives only as long as a fit. Estimators keep what it returns.

    Parameters
    ----------
    field : Field
        Over the locations that vary.
    signs : tuple of int
        The tails that will be tested.
    scanned : Scan
        Of those locations.

    Attributes
    ----------
    statistic, slopes, factors, effects : ndarray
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

    def __init__(self, field: Field, signs: tuple[int, ...], scanned: Scan) -> None:
        self.field = field
        self.signs = signs
        self.statistic = scanned.records["statistic"].copy()
        self.slopes = scanned.records["slope"].copy()
        self.factors = scanned.records["factor"].copy()
        self.effects = scanned.records["effect"].copy()
        self.fit(scanned)

    @classmethod
    def of_each(
        cls, fields: Mapping[Any, Field], signs: Mapping[Any, tuple[int, ...]]
    ) -> dict[Any, Self]:
        """Fit each outcome's field, in the passes over their stack that one would take."""
        tails = [signs[name] if cls.local else None for name in fields]
        kept = Kept(_likely_sampled(list(fields.values()), _ANY_LEVEL if cls.local else _NO_REACH))
        varying = {}
        scans = {}
        for name, whole in zip(fields, scan(list(fields.values()), tails, kept), strict=True):
            with concerning("outcome", name):
                varying[name] = _where_it_varies(fields[name], whole)
            records = whole.records if whole.varies.all() else whole.records.compress(whole.varies)
            scans[name] = replace(whole, records=records)

        if not cls.local:  # such a model draws its sample as it is fitted
            varying = _with_samples(varying, [[_NO_REACH]] * len(varying), kept)
        models = {}
        for name, field in varying.items():
            with concerning("outcome", name):
                models[name] = cls(field, signs[name], scans[name])
        if cls.local:  # whose sample depends on how far each location can reach
            reaches = [list(map(model.pointwise.reach, model.signs)) for model in models.values()]
            for name, field in _with_samples(varying, reaches, kept).items():
                models[name].field = field
        return models

    @abstractmethod
    def fit(self, scanned: Scan) -> None:
        """Set `pointwise` and `cumulants`."""


def _likely_sampled(fields: list[Field], reach: float) -> Array:
    """Guess the sample of smoothed images, which would otherwise be smoothed again for it."""
    if fields[0].stack.layers()[-1].smoothing() is None:
        return np.zeros_like(fields[0].space.inside)
    return sampled_locations(fields, [[reach]] * len(fields))


def _with_samples(fields: dict[Any, Field], reaches: Any, kept: Kept) -> dict[Any, Field]:
    """Read, once for all fields, the locations that each will sample given its tails' reaches."""
    if len(fields) == 1 and not kept.wanted.any():  # there is no reading to share
        return fields
    first = next(iter(fields.values()))
    needed = sampled_locations(list(fields.values()), reaches)
    held = kept.complete(first.stack, needed, first.runner)
    return {name: replace(field, sampled=held) for name, field in fields.items()}


def _where_it_varies(field: Field, scanned: Scan) -> Field:
    if not scanned.varies.any():
        raise NothingToTestError(
            "No location varies across the images (beyond what groups and confounds "
            "explain), which leaves an empty mask. Check the images and the mask."
        )
    return replace(field, space=field.space.select(scanned.varies))


class GaussianNull(NullModel):
    """The statistic is standard normal."""

    def fit(self, scanned: Scan) -> None:
        self.pointwise = Pointwise.normal(len(self.statistic))
        self.cumulants = np.zeros(2)


class JointNull:
    """A model for each part, and their attributes in the order of the positions."""

    def __init__(self, parts: ByPart[NullModel]) -> None:
        self.parts = parts
        self.signs = next(iter(parts.values())).signs
        models = self.parts.values()
        self.field = JointField(ByPart({part: model.field for part, model in parts.items()}))
        self.statistic = np.concatenate([model.statistic for model in models])
        self.slopes = np.concatenate([model.slopes for model in models])
        self.effects = np.concatenate([model.effects for model in models])
        self.factors = np.concatenate([model.factors for model in models])
        self.pointwise = Pointwise.concatenate([model.pointwise for model in models])


def fit_nulls(
    kind: type[NullModel], fields: Mapping[Any, JointField], signs: Mapping[Any, tuple[int, ...]]
) -> dict[Any, JointNull]:
    """Fit a model of a `kind` to each part of each outcome's field."""
    models = {name: ByPart[NullModel]() for name in fields}
    for part in next(iter(fields.values())).parts:
        of_part = {name: field.parts[part] for name, field in fields.items()}
        with concerning("part", part):
            for name, model in kind.of_each(of_part, signs).items():
                models[name][part] = model
    return {name: JointNull(parts) for name, parts in models.items()}


def fit_null(kind: type[NullModel], field: Field, signs: tuple[int, ...]) -> JointNull:
    """Fit one field."""
    model = kind.of_each({None: field}, {None: signs})[None]
    return JointNull(ByPart({None: model}))
