"""The fitted attributes and the settings, in the form that users get."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from tiltec_sk._euler.expectation import Expectation
from tiltec_sk._euler.joint import JointExpectation
from tiltec_sk._input.images import Images
from tiltec_sk._kernel import FWHM_PER_SIGMA
from tiltec_sk._types import Array


def fitted_attributes(
    images: dict[Any, Images], euler: JointExpectation, critical: Array
) -> dict[str, Any]:
    """Return a thresholder's attributes. What differs between parts is a dict by part."""
    space = euler.null.field.space
    each = {name: _of_part(images[name], part) for name, part in euler.parts.items()}
    found = each.get(None) or _by_part(each)
    if None not in each:
        found["cumulants_"] = _by_part(found["cumulants_"])
    excluded: Counter[str] = Counter()
    for name, part in euler.parts.items():
        excluded.update(images[name].excluded)
        excluded["constant"] += len(images[name].space) - len(part.field.space)
    return found | {
        "statistic_": space.spread(euler.null.statistic, 0),
        "critical_maps_": (space.spread(critical[0], -np.inf), space.spread(critical[1], np.inf)),
        "mask_": space.spread(True, False, bool),
        "n_excluded_": dict(excluded),
        "n_features_in_": sum(part.n_features for part in images.values()),
    }


def as_plain(value: Any) -> Any:
    """Return what JSON gives back unchanged: keys as text, lists, and None for infinity."""
    if isinstance(value, Mapping):
        return {str(as_plain(key)): as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range) or np.ndim(value):
        return [as_plain(item) for item in value]
    value = np.asarray(value).item()
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _of_part(images: Images, euler: Expectation) -> dict[str, Any]:
    null, space = euler.null, euler.field.space
    orders = zip((2, 3, 4), (1.0, *null.cumulants), strict=True)
    spacing = space.spacing[space.layers()[1]]
    moments = euler.moments / np.outer(spacing, spacing)
    with np.errstate(divide="ignore"):  # along an axis without neighbours the width is infinite
        fwhm = FWHM_PER_SIGMA / np.sqrt(2 * np.diagonal(moments, axis1=1, axis2=2))
    return {
        "cumulants_": {j: space.spread(k, 0) if null.local else float(k) for j, k in orders},
        "curvatures_": euler.curvatures,
        "spectral_moments_": space.by_layer(list(moments)),
        "fwhm_": space.by_layer(list(fwhm)),
        "overlap_": space.as_map(images.overlap),
    }


def _by_part(each: dict[Any, dict[Any, Any]]) -> dict[Any, Any]:
    """Turn a dict of dicts inside out."""
    keys = next(iter(each.values()))
    return {key: {name: mine[key] for name, mine in each.items()} for key in keys}
