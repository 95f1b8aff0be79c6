"""The table of clusters."""

import numpy as np
import pandas as pd

from tiltec_sk._spaces import Space
from tiltec_sk._types import Array

_PLATEAU_DIGITS = 9  # heights that agree this far differ by rounding alone
_MOST_LEADING = 10
# A speck is smaller than this share of its part's largest cluster, and than this many locations.
_SPECK_SHARE, _LARGEST_SPECK = 0.01, 100


def strengths(p: Array, score: Array, statistic: Array) -> list[Array]:
    """Return the keys by which `numpy.lexsort` puts the strongest locations of a tail first."""
    return [-np.round(statistic, _PLATEAU_DIGITS), -np.round(score, _PLATEAU_DIGITS), p]


def tabulate(
    space: Space, members: Array, clusters: Array, sign: int, values: dict[str, Array]
) -> pd.DataFrame:
    """Return one row a cluster, in the order of their numbers.

    `values` holds ``peak_stat``, ``peak_score`` and ``peak_p`` for each position of the space,
    and any further columns.
    """
    sizes, values = np.bincount(clusters), {name: v[members] for name, v in values.items()}
    p = values["peak_q" if "peak_q" in values else "peak_p"]
    heights = strengths(p, sign * values["peak_score"], sign * values["peak_stat"])
    # On a plateau the peak is the point of it that is nearest to the centroid.
    order = np.lexsort((space.off_centre(members, clusters), *heights, clusters))
    peaks = order[np.cumsum(sizes) - sizes]
    table = {"sign": np.full(len(sizes), sign, dtype=np.int64), "size": sizes.astype(np.int64)}
    table |= {name: column[peaks] for name, column in values.items()}
    return pd.DataFrame(table | space.describe(members, clusters, peaks))


def leading_clusters(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the largest clusters that are no specks, and of the strongest."""
    parts = table.get("part", np.zeros(len(table)))
    shares = table["size"] / table["size"].groupby(parts).transform("max")
    solid = table[(shares >= _SPECK_SHARE) | (table["size"] >= _LARGEST_SPECK)]
    largest = solid.loc[shares[solid.index].sort_values(ascending=False, kind="stable").index]
    return table.loc[largest.index[:_MOST_LEADING].append(table.index[:1]).unique()]


def rank(table: pd.DataFrame, by: str) -> pd.DataFrame:
    """Sort by a p-value, then by peak and size, and number the clusters from one."""
    heights = -table["sign"] * table["peak_score"]
    table = table.iloc[np.lexsort((-table["size"], heights, table[by]))]
    table.insert(0, "cluster", np.arange(1, len(table) + 1, dtype=np.int64))
    return table
