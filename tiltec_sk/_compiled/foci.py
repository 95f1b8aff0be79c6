"""The cells that soft-edged ellipsoids cover, and the images' weighted sums over them."""

import math

from tiltec_sk._compiled.compiling import kernel
from tiltec_sk._compiled.lanes import add_to, load_singles
from tiltec_sk._compiled.layout import SINGLES
from tiltec_sk._utils.arrays import Array


@kernel
def cover_cells(
    index: Array, centres: Array, forms: Array, spans: Array, edge: float, ends: Array,
    cells: Array, weights: Array,
) -> int:  # fmt: skip
    """List each ellipsoid's cells and weights, as the rows of a sparse matrix.

    `index` holds the number of each cell of a grid, or -1. An offset x from a centre lies at the
    distance ``sqrt(x @ form @ x)``. The weight is a half at distance one, and falls from one to
    zero within `edge` on either side. Distance one reaches as far as the `spans` along the axes.

    Returns the number of entries, which may exceed the room for them.
    """
    count = 0
    for e in range(len(centres)):
        x0, y0, z0 = centres[e, 0], centres[e, 1], centres[e, 2]
        outer, depth = (1 + edge) ** 2, forms[e, 2, 2]
        reach_x, reach_y = (1 + edge) * spans[e, 0], (1 + edge) * spans[e, 1]
        last_i = min(math.floor(x0 + reach_x), index.shape[0] - 1)
        last_j = min(math.floor(y0 + reach_y), index.shape[1] - 1)
        for i in range(max(math.ceil(x0 - reach_x), 0), last_i + 1):
            for j in range(max(math.ceil(y0 - reach_y), 0), last_j + 1):
                # Along the last axis the squared distance is a parabola.
                x, y = i - x0, j - y0
                shift = (forms[e, 0, 2] * x + forms[e, 1, 2] * y) / depth
                least = forms[e, 0, 0] * x * x + 2 * forms[e, 0, 1] * x * y
                least += forms[e, 1, 1] * y * y - depth * shift * shift
                if least >= outer:
                    continue
                middle, half = z0 - shift, math.sqrt((outer - least) / depth)
                last_k = min(math.floor(middle + half), index.shape[2] - 1)
                for k in range(max(math.ceil(middle - half), 0), last_k + 1):
                    if index[i, j, k] < 0:
                        continue
                    if count < len(cells):
                        distance = math.sqrt(max(least + depth * (k - middle) ** 2, 0.0))
                        cells[count] = index[i, j, k]
                        weights[count] = min(max((1 + (1 - distance) / edge) / 2, 0.0), 1.0)
                    count += 1
        ends[e + 1] = count
    return count


@kernel
def add_cells(values: Array, ends: Array, cells: Array, weights: Array, sums: Array) -> None:
    """Add the product of a sparse matrix and ``(cells, images)`` values to `sums`."""
    for e in range(len(sums)):
        for k in range(ends[e], ends[e + 1]):
            for i in range(0, values.shape[1], SINGLES):
                add_to(sums, (e, i), weights[k] * load_singles(values, (cells[k], i)))


@kernel
def add_sparse_cells(
    starts: Array, images: Array, values: Array, ends: Array, cells: Array, weights: Array,
    sums: Array,
) -> None:  # fmt: skip
    """Do the same for values that are a sparse matrix too, given by the first three arrays."""
    for e in range(len(sums)):
        for k in range(ends[e], ends[e + 1]):
            weight = weights[k]
            for i in range(starts[cells[k]], starts[cells[k] + 1]):
                sums[e, images[i]] += weight * values[i]
