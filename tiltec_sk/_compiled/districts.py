"""Gather locations whose statistics rise and fall together into districts."""

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.lanes import (
    absolute,
    add_to,
    folded,
    full_line,
    greatest,
    load_line,
    maximum,
    store,
)
from tiltec_sk._compiled.layout import LINE
from tiltec_sk._utils.arrays import Array

_FREE = -1


@helper
def _dot(first: Array, row: int, second: Array, other_row: int) -> float:
    sums = full_line(0)
    for at in range(0, first.shape[1], LINE):
        sums += load_line(first, (row, at)) * load_line(second, (other_row, at))
    return folded(sums)


@helper
def _add_row(source: Array, row: int, target: Array, target_row: int, weight: float) -> None:
    for at in range(0, source.shape[1], LINE):
        add_to(target, (target_row, at), load_line(source, (row, at)) * weight)


@kernel
def grow_districts(
    maps: Array, neighbours: Array, least_cosine: float, most: int, allowed: int, summed: Array,
    districts: Array, members: Array,
) -> bool:  # fmt: skip
    """Give each location the number of its district. Give up if it takes more than are `allowed`.

    A district grows outwards from a location that has none yet, to `most` locations. It takes a
    neighbour whose row of `maps` has at least some cosine with the sum of its own rows so far.
    `summed` is room for one row, and `members` for all locations. Rows of `neighbours` are
    filled up with -1.
    """
    for location in range(len(maps)):
        districts[location] = _FREE
    n_districts = 0
    n_placed = 0
    for seed in range(len(maps)):
        if districts[seed] != _FREE:
            continue
        if n_districts == allowed:
            return False
        first = n_placed
        for at in range(0, maps.shape[1], LINE):
            store(summed, (0, at), load_line(maps, (seed, at)))
        summed_squares = _dot(summed, 0, summed, 0)
        districts[seed] = n_districts
        members[n_placed] = seed
        n_placed += 1
        visited = first
        while visited < n_placed and n_placed - first < most:
            for other in neighbours[members[visited]]:
                if other < 0 or districts[other] != _FREE:
                    continue
                product = _dot(maps, other, summed, 0)
                squares = _dot(maps, other, maps, other)
                if product >= least_cosine * np.sqrt(squares * summed_squares):
                    _add_row(maps, other, summed, 0, 1.0)
                    summed_squares += 2 * product + squares
                    districts[other] = n_districts
                    members[n_placed] = other
                    n_placed += 1
            visited += 1
        n_districts += 1
    return True


@kernel
def move_borders(
    maps: Array, neighbours: Array, directions: Array, districts: Array, moved: Array
) -> None:
    """Move each location to the district, its own or a neighbour's, that is most like it.

    `directions` are the districts' mean rows of `maps`, scaled to length one.
    """
    for location in range(len(maps)):
        own = districts[location]
        moved[location] = own
        best = _dot(maps, location, directions, own)
        for other in neighbours[location]:
            if other >= 0 and districts[other] != own and districts[other] != moved[location]:
                product = _dot(maps, location, directions, districts[other])
                if product > best:
                    best = product
                    moved[location] = districts[other]


@kernel
def average_districts(rows: Array, members: Array, starts: Array, means: Array) -> None:
    """Add each district's mean row to `means`, which hold zeros."""
    for district in range(len(means)):
        own = members[starts[district] : starts[district + 1]]
        for location in own:
            _add_row(rows, location, means, district, 1 / len(own))


@kernel
def measure_strays(rows: Array, districts: Array, means: Array, farthest: Array) -> None:
    """Give `farthest` the most by which any value of each row differs from its district's mean."""
    for location in range(len(rows)):
        most = full_line(0)
        for at in range(0, rows.shape[1], LINE):
            mean = load_line(means, (districts[location], at))
            most = maximum(absolute(load_line(rows, (location, at)) - mean), most)
        farthest[location] = greatest(most)


@kernel
def multiply_own(rows: Array, districts: Array, means: Array, products: Array) -> None:
    """Give `products` that of each row with its district's row of `means`."""
    for location in range(len(rows)):
        products[location] = _dot(rows, location, means, districts[location])
