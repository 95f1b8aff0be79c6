"""Connected clusters and their table."""

import numpy as np
import pandas as pd
from scipy import ndimage

from tiltec_sk._input.grid import Grid
from tiltec_sk._types import Array


def connect(mask: Array, selected: Array) -> tuple[Array, Array]:
    """Return the selected positions in a mask, and their clusters from zero, joined by faces."""
    members = np.flatnonzero(selected)
    if not members.size:
        return members, members
    image = np.zeros_like(mask)
    image[mask] = selected
    return members, ndimage.label(image)[0][image] - 1


def describe(
    grid: Grid, locations: Array, clusters: Array, sign: int, values: dict[str, Array]
) -> pd.DataFrame:
    """Return one row a cluster, in the order of their numbers.

    `values` holds ``peak_stat``, ``peak_score`` and ``peak_p`` for each of the `locations`.
    """
    sizes = np.bincount(clusters)
    indices = np.array(np.unravel_index(locations, grid.shape))
    centroids = np.array([np.bincount(clusters, axis) / sizes for axis in indices])
    # On a plateau the peak is the point of it that is nearest to the centroid.
    distances = (((indices - centroids[:, clusters]) * grid.spacing[:, None]) ** 2).sum(axis=0)
    heights = [-np.round(sign * values[name], 9) for name in ("peak_stat", "peak_score")]
    order = np.lexsort((distances, *heights, values["peak_p"], clusters))
    peaks = order[np.cumsum(sizes) - sizes]

    table = {"sign": np.full(len(sizes), sign, dtype=np.int64), "size": sizes.astype(np.int64)}
    table |= {name: column[peaks] for name, column in values.items()}
    table |= {f"peak_{k}": axis[peaks].astype(np.int64) for k, axis in enumerate(indices)}
    table |= {f"centroid_{k}": axis.astype(float) for k, axis in enumerate(centroids)}
    if grid.affine is not None:
        matrix, offset = grid.affine[:3, :3], grid.affine[:3, 3:]
        table |= dict(zip("xyz", matrix @ indices[:, peaks] + offset, strict=True))
        names = ("centroid_x", "centroid_y", "centroid_z")
        table |= dict(zip(names, matrix @ centroids + offset, strict=True))
        table["volume_mm3"] = sizes * abs(np.dot(np.cross(matrix[0], matrix[1]), matrix[2]))
    return pd.DataFrame(table)


def rank(table: pd.DataFrame, by: str) -> pd.DataFrame:
    """Sort by a p-value, then by peak and size, and number the clusters from one."""
    heights = -table["sign"] * table["peak_score"]
    table = table.iloc[np.lexsort((-table["size"], heights, table[by]))]
    table.insert(0, "cluster", np.arange(1, len(table) + 1, dtype=np.int64))
    return table
