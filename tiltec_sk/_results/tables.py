"""The tables of clusters and of peaks."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._results.layout import decisive, space_of
from tiltec_sk._results.outcomes import by_outcome, split_outcomes
from tiltec_sk._results.settings import Settings
from tiltec_sk._spaces.base import Space
from tiltec_sk._utils.arrays import Array

_PLATEAU_DIGITS = 9  # heights that agree this far differ by rounding alone
PEAK_DISTANCE = 8  # mm or pixels, between the peaks that are listed by default
PEAKS_A_CLUSTER = 5
_MOST_LEADING = 10
# A speck is smaller than this share of its part's largest cluster, and than this many locations.
_SPECK_SHARE = 0.01
_LARGEST_SPECK = 100
_OF_A_CLUSTER = ("centroid_", "volume_", "area_")  # columns that say nothing of one location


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
    sizes = np.bincount(clusters)
    values = {name: v[members] for name, v in values.items()}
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
    parts = table.get("part", table.get("outcome", np.zeros(len(table))))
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


def find_peaks(result: Any, min_distance: float, n_per_cluster: int) -> pd.DataFrame:
    """Return each cluster's highest local maxima that lie far enough apart."""
    if not (isinstance(min_distance, Real) and 0 <= float(min_distance) < np.inf):
        raise ValueError(
            f"min_distance must be zero or more, in mm or pixels; got {min_distance!r}."
        )
    if not (isinstance(n_per_cluster, Integral) and int(n_per_cluster) > 0):
        raise ValueError(f"n_per_cluster must be a positive integer, got {n_per_cluster!r}.")
    space = space_of(result, result.label_map)
    labels = space.gather(result.label_map)
    keys = strength_keys(result, space.gather)
    peaks = locate_peaks(space, labels, keys, min_distance, n_per_cluster)
    return describe_locations(result, space, peaks)


def locate_peaks(
    space: Space,
    labels: Array,
    keys: list[Array],
    min_distance: float = PEAK_DISTANCE,
    n_per_cluster: int = PEAKS_A_CLUSTER,
) -> Array:
    """Return their positions in a space of significant ones, given `labels` and `strengths`."""
    everywhere = np.arange(len(space))
    clusters = np.unique(labels, return_inverse=True)[1]
    keys = [*keys, clusters]
    order = np.lexsort((space.off_centre(everywhere, clusters), *keys))
    left = _summits(space, order, np.array(keys), labels)
    chosen = [everywhere[:0]]
    points = space.coordinates(left)
    while len(left) and len(chosen) <= n_per_cluster:
        _, best, own = np.unique(labels[left], return_index=True, return_inverse=True)
        chosen.append(left[best])
        far = np.linalg.norm(points - points[best][own], axis=1) >= min_distance
        far[best] = False
        left = left[far]
        points = points[far]
    peaks = np.concatenate(chosen)
    return peaks[np.argsort(labels[peaks], kind="stable")]


def find_strongest(result: Any) -> pd.Series:
    """Return the row of the most extreme location in the direction tested."""
    if len(peaks := find_peaks(result, 0, 1)) and not Settings.of(result).cluster_forming_p:
        return _first_row(peaks)
    space = space_of(result)
    candidates = np.arange(len(space))
    for key in reversed(strength_keys(result, space.gather)):
        candidates = candidates[key[candidates] == key[candidates].min()]
    middle = space.off_centre(candidates, space.connect(candidates)).argmin()
    return _first_row(describe_locations(result, space, candidates[[middle]]))


def list_regions(result: Any) -> pd.DataFrame:
    """Return a row for each location that was tested, such as a region, the strongest first."""
    table = by_outcome(split_outcomes(result), _own_regions)
    return strongest_first(table).reset_index(drop=True) if "outcome" in table else table


def strongest_first(rows: pd.DataFrame) -> pd.DataFrame:
    """Sort the locations of several outcomes, each of which is extreme in its own direction."""
    return rows.iloc[np.lexsort((-rows["score"].abs(), rows["q" if "q" in rows else "p"]))]


def _own_regions(result: Any) -> pd.DataFrame:
    space = space_of(result)
    table = describe_locations(result, space, np.lexsort(strength_keys(result, space.gather)))
    return table.drop(columns="cluster")


def _first_row(table: pd.DataFrame) -> pd.Series:
    return table.astype(object).iloc[0].rename(None)


def strength_keys(result: Any, gather: Callable[[Any], Array]) -> list[Array]:
    """Return `strengths` where `gather` reads a map, in the tail tested or in its own."""
    settings = Settings.of(result)
    score = gather(result.score_map)
    sign = np.where(score < 0, -1, 1) if len(settings.signs) > 1 else settings.signs[0]
    p = gather(result.q_map if settings.is_fdr else result.p_map)
    return strengths(p, sign * score, sign * gather(result.stat_map))


def describe_locations(result: Any, space: Space, positions: Array) -> pd.DataFrame:
    """Return a row for each position: its cluster or zero, its values and its coordinates."""
    maps = {"cluster": result.label_map, "score": result.score_map, "p": result.p_map}
    maps[decisive(result).column] = decisive(result).map
    if Settings.of(result).is_fdr:
        maps["q"] = result.q_map
    table = {name: space.gather(image)[positions] for name, image in maps.items()}
    rows = np.arange(len(positions))
    where = space.describe(positions, rows, rows).items()
    table |= {name: column for name, column in where if not name.startswith(_OF_A_CLUSTER)}
    return pd.DataFrame(table).astype({"cluster": np.int64})


def _summits(space: Space, order: Array, keys: Array, labels: Array) -> Array:
    """Return, in `order`, the first position of each plateau that has no higher neighbour."""
    depths = np.zeros(len(order), dtype=int)
    neighbours = space.adjacency()
    depths[order[1:]] = np.cumsum((keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))
    beside = (neighbours >= 0) & (labels[neighbours] == labels[:, None])
    overlooked = (beside & (depths[neighbours] < depths[:, None])).any(axis=1)
    plateaus = space.connect(np.arange(len(order)), depths)
    candidates = order[np.bincount(plateaus, overlooked)[plateaus[order]] == 0]
    return candidates[np.sort(np.unique(plateaus[candidates], return_index=True)[1])]
