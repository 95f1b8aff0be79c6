"""From an outcome's order to a few ordered classes, of which a censored value is a range.

Censored times are cut at the quantiles of the events. As in a life table, one has outlived a class
if half of that class's events came no later.
"""

import numpy as np
from scipy.stats import rankdata

from tiltec_sk._model.cumulative import Ranges
from tiltec_sk._utils.arrays import Array

# Large lesions crowd into the highest classes, so with ten a place's own effect is hidden there.
MOST_CLASSES = 20


def cut_into_classes(values: Array, event: Array) -> tuple[Ranges, int]:
    """Return each person's range of classes, and the number of classes.

    The classes are the different values or, if those are many, their quantiles. Ties stay together.
    Where `event` is false, the true value is higher than the one given. Such a person has outlived
    the classes of whose events at least half came no later, as in a life table. Anyone who has
    outlived them all makes one class more.
    """
    if not event.any():
        return Ranges(np.zeros(len(values), int), np.ones(len(values), int)), 1
    classes = _quantile_classes(values[event])
    n_classes = int(classes.max()) + 1
    lower = np.empty(len(values), int)
    lower[event] = classes
    if not event.all():
        rising = np.sort(values[event])
        sizes = np.bincount(classes)
        middles = rising[np.cumsum(sizes) - sizes // 2 - 1]
        lower[~event] = np.searchsorted(middles, values[~event], side="right")
        n_classes = max(n_classes, int(lower.max()) + 1)
    return Ranges(lower, np.where(event, lower + 1, n_classes)), n_classes


def _quantile_classes(values: Array) -> Array:
    levels, classes = np.unique(values, return_inverse=True)
    if len(levels) <= MOST_CLASSES:
        return classes
    # Counted from the middle outwards, so that the classes of -y mirror those of y.
    offsets = (rankdata(values) - (len(values) + 1) / 2) * MOST_CLASSES / len(values)
    bands = np.where(offsets < 0, np.floor(offsets), np.maximum(np.ceil(offsets), 1))
    return np.unique(bands, return_inverse=True)[1]
