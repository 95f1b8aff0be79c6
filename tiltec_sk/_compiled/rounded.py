"""A matrix product in bytes, for processors that have an instruction for it."""

import numpy as np

from tiltec_sk._compiled.byte_lanes import (
    PANEL,
    add_byte_products,
    as_singles,
    full_wholes,
    load_panel,
)
from tiltec_sk._compiled.compiling import kernel
from tiltec_sk._compiled.lanes import (
    absolute,
    folded,
    full_line,
    greatest,
    load_line,
    maximum,
    store,
)
from tiltec_sk._compiled.layout import LIFT, LINE, MOST_BYTE, SQUAD
from tiltec_sk._utils.arrays import Array

_MOST_LENGTH = 32_000  # of a rounded row; by Cauchy and Schwarz, products then fit in 32 bits
_LEAST_UNIT = 1e-18  # a row that needs a smaller one is as good as zero
_HELD_FOURS = 2**16  # of the first matrix, in the cache while the second passes by


@kernel
def round_rows(rows: Array, rounded: Array, units: Array, sums: Array) -> None:
    """Give `rounded` as much of each row as it has room for, and `sums` the sum of that.

    Each row is rounded to whole multiples of its entry of `units`.
    """
    for row in range(len(rows)):
        squares = most = full_line(0)
        for at in range(0, rounded.shape[1], LINE):
            values = load_line(rows, (row, at))
            squares += values * values
            most = maximum(absolute(values), most)
        length = np.sqrt(folded(squares))
        units[row] = max(greatest(most) / MOST_BYTE, length / _MOST_LENGTH, _LEAST_UNIT)
        scale = np.float32(1) / units[row]
        total = np.int32(0)
        for at in range(np.uint64(rounded.shape[1])):
            entry = np.int32(np.rint(rows[row, at] * scale))
            rounded[row, at] = entry
            total = np.int32(total + entry)
        sums[row] = total


@kernel
def multiply_rounded(
    rows: Array, row_units: Array, row_sums: Array, panels: Array, column_units: Array,
    products: Array,
) -> None:  # fmt: skip
    """Multiply two rounded matrices, whose bytes are held in fours along the common axis.

    The first has whole squads of `rows`. Each of the second's `panels` holds a vector of columns,
    plus `LIFT`. Sums may wrap around on the way.
    """
    n_fours = rows.shape[1]
    n_held = SQUAD * max(_HELD_FOURS // (SQUAD * n_fours), 1)
    for first in range(0, len(rows), n_held):
        for panel in range(len(panels)):
            column = panel * PANEL
            for row in range(first, min(first + n_held, len(rows)), SQUAD):
                squad = rows[row : row + SQUAD]
                a = full_wholes(-LIFT * row_sums[row])
                b = full_wholes(-LIFT * row_sums[row + 1])
                c = full_wholes(-LIFT * row_sums[row + 2])
                d = full_wholes(-LIFT * row_sums[row + 3])
                for k in range(np.uint64(0), np.uint64(n_fours), np.uint64(2)):
                    at = (panel, k, 0)
                    after = k + np.uint64(1)
                    a = add_byte_products(a, panels, at, squad[0, k], squad[0, after])
                    b = add_byte_products(b, panels, at, squad[1, k], squad[1, after])
                    c = add_byte_products(c, panels, at, squad[2, k], squad[2, after])
                    d = add_byte_products(d, panels, at, squad[3, k], squad[3, after])
                units = load_panel(column_units, (column,))
                store(products, (row, column), as_singles(a) * units * row_units[row])
                store(products, (row + 1, column), as_singles(b) * units * row_units[row + 1])
                store(products, (row + 2, column), as_singles(c) * units * row_units[row + 2])
                store(products, (row + 3, column), as_singles(d) * units * row_units[row + 3])
