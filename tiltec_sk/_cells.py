"""A mask as a cubical complex with face connectivity.

A set of axes is written as the bits of an integer. Each cell belongs to its lowest corner.
"""

import numpy as np

from tiltec_sk._types import Array


def axes_of(subset: int, ndim: int) -> list[int]:
    """Return the axes whose bits are set."""
    return [axis for axis in range(ndim) if subset >> axis & 1]


def cell_minima(mask: Array, values: Array) -> Array:
    """Return the least value at the corners of each cell, ``(2**N, locations)``.

    Values are positive, one a location; a cell that leaves the mask gets zero.
    """
    cells = [np.zeros(mask.shape, dtype=values.dtype)]
    cells[0][mask] = values
    for axis in range(mask.ndim):
        here = (slice(None),) * axis + (slice(None, -1),)
        ahead = (slice(None),) * axis + (slice(1, None),)
        for cell in list(cells):
            longer = np.zeros_like(cell)
            np.minimum(cell[here], cell[ahead], out=longer[here])
            cells.append(longer)
    return np.array([cell[mask] for cell in cells])


def cell_codes(mask: Array) -> Array:
    """Return, for each location in the mask, one bit for each set of axes that spans a cell."""
    present = cell_minima(mask, np.ones(1, dtype=np.uint8))
    return np.bitwise_or.reduce(present << np.arange(len(present), dtype=np.uint8)[:, None])


def curvatures(cells: Array, measures: Array) -> Array:
    """Return L_0 ... L_N, summed over the last axis.

    Both arguments have one entry on their first axis for each set of axes: the number of cells
    that it spans, and the root determinant of the second spectral moments along it. A cell
    spanned by S adds ``(-1)**(|S| - |T|) * measures[T]`` to ``L_|T|`` for each subset T of S.
    """
    totals = np.zeros((len(cells).bit_length(), *cells.shape[1:-1]))
    for inner, measure in enumerate(measures):
        count = sum(
            (-1) ** (outer.bit_count() - inner.bit_count()) * cells[outer]
            for outer in range(len(cells))
            if outer & inner == inner
        )
        totals[inner.bit_count()] += (count * measure).sum(axis=-1)
    return totals


def root_determinants(matrices: Array) -> Array:
    """Return ``(2**N, ...)`` root determinants of the principal blocks of N x N matrices."""
    ndim = matrices.shape[-1]
    blocks = (axes_of(subset, ndim) for subset in range(2**ndim))
    minors = [np.linalg.det(matrices[..., axes, :][..., axes]) for axes in blocks]
    return np.sqrt(np.maximum(minors, 0))


def spanned_axes(codes: Array, ndim: int) -> int:
    """Return the largest set of axes that spans a cell anywhere: the mask's own dimensions."""
    anywhere = int(np.bitwise_or.reduce(codes))
    return max((s for s in range(2**ndim) if anywhere >> s & 1), key=int.bit_count)


def neighbours(mask: Array, locations: Array, lag: int = 1) -> tuple[Array, Array]:
    """Return the coordinates of each location and of one neighbour, `lag` away, along each axis.

    The coordinates are ``(N, locations, 1 + N)``. The neighbour lies ahead if that is in the
    mask, else behind, else it is the location itself; the second result, ``(locations, N)``,
    holds 1, -1 or 0 accordingly.
    """
    here = np.array(np.unravel_index(locations, mask.shape))
    coordinates = here[..., None].repeat(mask.ndim + 1, axis=2)
    steps = np.zeros((len(locations), mask.ndim), dtype=int)
    for axis, side in enumerate(mask.shape):
        for step in (-1, 1):
            there = here.copy()
            there[axis] = np.clip(here[axis] + step * lag, 0, side - 1)
            steps[mask[tuple(there)] & (there[axis] == here[axis] + step * lag), axis] = step
        coordinates[axis, :, axis + 1] += steps[:, axis] * lag
    return coordinates, steps
