"""A mask as a cubical complex with face connectivity.

A kind of cell is the set of axes that span it, written as the bits of an integer. Each cell
belongs to its lowest corner.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from tiltec_sk._utils.arrays import Array


def cell_minima(mask: Array, values: Array) -> Iterator[Array]:
    """Yield, for each kind in turn, the least value at the corners of each location's cell.

    Values are positive, one a location; a cell that leaves the mask gets zero.
    """

    def grow(cell: Array, n_axes: int) -> Iterator[Array]:
        if not n_axes:
            yield cell.take(locations)
            return
        yield from grow(cell, n_axes - 1)
        before = (slice(None),) * (n_axes - 1)
        longer = np.zeros_like(cell)
        here = (*before, slice(None, -1))
        ahead = (*before, slice(1, None))
        np.minimum(cell[here], cell[ahead], out=longer[here])
        yield from grow(longer, n_axes - 1)

    corners = np.zeros(mask.shape, dtype=values.dtype)
    locations = np.flatnonzero(mask)
    corners.ravel()[locations] = values
    return grow(corners, mask.ndim)


def count_cells(minima: Iterable[Array], n_levels: int, strata: Array | int = 0) -> Array:
    """Count the cells whose minimum is at least 1 ... `n_levels`, ``(kinds, levels, strata)``."""
    n_strata = int(np.max(strata)) + 1
    size = (n_levels + 1) * n_strata
    counts = []
    for cell in minima:
        keys = np.multiply(cell, n_strata, dtype=int)
        keys += strata
        counts.append(np.bincount(keys, minlength=size))
    by_level = np.reshape(counts, (len(counts), -1, n_strata))[:, :0:-1]
    return np.cumsum(by_level, axis=1, dtype=float)[:, ::-1]


def euler_characteristic(counts: Array) -> Array:
    """Add up counts of cubical cells by kind, those of odd dimension with a minus sign."""
    signs = [(-1) ** kind.bit_count() for kind in range(len(counts))]
    return np.dot(signs, counts[..., 0]).astype(np.int64)
