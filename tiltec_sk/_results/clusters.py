"""The table of clusters."""

import numpy as np
import pandas as pd

from tiltec_sk._spaces import Space
from tiltec_sk._types import Array

_PLATEAU_DIGITS = 9  # heights that agree this far differ by rounding alone


def tabulate(
    space: Space, members: Array, clusters: Array, sign: int, values: dict[str, Array]
) -> pd.DataFrame:
    """Return one row a cluster, in the order of their numbers.

    `values` holds ``peak_stat``, ``peak_score`` and ``peak_p`` for each position of the space,
    and any further columns.
    """
    sizes, values = np.bincount(clusters), {name: v[members] for name, v in values.items()}
    # On a plateau the peak is the point of it that is nearest to the centroid.
    heights = [-np.round(sign * values[k], _PLATEAU_DIGITS) for k in ("peak_stat", "peak_score")]
    p = values["peak_q" if "peak_q" in values else "peak_p"]
    order = np.lexsort((space.off_centre(members, clusters), *heights, p, clusters))
    peaks = order[np.cumsum(sizes) - sizes]
    table = {"sign": np.full(len(sizes), sign, dtype=np.int64), "size": sizes.astype(np.int64)}
    table |= {name: column[peaks] for name, column in values.items()}
    return pd.DataFrame(table | space.describe(members, clusters, peaks))


def rank(table: pd.DataFrame, by: str) -> pd.DataFrame:
    """Sort by a p-value, then by peak and size, and number the clusters from one."""
    heights = -table["sign"] * table["peak_score"]
    table = table.iloc[np.lexsort((-table["size"], heights, table[by]))]
    table.insert(0, "cluster", np.arange(1, len(table) + 1, dtype=np.int64))
    return table
