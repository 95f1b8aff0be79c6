"""Each location's sum of labels, as changes to that of the location before it.

Neighbouring voxels differ in a few patients of hundreds. So a relabelled statistic costs a few
additions, where a matrix product takes one for every patient.
"""

from typing import NamedTuple

import numpy as np

from tiltec_sk._types import Array

_MOST_CHANGED = 0.25  # of the images, on average; an addition here costs about four in a product
_GLANCE = 64  # images from which that share is judged
_LONGEST_RUN = 64  # locations, after which the sum starts afresh
# The variance of the rounding in a statistic, in units of that of one single-precision addition
# at its own size. This much leaves 5e-6, a twentieth of the tolerance for ties.
_MOST_ROUNDING = 4e4
_MOST_ATTEMPTS = 3  # at placing fresh starts, each of which has rounding of its own
_WIDEST_SCALES = 1e20  # between locations; single precision has no room for more


class Sums(NamedTuple):
    """A recipe for the statistics of some locations, in order.

    Attributes
    ----------
    ends : ndarray of shape (locations + 1,)
        The range of the next two arrays that belongs to each location.
    entries, weights : ndarray
        The labels to add, and what to multiply each by.
    kept : ndarray of bool
        Whether a location adds them to the sum before it, or starts from zero.
    factors : ndarray
        What turns each sum into the statistic.
    """

    ends: Array
    entries: Array
    weights: Array
    kept: Array
    factors: Array

    @classmethod
    def finished(cls, size: int) -> "Sums":
        """Take each location's statistic as it is given, in place of labels."""
        ones = np.ones(size, np.float32)
        return cls(np.arange(size + 1), np.arange(size, dtype=np.int32), ones, ones < 0, ones)

    @classmethod
    def by_differences(cls, values: Array, factors: Array, centred: bool = True) -> "Sums | None":
        """Encode ``(images, locations)`` values; None if a product is quicker or more precise.

        If the weights on the images are `centred`, any one value can stand for zero.
        """
        some = values[:: max(len(values) // _GLANCE, 1)]
        dense = np.count_nonzero(some[:, 1:] != some[:, :-1]) > _MOST_CHANGED * some.size
        if dense or factors.max() > _WIDEST_SCALES * factors.min():
            return None
        usual = np.sort(some[:, ::_LONGEST_RUN], axis=None)
        background, unit = usual[len(usual) // 2] if centred else 0, np.median(factors)
        factors, kept = factors / unit, np.arange(len(factors)) % _LONGEST_RUN > 0
        for _ in range(_MOST_ATTEMPTS):
            entries, places, changes = _changes(values, kept, background)
            counts, weights = np.bincount(places, minlength=len(kept)), changes * unit
            sizes = np.bincount(places, weights**2, len(kept)) + 1 / factors**2
            drifted = _within_runs(counts * sizes, kept) * factors**2 > _MOST_ROUNDING
            if not drifted.any():
                order, ends = np.argsort(places, kind="stable"), np.append(0, np.cumsum(counts))
                singles = weights[order].astype(np.float32), kept, factors.astype(np.float32)
                return cls(ends, entries[order].astype(np.int32), *singles)
            kept &= ~drifted
        return None


def _changes(values: Array, kept: Array, background: float) -> tuple[Array, Array, Array]:
    """Return the image, the location and the size of each change."""
    changed, fresh = np.empty(values.shape, dtype=bool), np.flatnonzero(~kept)
    np.not_equal(values[:, 1:], values[:, :-1], out=changed[:, 1:])
    changed[:, fresh] = values.take(fresh, axis=1) != background
    images, places = np.divmod(np.flatnonzero(changed), len(kept))
    before = np.where(kept[places], values[images, places - 1], background)
    changes = np.subtract(values[images, places], before, dtype=float)
    return images, places.astype(np.min_scalar_type(len(kept))), changes


def _within_runs(values: Array, kept: Array) -> Array:
    """Return sums that run on for as long as locations are `kept`."""
    sums = values.copy()
    for step in range(1, _LONGEST_RUN):
        mine = sums[step::_LONGEST_RUN]
        mine += sums[step - 1 :: _LONGEST_RUN][: len(mine)] * kept[step::_LONGEST_RUN]
    return sums
