"""Replace many values by a few weighted nodes with the same moments.

A Gauss-Lobatto rule of M nodes keeps the first 2M - 3 moments, and with them as many cumulants of
the statistic under relabelling. It is exact for data with at most M distinct values. Its end
nodes are the least and the greatest value, each with at least its true count. That matters when
one label is far out and so picks single values: bins or a plain Gauss rule pull the ends in, and
understate such a tail hundreds of times over, where this rule errs on the safe side.
"""

from tiltec_sk import _kernels
from tiltec_sk._kernels.layout import WIDTH, empty
from tiltec_sk._types import Array


def lobatto_rule(tiles: Array, n_nodes: int, bounds: Array) -> Array:
    """Return nodes and counts, ``(2, strata, n_nodes, columns)``, for each column of some tiles.

    `bounds` holds the range of each stratum's rows. Counts sum to its length, and nodes that are
    not needed have count zero.
    """
    rule = empty(2, len(bounds), n_nodes, len(tiles) * WIDTH)
    _kernels.lobatto_rule(tiles, bounds, empty(n_nodes - 1, n_nodes - 2, WIDTH), *rule)
    return rule
