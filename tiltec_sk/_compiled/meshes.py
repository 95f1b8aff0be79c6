"""Passes along the edges of a mesh. Rows of `neighbours` are filled up with -1."""

import numpy as np

from tiltec_sk._compiled.compiling import kernel
from tiltec_sk._compiled.lanes import (
    folded,
    full_line,
    full_singles,
    load_line,
    load_singles,
    store,
)
from tiltec_sk._compiled.layout import LINE
from tiltec_sk._utils.arrays import Array


@kernel
def diffuse(values: Array, neighbours: Array, averaged: Array) -> None:
    """Average each vertex's vector of images with the mean of its neighbours' vectors."""
    for vertex in range(len(values)):
        around = full_singles(0)
        count = 0
        for other in neighbours[vertex]:
            if other < 0:
                break
            around += load_singles(values, (other, 0))
            count += 1
        own = load_singles(values, (vertex, 0))
        store(averaged, (vertex, 0), (own + around * (1 / max(count, 1))) * 0.5)


@kernel
def measure_edges(rows: Array, own: Array, neighbours: Array, lengths: Array) -> None:
    """Give `lengths` the distance from some vertices' `own` padded rows to their neighbours'."""
    for vertex in range(len(own)):
        for direction in range(neighbours.shape[1]):
            other = neighbours[vertex, direction]
            squares = full_line(0)
            if other >= 0:
                for at in range(0, rows.shape[1], LINE):
                    difference = load_line(rows, (own[vertex], at)) - load_line(rows, (other, at))
                    squares += difference * difference
            lengths[vertex, direction] = np.sqrt(folded(squares))
