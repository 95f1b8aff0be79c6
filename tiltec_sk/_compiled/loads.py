"""The images' weighted means over the cells of a site."""

import numpy as np

from tiltec_sk._compiled.chain_layout import LoadRoom, Tiles
from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.lanes import full_singles, load_singles, store
from tiltec_sk._compiled.layout import SINGLES
from tiltec_sk._utils.arrays import Array


@helper
def _sort_by_tile(tiles: Tiles, cells: Array, weights: Array, room: LoadRoom) -> tuple[int, float]:
    """Return the number of tiles in use, and the sum of all weights."""
    n_used = 0
    whole = 0.0
    for k in range(len(cells)):
        cell = np.uint32(cells[k])  # an unsigned index is not checked for its sign
        tile = tiles.of_cells[cell]
        entry = room.ends[tile]
        room.ends[tile] = entry + 1
        room.used[np.uint32(n_used)] = tile
        n_used += entry == room.firsts[tile]
        weight = weights[k] * tiles.amounts[cell]
        room.rows[entry] = tiles.rows[cell]
        room.weights[entry] = weight
        whole += weight
    return n_used, whole


@helper
def measure(tiles: Tiles, cells: Array, weights: Array, room: LoadRoom, loads: Array) -> None:
    """Write the mean of each image over some cells, each of which counts by its amount too."""
    n_used, whole = _sort_by_tile(tiles, cells, weights, room)
    to_mean = 1 / whole if whole > 0 else 0.0
    for i in range(0, len(loads), SINGLES):
        store(loads, (i,), full_singles(0))
    for k in range(n_used):
        tile = room.used[k]
        images = tiles.images[tiles.starts[tile] : tiles.starts[tile + 1]]
        for i in range(0, len(images), SINGLES):
            sums = full_singles(0)
            for entry in range(room.firsts[tile], room.ends[tile]):
                sums += room.weights[entry] * load_singles(tiles.values, (room.rows[entry] + i,))
            store(room.sums, (0,), sums * to_mean)
            for lane in range(np.uint64(min(len(images) - i, SINGLES))):
                loads[images[np.uint64(i) + lane]] += room.sums[lane]
        room.ends[tile] = room.firsts[tile]


@kernel
def measure_covers(
    tiles: Tiles, ends: Array, cells: Array, weights: Array, room: LoadRoom, loads: Array
) -> None:
    """Do so for each row of a sparse matrix."""
    for row in range(len(loads)):
        start = ends[row]
        stop = ends[row + 1]
        measure(tiles, cells[start:stop], weights[start:stop], room, loads[row])
