"""A fitted thresholder's public attributes."""

import operator
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from tiltec_sk._euler.expectation import Expectation
from tiltec_sk._euler.joint import JointExpectation
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._input.prepare import Images
from tiltec_sk._nulls.base import NullModel
from tiltec_sk._spaces.base import Space
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._utils.arrays import FWHM_PER_SIGMA, Array


def of_one_outcome(
    images: ByPart[Images], euler: JointExpectation, inference: Inference
) -> dict[str, Any]:
    """Return the attributes. What differs between parts is a dict by part."""
    excluded: Counter[str] = Counter()
    for name, part in euler.parts.items():
        excluded.update(images[name].excluded)
        excluded["constant"] += len(images[name].space) - len(part.field.space)
    return _by_part(images.apply(_of_part, euler.parts)) | {
        "threshold_": inference.threshold,
        "mask_": inference.space.spread(True, False, bool),
        "n_excluded_": dict(excluded),
        "n_features_in_": sum(part.n_features for part in images.values()),
    }


def of_all_outcomes(each: ByPart[dict[str, Any]]) -> dict[str, Any]:
    """Return the attributes by outcome, but for those that are counts or one for all."""
    attributes = _by_part(each)
    excluded = Counter[str]()
    for own in each.values():
        excluded.update(own["n_excluded_"])
    return attributes | {
        "threshold_": max(own["threshold_"] for own in each.values()),
        "n_excluded_": dict(excluded),
        "n_features_in_": next(iter(each.values()))["n_features_in_"],
    }


class Cumulants(NamedTuple):
    """The third and the fourth of one part; `local` if each position of its space has its own."""

    space: Space
    values: Array
    local: bool

    @classmethod
    def of(cls, null: NullModel) -> "Cumulants":
        """Keep them without the images."""
        return cls(null.field.space, null.cumulants, null.local)

    def by_order(self) -> dict[int, Any]:
        """Return maps, or numbers, from the second on."""
        orders = zip((2, 3, 4), (1.0, *self.values), strict=True)
        return {j: self.space.spread(k, 0) if self.local else float(k) for j, k in orders}


def cumulant_maps(each: ByPart[ByPart[Cumulants]]) -> dict[int, Any]:
    """Return the cumulants by order, then by outcome, then by part."""
    return _by_part(each.apply(lambda parts: _by_part(parts.apply(Cumulants.by_order))))


def critical_maps(tests: ByPart[Inference]) -> tuple[Any, ...]:
    """Return the lower and the upper critical values, each by outcome."""

    def both(test: Inference) -> dict[int, Any]:
        lower, upper = test.critical()
        return {-1: test.space.spread(lower, -np.inf), 1: test.space.spread(upper, np.inf)}

    return tuple(_by_part(tests.apply(both)).values())


def _of_part(images: Images, euler: Expectation) -> dict[str, Any]:
    space = euler.field.space
    spacing = space.spacing[space.layers()[1]]
    moments = euler.moments / np.outer(spacing, spacing)
    with np.errstate(divide="ignore"):  # along an axis without neighbours the width is infinite
        fwhm = FWHM_PER_SIGMA / np.sqrt(2 * np.diagonal(moments, axis1=1, axis2=2))
    return {
        "curvatures_": euler.curvatures,
        "spectral_moments_": space.by_layer(list(moments)),
        "fwhm_": space.by_layer(list(fwhm)),
        "overlap_": space.as_map(images.overlap),
    }


def _by_part(each: ByPart[dict[Any, Any]]) -> dict[Any, Any]:
    """Turn each part's dict into one dict, whose values are by part if there are parts."""
    return {key: each.apply(operator.itemgetter(key)).plain for key in next(iter(each.values()))}
