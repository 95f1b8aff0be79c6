"""One image a person, made of that person's several."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tiltec_sk._stacks.base import DerivedStack, Stack
from tiltec_sk._utils.arrays import Array, Box
from tiltec_sk._utils.parallel import Runner


class Reduction(NamedTuple):
    """New images as weighted sums of old ones.

    The sums run over differences from the person's first image. So where nothing changes, a mean
    is that value and a slope is zero, without any rounding.

    Attributes
    ----------
    weights : csr_array of shape (new, old)
    firsts : ndarray of shape (new,)
        The first image of the person that each new one is of.
    are_slopes : bool
        Whether each row of the weights sums to zero. Otherwise it sums to one.
    """

    weights: csr_array
    firsts: Array
    are_slopes: bool

    @property
    def only_picks(self) -> bool:
        """Whether each new image is just a person's first."""
        return not self.weights.nnz


class ReducedStack(DerivedStack):
    """The images of a `Reduction`. A value is NaN if any that it is made of is."""

    def __init__(self, source: Stack, reduction: Reduction) -> None:
        super().__init__(source)
        self.reduction = reduction
        self.n_images = len(reduction.firsts)

    def crop(self, box: Box) -> Stack:
        return ReducedStack(self.source.crop(box), self.reduction)

    def tiles(self) -> list[Box]:
        """Those of the source, which has more images."""
        return self.source.tiles()

    def read(self, images: slice = slice(None)) -> Array:
        return self._combine(images, self._read_rows).reshape(-1, *self.shape)

    def take(self, columns: Array) -> Array:
        values = self.source.take(columns)
        return self._combine(slice(None), values.__getitem__)

    def _read_rows(self, rows: Array) -> Array:
        """Read some of the source's images, which may lie far apart, flattened."""
        if 2 * len(rows) > rows[-1] - rows[0]:  # those between cost less than many reads
            values = self.source.read(slice(rows[0], rows[-1] + 1))[rows - rows[0]]
        else:
            runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
            values = np.concatenate([self.source.read(slice(r[0], r[-1] + 1)) for r in runs])
        return values.reshape(len(rows), -1)

    def _combine(self, images: slice, read_rows: Callable[[Array], Array]) -> Array:
        weights = self.reduction.weights[images]
        first_rows = self.reduction.firsts[images]
        needed = np.union1d(weights.indices, first_rows)
        values = read_rows(needed)
        firsts = values[np.searchsorted(needed, first_rows)]
        if self.reduction.only_picks:
            return firsts

        dtype = np.result_type(values, np.float32)
        changes = values[np.searchsorted(needed, weights.indices)].astype(dtype, copy=False)
        with np.errstate(invalid="ignore"):
            changes -= firsts.repeat(np.diff(weights.indptr), axis=0)
        entries = weights.data.astype(dtype), np.arange(weights.nnz), weights.indptr
        combined = csr_array(entries, shape=(len(firsts), weights.nnz)) @ changes
        return combined if self.reduction.are_slopes else combined + firsts


def differ_from(stack: Stack, others: Array, runner: Runner) -> Array:
    """Tell whether each image differs anywhere from the one whose number `others` holds."""
    tasks = [partial(_differ_in_tile, stack.crop(box), others) for box in stack.tiles()]
    return np.any(list(runner.run(tasks, "Comparing visits")), axis=0)


def _differ_in_tile(stack: Stack, others: Array) -> Array:
    values = stack.read().reshape(stack.n_images, -1)
    compared = values[others]
    differs = values != compared
    if values.dtype.kind == "f":
        differs &= ~(np.isnan(values) & np.isnan(compared))
    return differs.any(axis=1)
