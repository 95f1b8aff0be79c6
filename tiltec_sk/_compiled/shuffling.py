"""Fisher and Yates' shuffle, from random words."""

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._utils.arrays import Array

_ONE = np.uint64(1)


@helper
def _mask_of(last: np.uint64) -> np.uint64:
    """Return the least run of low bits that can hold a number."""
    mask = np.uint64(0)
    while mask < last:
        mask = mask + mask + _ONE
    return mask


@kernel
def shuffle_rows(rows: Array, start: int, stop: int, words: Array, n_swaps: int) -> np.int64:
    """Go on shuffling some columns of each row, after `n_swaps`. Return the swaps made by then.

    There must be no more `words` than swaps to be made. A word whose low bits point past the last
    unplaced entry swaps that with itself, which spares a branch that could not be predicted.
    """
    swaps_a_row = stop - start - 1
    row = np.uint64(n_swaps // swaps_a_row)
    last = np.uint64(swaps_a_row - n_swaps % swaps_a_row)
    first = np.uint64(start)
    mask = _mask_of(last)
    for word in words:
        pick = np.uint64(word) & mask
        is_taken = np.uint64(pick <= last)
        pick = min(pick, last)
        picked = rows[row, first + pick]
        rows[row, first + pick] = rows[row, first + last]
        rows[row, first + last] = picked
        last -= is_taken
        if last <= mask >> _ONE:
            if last == 0:
                row += _ONE
                last = np.uint64(swaps_a_row)
            mask = _mask_of(last)
    return np.int64(row) * swaps_a_row + swaps_a_row - np.int64(last)
