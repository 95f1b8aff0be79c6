"""Maps of named features: a row for each region, or a cell for each connection."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tiltec_sk._spaces.features import ConnectionGrid, FeatureGrid
from tiltec_sk._utils.arrays import Array
from tiltec_sk.plotting._canvas import COLD, GREY, PLAIN, WARM, Scale, open_frame

_NAME_POINTS = 7
_INCHES_PER_NAME = 0.14  # the least height of a row that keeps names of that size apart
_LONGEST_NAME = 40  # characters; a longer name would squeeze the picture
_NOT_TESTED = "#d9d9d9"


def draw_regions(
    ax: Axes,
    values: Array,
    grid: FeatureGrid,
    label: str,
    outlined: Array | None,
    order: Array,
    origin: float = 0,
) -> dict[str, Any]:
    """Draw as many finite values as there is room for, those that are highest in `order`.

    Those that are `outlined` get a colour. Bars start at the `origin`. Return the legend's entries.
    """
    outlined = np.zeros(len(values), bool) if outlined is None else outlined > 0
    finite = grid.columns[np.isfinite(values[grid.columns])]  # by name, which settles ties
    shown = finite[np.lexsort((-order[finite], ~outlined[finite]))][: _room(ax)]
    shown = shown[np.argsort(-values[shown], kind="stable")]
    rows = np.arange(len(shown))
    entries = {}
    lengths = values[shown] - origin
    ax.barh(rows, lengths, left=origin, height=0.7, color="#b5b5b5")
    for side, colour, sign in (("positive", WARM, 1), ("negative", COLD, -1)):
        own = outlined[shown] & (sign * lengths > 0)
        if own.any():
            bars = ax.barh(rows[own], lengths[own], left=origin, height=0.7, color=colour)
            entries[f"Significant, {side}"] = bars
    ax.axvline(origin, color=GREY, linewidth=0.5)
    ax.set_yticks(rows, _shortened(grid.names, shown), fontsize=_NAME_POINTS, **PLAIN)
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    ax.set_xlabel(label, fontsize=9, **PLAIN)
    if len(shown) < len(finite):
        ax.set_ylabel(f"The leading {len(shown)} of {len(finite):,} regions", fontsize=8)
    open_frame(ax)
    return entries


def draw_connections(
    ax: Axes, values: Array, grid: ConnectionGrid, scale: Scale, outlined: Array | None
) -> None:
    """Draw the matrix, with a dot on what is `outlined`; of many regions, the leading ones."""
    matrix = _as_matrix(values, grid)
    marked = _as_matrix(np.zeros(len(values)) if outlined is None else outlined, grid) > 0
    strengths = np.nan_to_num(np.abs(matrix))
    strengths += marked * strengths.max()  # what was found comes before all else
    strongest = np.maximum(strengths.max(axis=0), strengths.max(axis=1))
    shown = np.sort(np.argsort(-strongest, kind="stable")[: _room(ax)])
    among = np.ix_(shown, shown)

    ax.set_facecolor(_NOT_TESTED)
    ax.imshow(matrix[among], origin="upper", interpolation="nearest", **scale.colours)
    rows, columns = np.nonzero(marked[among])
    ax.scatter(columns, rows, s=14, color="black", edgecolors="white", linewidths=0.6)
    names = _shortened(grid.names, shown)
    ax.set_xticks(range(len(shown)), names, fontsize=_NAME_POINTS, rotation=90, **PLAIN)
    ax.set_yticks(range(len(shown)), names, fontsize=_NAME_POINTS, **PLAIN)
    ax.grid(False)
    notes = ["From row to column"] if grid.directed else []
    if len(shown) < len(matrix):
        notes.append(f"The leading {len(shown)} of {len(matrix):,} regions")
    ax.set_xlabel(". ".join(notes), fontsize=8)


def _as_matrix(values: Array, grid: ConnectionGrid) -> Array:
    matrix = np.full((len(grid.names),) * 2, np.nan)
    rows, columns = grid.pairs.T
    matrix[rows, columns] = values
    if not grid.directed:
        matrix[columns, rows] = values
    return matrix


def _room(ax: Axes) -> int:
    """Return how many names fit beside the axes."""
    return max(int(ax.bbox.height / ax.figure.dpi / _INCHES_PER_NAME), 2)


def _shortened(names: tuple[str, ...], shown: Array) -> list[str]:
    """Cut long names in the middle, since either end may hold the hemisphere."""
    half = _LONGEST_NAME // 2
    each = (names[number] for number in shown)
    return [n if len(n) <= _LONGEST_NAME else f"{n[:half]}…{n[1 - half :]}" for n in each]
