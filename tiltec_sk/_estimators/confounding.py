"""Signs that a confound is not what it is taken for: a curve, classes, or the outcome itself."""

from typing import Any

import numpy as np
from scipy.stats import f_oneway, rankdata

from tiltec_sk._columns.column import Column
from tiltec_sk._columns.kinds import classes_advice, could_be_codes
from tiltec_sk._columns.titles import names_a_scale, names_classes
from tiltec_sk._model.base import Design
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import warn

_CLEARLY_CURVED = 3.5  # standard errors; strict, as each confound is a chance of a false alarm
_CLEARLY_STEPPED = 5e-4  # the same, as a p-value
_FEWEST_A_VALUE = 4  # images on average, for an F test among the values to hold its level
# Of the outcome's variance. Rounding leaves less of it, and the best test's own retest far more.
_LEAST_LEFT = 0.01
_FEWEST_FOR_A_COPY = 10  # degrees of freedom; with fewer, chance can leave as little


def warn_of_curves(design: Design, confounds: dict[Any, Column], rows: Array) -> None:
    """Test whether what the design leaves of the labels still follows a confound that is a number.

    `rows` are the images that the design numbers from zero.
    """
    for name, column in confounds.items():
        if not column.is_numeric or column.values.nunique() <= 2:
            continue
        values = column.values.to_numpy(float)[rows]
        ranks = rankdata(values)
        bend = design.standardize((ranks - ranks.mean())[None] ** 2)[0] @ design.observed
        may_be_classes = could_be_codes(values) and not names_a_scale(name)
        if abs(bend) > _CLEARLY_CURVED:
            text = (
                f"The labels follow confound {name!r} along a curve that the model lacks "
                f"(Z = {abs(bend):.1f}), so p-values can be too small. Add its square as "
                "another confound, or cut it into categories."
            )
            if may_be_classes:
                text += " If its numbers stand for classes, " + classes_advice(name) + "."
            warn(text)
        elif may_be_classes and not names_classes(name) and _is_stepped(values, design):
            warn(
                f"Confound {name!r} was read as a quantity, but the labels differ among its values "
                "by more than a line allows. If it numbers classes, such as sites, p-values can be "
                "far too small: " + classes_advice(name) + "."
            )


def _is_stepped(values: Array, design: Design) -> bool:
    levels, codes = np.unique(values[design.order], return_inverse=True)
    if not 2 < len(levels) <= len(codes) / _FEWEST_A_VALUE:
        return False
    residuals = [design.observed[codes == code] for code in range(len(levels))]
    return bool(f_oneway(*residuals).pvalue < _CLEARLY_STEPPED)


def warn_of_copies(labels: Array, terms: Array, confounds: dict[Any, Column], rows: Array) -> None:
    """Point out confounds that all but equal the outcome, rescaled, transformed or cut in bands."""
    freedom = len(labels) - terms.shape[1] - 1
    if freedom < _FEWEST_FOR_A_COPY:
        return
    fix = (
        " Adjusting for it removes what the images could explain, so an empty map says nothing. "
        "Check that the outcome is not among the confounds."
    )
    for name, column in confounds.items():
        values = column.values.iloc[rows]
        numbers = values.to_numpy(float) if column.is_numeric else values.factorize()[0]
        if _are_bands(numbers, labels) or (column.is_numeric and _is_copy(numbers, labels)):
            warn(f"Confound {name!r} is all but a copy of the outcome." + fix)
            return
    left = _share_left(labels, terms) * (len(labels) - 1) / freedom
    if left < _LEAST_LEFT:
        warn(f"Together, the confounds explain {1 - left:.1%} of the outcome's variance." + fix)


def _is_copy(values: Array, labels: Array) -> bool:
    linear = _share_left(labels, values[:, None])
    ranked = _share_left(rankdata(labels), rankdata(values)[:, None])
    return min(linear, ranked) < _LEAST_LEFT


def _are_bands(values: Array, labels: Array) -> bool:
    """Tell whether each of some values stands for one range of the labels, and no others."""
    levels, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(levels) < 2 or len(values) - counts.max() < _FEWEST_FOR_A_COPY:
        return False
    order = np.argsort(labels)
    changes = np.diff(codes[order]) != 0
    within_ties = changes & (np.diff(labels[order]) == 0)
    has_repeats = len(levels) <= len(values) / 2
    return has_repeats and changes.sum() == len(levels) - 1 and not within_ties.any()


def _share_left(labels: Array, terms: Array) -> float:
    """Return the share of the labels' variance that least squares on some terms leaves."""
    centred = labels - labels.mean()
    centred /= np.abs(centred).max()
    scaled = (terms - terms.mean(axis=0)) / np.maximum(np.ptp(terms, axis=0), np.finfo(float).tiny)
    residuals = centred - scaled @ np.linalg.lstsq(scaled, centred, rcond=None)[0]
    return float(residuals @ residuals / (centred @ centred))
