"""Passes along the edges of a mesh. Rows of `neighbours` are filled up with -1."""

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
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


@helper
def _direction(neighbours: Array, start: int, end: int) -> int:
    """Count the neighbours of `start` that come before `end`."""
    count = 0
    for column in range(neighbours.shape[1]):
        other = neighbours[start, column]
        count += (other >= 0) & (other < end)
    return count


@kernel
def find_directions(neighbours: Array, starts: Array, ends: Array, columns: Array) -> None:
    """Give `columns` that of `neighbours` which leads along each of some edges."""
    for edge in range(len(starts)):
        columns[edge] = _direction(neighbours, starts[edge], ends[edge])


@kernel
def list_wedges(faces: Array, neighbours: Array, counts: Array, wedges: Array) -> None:
    """Give each corner of each face the directions to the other two. `counts` holds zeros."""
    for face in faces:
        for own, first, second in ((0, 1, 2), (1, 0, 2), (2, 0, 1)):
            vertex = face[own]
            wedges[vertex, counts[vertex], 0] = _direction(neighbours, vertex, face[first])
            wedges[vertex, counts[vertex], 1] = _direction(neighbours, vertex, face[second])
            counts[vertex] += 1


@helper
def _step(values: Array, neighbours: Array, start: int, stop: int, averaged: Array) -> None:
    """Average some vertices' vectors of images, each with the mean of its neighbours' vectors."""
    for vertex in range(max(start, 0), min(stop, len(values))):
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
def diffuse(copies: Array, neighbours: Array, n_steps: int, lag: int) -> None:
    """Take some steps from the first of two `copies` of the values, into each copy in turn.

    No neighbour's number is more than `lag` from a vertex's own. So each step can follow that far
    behind the one before it, while the values are still in the cache.
    """
    for front in range(0, len(neighbours) + n_steps * lag, lag):
        for step in range(n_steps):
            start = front - step * lag
            _step(copies[step % 2], neighbours, start, start + lag, copies[1 - step % 2])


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
