"""A mask as a cubical complex with face connectivity.

A set of axes is written as the bits of an integer. Each cell belongs to its lowest corner.
"""

import numpy as np

from tiltec_sk._types import Array


def axes_of(subset: int, ndim: int) -> list[int]:
    """Return the axes whose bits are set."""
    return [axis for axis in range(ndim) if subset >> axis & 1]


def cell_codes(mask: Array) -> Array:
    """Return, for each location in the mask, one bit for each set of axes that spans a cell."""
    cells = [mask]
    for axis in range(mask.ndim):
        here = (slice(None),) * axis + (slice(None, -1),)
        ahead = (slice(None),) * axis + (slice(1, None),)
        for cell in list(cells):
            longer = np.zeros_like(cell)
            longer[here] = cell[here] & cell[ahead]
            cells.append(longer)
    codes = np.zeros(np.count_nonzero(mask), dtype=np.uint8)
    for subset, cell in enumerate(cells):
        codes |= cell[mask].astype(np.uint8) << subset
    return codes


def curvatures(codes: Array, measures: Array) -> Array:
    """Return each corner's share of L_0 ... L_N.

    A cell spanned by the axes S adds ``(-1)**(|S| - |T|) * measures[T]`` to ``L_|T|`` for each
    subset T of S. `measures` is ``(2**N, ..., corners)``, and holds the root determinants of the
    second spectral moments along each set of axes.
    """
    ndim = len(measures).bit_length() - 1
    shares = np.zeros((ndim + 1, *np.broadcast_shapes(measures.shape[1:], codes.shape)))
    for inner, measure in enumerate(measures):
        count = sum(
            (-1) ** (outer.bit_count() - inner.bit_count()) * (codes.astype(int) >> outer & 1)
            for outer in range(len(measures))
            if outer & inner == inner
        )
        shares[inner.bit_count()] += count * measure
    return shares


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


def neighbours(mask: Array, locations: Array) -> tuple[Array, Array]:
    """Return the coordinates of each location and of one neighbour along each axis.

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
            there[axis] = np.clip(here[axis] + step, 0, side - 1)
            steps[mask[tuple(there)] & (there[axis] != here[axis]), axis] = step
        coordinates[axis, :, axis + 1] += steps[:, axis]
    return coordinates, steps
