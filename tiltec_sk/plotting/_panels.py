"""One panel for each part or width of a map."""

import math
from typing import Any

from matplotlib.axes import Axes

from .._results.wording import is_bubbles
from .._spaces import leaves
from .._spaces.maps import Key, n_axes
from ._canvas import CURVE_SIZE, PLAIN, PLANE_SIZE, ROW_SIZE

_MOST_COLUMNS = 3  # of planes; profiles and rows of slices go one below another
_PANEL_INCHES = {1: (6.4, 1.9), 2: (3.0, 3.1), 3: (9.6, 2.7)}  # by the number of axes
_TITLE_INCHES = 0.7
# The share of its cell that is left free below a panel and above it, for labels and a heading.
_GAPS = {1: (0.2, 0.16), 2: (0.02, 0.11), 3: (0.07, 0.12)}
_SIDE_GAP = 0.02


def figure_size(mask: Any, extra: int = 0) -> tuple[float, float]:
    """Return the size in inches that suits a map, and some `extra` panels."""
    kind, rows, columns = _grid(mask, extra)
    if not isinstance(mask, dict):
        return (CURVE_SIZE, PLANE_SIZE, ROW_SIZE)[kind - 1]
    width, height = _PANEL_INCHES[kind]
    return max(columns * width, PLANE_SIZE[0]), rows * height + _TITLE_INCHES


def open_panels(
    ax: Axes, mask: Any, settings: dict[str, Any], extra: tuple[str, ...] = ()
) -> dict[Any, Axes]:
    """Return the axes of each single map by its key, then of each `extra` panel by its heading."""
    if not isinstance(mask, dict):
        return {(): ax}
    ax.set_axis_off()
    (kind, rows, columns), panels = _grid(mask, len(extra)), {}
    headings: dict[Any, str] = {key: heading(key, settings) for key in leaves(mask)}
    below, above = _GAPS[kind]
    for place, (key, title) in enumerate((headings | {text: text for text in extra}).items()):
        row, column = divmod(place, columns)
        corner = (column + _SIDE_GAP) / columns, (rows - row - 1 + below) / rows
        sides = (1 - 2 * _SIDE_GAP) / columns, (1 - below - above) / rows
        panels[key] = ax.inset_axes((*corner, *sides))
        panels[key].set_title(title, fontsize=9, pad=3, **PLAIN)
    return panels


def tidy_panels(panels: dict[Any, Axes]) -> None:
    """Take the labels that would repeat off the panels."""
    for place, (key, panel) in enumerate(panels.items(), 1):
        if key != () and panel.images:
            panel.set(xticks=[], yticks=[], xlabel="", ylabel="")
        elif key != ():
            panel.set_ylabel(panel.get_ylabel().partition(" (")[0], fontsize=8)
            panel.set_xlabel(panel.get_xlabel() * (place == len(panels)))


def _grid(mask: Any, extra: int) -> tuple[int, int, int]:
    """Return the number of axes that decides the layout, and its rows and columns."""
    ndims = [n_axes(leaf) for leaf in leaves(mask).values()]
    kind, count = max(ndims) if len(set(ndims)) == 1 else 3, len(ndims) + extra
    rows = math.ceil(count / _MOST_COLUMNS) if kind == 2 else count
    return kind, rows, math.ceil(count / rows)


def heading(key: Key, settings: dict[str, Any]) -> str:
    """Name a part, a width or both."""
    words, widths = [], list(key)
    if settings.get("parts"):
        name = widths.pop(0)
        kind = "Band" if is_bubbles(settings) else "Part"
        words.append(name if isinstance(name, str) else f"{kind} {name}")
    return ", ".join(words + [f"FWHM {width:.4g}" for width in widths])
