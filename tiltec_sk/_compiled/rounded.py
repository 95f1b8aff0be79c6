"""A matrix product in 16-bit integers."""

import numpy as np

from tiltec_sk._compiled.compiling import kernel
from tiltec_sk._compiled.lanes import (
    add_pair_products,
    as_singles,
    folded,
    full_line,
    full_wholes,
    load_line,
    load_singles,
    store,
)
from tiltec_sk._compiled.layout import LINE, SINGLES, SQUAD
from tiltec_sk._utils.arrays import Array

# Of a rounded row. No entry then overflows 16 bits and, by Cauchy and Schwarz, no sum of products
# overflows 32.
_LENGTH = 32_000
_SHORTEST = 1e-15  # a shorter row is as good as zero
_HELD_PAIRS = 2**16  # of the first matrix, in the cache while the second passes by


@kernel
def round_rows(rows: Array, rounded: Array, units: Array) -> None:
    """Give `rounded` as much of each row as it has room for, in that row's entry of `units`."""
    for row in range(len(rows)):
        squares = full_line(0)
        for at in range(0, rounded.shape[1], LINE):
            values = load_line(rows, (row, at))
            squares += values * values
        units[row] = max(np.sqrt(folded(squares)), _SHORTEST) / _LENGTH
        scale = np.float32(1) / units[row]
        for at in range(np.uint64(rounded.shape[1])):
            rounded[row, at] = np.int32(np.rint(rows[row, at] * scale))


@kernel
def multiply_rounded(
    rows: Array, row_units: Array, panels: Array, column_units: Array, products: Array
) -> None:
    """Multiply two rounded matrices, whose integers are held in pairs along the common axis.

    The first has whole squads of `rows`. Each of the second's `panels` holds a vector of columns.
    """
    n_pairs = rows.shape[1]
    n_held = SQUAD * max(_HELD_PAIRS // (SQUAD * n_pairs), 1)
    for first in range(0, len(rows), n_held):
        for panel in range(len(panels)):
            column = panel * SINGLES
            for row in range(first, min(first + n_held, len(rows)), SQUAD):
                squad = rows[row : row + SQUAD]
                a = b = c = d = full_wholes(0)
                for k in range(np.uint64(n_pairs)):
                    a = add_pair_products(a, panels, (panel, k, 0), squad[0, k])
                    b = add_pair_products(b, panels, (panel, k, 0), squad[1, k])
                    c = add_pair_products(c, panels, (panel, k, 0), squad[2, k])
                    d = add_pair_products(d, panels, (panel, k, 0), squad[3, k])
                units = load_singles(column_units, (column,))
                store(products, (row, column), as_singles(a) * units * row_units[row])
                store(products, (row + 1, column), as_singles(b) * units * row_units[row + 1])
                store(products, (row + 2, column), as_singles(c) * units * row_units[row + 2])
                store(products, (row + 3, column), as_singles(d) * units * row_units[row + 3])
