"""Each location's weighted sum of labels, as a few changes to the sum before it."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import STEP, STRETCH, WIDTH, empty, kernel_type, rounded_up
from tiltec_sk._utils.arrays import Array

# The variance of the rounding in a statistic, in units of that of one single-precision addition
# at its own size. This much leaves 5e-6, a twentieth of the tolerance for ties.
MOST_ROUNDING = 4e4
COST_OF_A_TERM = 4  # in multiplications of a matrix product
WIDEST_SCALES = 1e20  # between locations; single precision has no room for more
MOST_STEPS = 2**24  # held at once, in 640 MiB
BLOCKS_AT_ONCE = 64  # that are listed, before it is seen whether there is room for more
_GLANCE = 64  # images from which the share that changes is judged


class Terms(NamedTuple):
    """The labels that each location adds.

    Neighbouring voxels differ in a few patients of hundreds. So a relabelled statistic costs a few
    additions, where a matrix product takes one for every patient.

    Attributes
    ----------
    counts : ndarray of shape (locations,)
        How many of the next two arrays' entries belong to each location.
    entries, weights : ndarray
        The labels to add, and what to multiply each by.
    kept : ndarray of bool
        Whether a location adds them to the sum before it, or starts from zero.
    rounding : ndarray
        The variance of the rounding in each sum, as `MOST_ROUNDING` counts it.
    """

    counts: Array
    entries: Array
    weights: Array
    kept: Array
    rounding: Array

    @classmethod
    def counted(cls, counts: Array, entries: Array, unit: float = 1.0) -> "Terms":
        """Add each location's entries afresh, all with the weight `unit`."""
        weights = np.full(len(entries), unit, np.float32)
        kept = np.zeros(len(counts), bool)
        return cls(counts, entries, weights, kept, 2 * (unit * counts) ** 2)

    @classmethod
    def by_differences(
        cls, values: Array, background: float, unit: float, variances: Array, kept: Array
    ) -> "Terms | None":
        """Encode ``(images, locations)`` values; None if a matrix product is quicker.

        Sums are of the values less the `background`, times `unit`. They go on only where `kept`
        allows it, and while their rounding is small beside their `variances`. If these are empty,
        the values' squares stand in.
        """
        if COST_OF_A_TERM * changing_share(values) > 1:
            return None
        n, size = values.shape
        columns = np.empty((n, rounded_up(size) + 1), kernel_type(values.dtype))
        columns[:, 0] = 0
        columns[:, 1 : size + 1] = values
        columns[:, size + 1 :] = 0
        room = values.size // COST_OF_A_TERM + n
        terms = cls(
            counts=np.empty(size, int),
            entries=np.empty(room, np.int32),
            weights=np.empty(room, np.float32),
            kept=np.append(False, kept[1:]),
            rounding=np.empty(size),
        )
        used = _compiled.list_changes(
            columns, np.full(WIDTH, background, columns.dtype), float(unit), variances,
            MOST_ROUNDING, np.empty((WIDTH, n), np.int32), empty(3, WIDTH),
            terms.kept, terms.counts, terms.rounding, terms.entries, terms.weights,
        )  # fmt: skip
        if used < 0:
            return None
        return terms._replace(
            entries=terms.entries[:used].copy(), weights=terms.weights[:used].copy()
        )


def glance(values: Array) -> Array:
    """Return a few of the images."""
    return values[:: max(len(values) // _GLANCE, 1)]


def changing_share(values: Array) -> float:
    """Return about what share of ``(images, locations)`` values differ from the one before."""
    some = glance(values)
    return np.count_nonzero(some[:, 1:] != some[:, :-1]) / some.size


class Sums(NamedTuple):
    """`Terms` as steps of one size, which the kernels take.

    Attributes
    ----------
    entries, weights : ndarray of shape (steps, STEP)
        Filled up with weights of zero.
    carried : ndarray of shape (steps,)
        One if a step adds to the sum before it, and zero if not.
    slots : ndarray of shape (steps,)
        The vector of a table in which a step leaves its sum.
    """

    entries: Array
    weights: Array
    carried: Array
    slots: Array

    @classmethod
    def of(cls, terms: Terms, slots: Array) -> "Sums":
        """Pack terms, given each location's slot."""
        ends = step_ends(terms)
        counts = terms.counts
        padding_before = STEP * ends[:-1] - (counts.cumsum() - counts)
        places = np.arange(len(terms.entries)) + padding_before.repeat(counts)
        entries = np.zeros((ends[-1], STEP), np.int32)
        weights = np.zeros((ends[-1], STEP), np.float32)
        entries.ravel()[places] = terms.entries
        weights.ravel()[places] = terms.weights
        carried = np.ones(ends[-1], np.float32)
        carried[ends[:-1]] = terms.kept
        return cls(entries, weights, carried, slots.astype(np.int32).repeat(np.diff(ends)))

    def take(self, steps: Array | slice) -> "Sums":
        """Return some steps."""
        return Sums(*(values[steps] for values in self))


def step_ends(terms: Terms) -> Array:
    """Return the range of steps that belongs to each location. One without terms has a step too."""
    return np.append(0, np.maximum(-(-terms.counts // STEP), 1).cumsum())


class Recipe(NamedTuple):
    """How some locations' statistics follow from a table: as `sums`, times `factors`."""

    sums: Sums
    ends: Array
    factors: Array

    @classmethod
    def of(cls, terms: Terms, factors: Array) -> "Recipe":
        """Pack terms for the kernels that search."""
        sums = Sums.of(terms, np.arange(len(factors)) % STRETCH)
        return cls(sums, step_ends(terms), factors.astype(np.float32))

    @classmethod
    def picking(cls, entries: Array, factors: Array) -> "Recipe":
        """Take each location's sum as the table gives it."""
        return cls.of(Terms.counted(np.ones(len(entries), int), entries), factors)

    @classmethod
    def from_matrix(cls, matrix: csr_array, factors: Array) -> "Recipe":
        """Add up a sparse row for each location, times its factor."""
        counts = np.diff(matrix.indptr)
        weights = matrix.data * factors.repeat(counts)
        terms = Terms.counted(counts, matrix.indices)._replace(weights=weights)
        return cls.of(terms, np.ones(len(counts)))

    @classmethod
    def by_differences(cls, values: Array, factors: Array, centred: bool) -> "Recipe | None":
        """Encode ``(images, locations)`` values; None if a product is quicker or more precise.

        If the weights on the images are `centred`, any one value can stand for zero.
        """
        if factors.max() > WIDEST_SCALES * factors.min():
            return None
        usual = np.sort(glance(glance(values).T), axis=None)
        background = usual[len(usual) // 2] if centred else 0
        unit = np.median(factors)
        variances = (unit / factors) ** 2
        terms = Terms.by_differences(
            values, background, unit, variances, np.ones(len(factors), bool)
        )
        if terms is None or (terms.rounding > MOST_ROUNDING * variances).any():
            return None
        return cls.of(terms, factors / unit)
