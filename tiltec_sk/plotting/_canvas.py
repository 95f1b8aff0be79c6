"""Axes, titles, colour bars, and one panel for each part or width."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.ticker import MaxNLocator

from tiltec_sk._results.layout import grids_of
from tiltec_sk._results.settings import Settings
from tiltec_sk._spaces.maps import Key, leaves

WARM = "#d1341f"
COLD = "#1f63b5"
GREY = "#666666"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for text that users wrote
CURVE_SIZE = (6.4, 3.8)
PLANE_SIZE = (5.6, 5.0)
ROW_SIZE = (9.6, 3.1)
_CHARACTERS_PER_INCH = 13
_MOST_COLUMNS = 3  # of planes; profiles and rows of slices go one below another
# A layout goes by the number of axes. Features have their own, which leave room for names.
_REGIONS = 4
_CONNECTIONS = 5
_PANEL_INCHES = {
    1: (6.4, 1.9),
    2: (3.0, 3.1),
    3: (9.6, 2.7),
    _REGIONS: (6.4, 3.2),
    _CONNECTIONS: (6.4, 5.6),
}
_LONE_INCHES = {
    1: CURVE_SIZE,
    2: PLANE_SIZE,
    3: ROW_SIZE,
    _REGIONS: (6.4, 5.0),
    _CONNECTIONS: (7.0, 6.6),
}
_TITLE_INCHES = 0.7
_NAME_INCHES = 1.2  # what the names of regions will take from the axes, once they are laid out
# The share of its cell that is left free below a panel and above it, for labels and a heading.
_GAPS = {
    1: (0.2, 0.16),
    2: (0.02, 0.11),
    3: (0.07, 0.12),
    _REGIONS: (0.14, 0.08),
    _CONNECTIONS: (0.28, 0.05),
}
_SIDE_GAP = 0.02


@dataclass(frozen=True)
class Scale:
    """How values become colours, and what the colour bar is called."""

    cmap: Colormap
    low: float
    high: float
    label: str
    counts: bool = False
    capped: bool = False

    @property
    def colours(self) -> dict[str, Any]:
        """The keywords for ``imshow``."""
        return {"cmap": self.cmap, "vmin": self.low, "vmax": self.high}


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return the caller's axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def set_title(ax: Axes, *lines: str, has_names: bool = False) -> None:
    """Set a title that wraps, and in which a dollar sign is a dollar sign."""
    inches = ax.bbox.width / ax.figure.dpi - (_NAME_INCHES if has_names else 0)
    width = max(int(inches * _CHARACTERS_PER_INCH), 20)
    ax.set_title("\n".join(textwrap.fill(line, width) for line in lines), fontsize=10, **PLAIN)


def add_colorbar(ax: Axes, scale: Scale, share: float = 1.0) -> None:
    """Put a labelled bar beside the axes, over a share of their height."""
    width = 0.04 if share == 1 else 0.015
    bar = ax.figure.colorbar(
        ScalarMappable(Normalize(scale.low, scale.high), scale.cmap),
        cax=ax.inset_axes((1 + 0.75 * width, (1 - share) / 2, width, share)),
        ticks=MaxNLocator(6, integer=scale.counts, steps=[1, 2, 5, 10]),
        extend="max" if scale.capped else "neither",
    )
    bar.set_label(textwrap.fill(scale.label, 50 if share == 1 else 26), **PLAIN)


def open_frame(ax: Axes) -> None:
    """Remove the top and right spines."""
    ax.spines[["top", "right"]].set_visible(False)


def figure_size(mask: Any, settings: Settings, extra: int = 0) -> tuple[float, float]:
    """Return the size in inches that suits a map, and some `extra` panels."""
    kind, rows, columns = _grid(mask, settings, extra)
    if () in leaves(mask):
        return _LONE_INCHES[kind]
    width, height = _PANEL_INCHES[kind]
    return max(columns * width, PLANE_SIZE[0]), rows * height + _TITLE_INCHES


def open_panels(
    ax: Axes, mask: Any, settings: Settings, extra: tuple[str, ...] = ()
) -> dict[Any, Axes]:
    """Return the axes of each single map by its key, then of each `extra` panel by its heading."""
    if () in leaves(mask):
        return {(): ax}
    ax.set_axis_off()
    kind, rows, columns = _grid(mask, settings, len(extra))
    panels = {}
    headings: dict[Any, str] = {key: heading(key, settings) for key in leaves(mask)}
    below, above = _GAPS[kind]
    for place, (key, title) in enumerate((headings | {text: text for text in extra}).items()):
        row, column = divmod(place, columns)
        corner = (column + _SIDE_GAP) / columns, (rows - row - 1 + below) / rows
        sides = (1 - 2 * _SIDE_GAP) / columns, (1 - below - above) / rows
        panels[key] = ax.inset_axes((*corner, *sides))
        panels[key].set_title(title, fontsize=9, pad=3, **PLAIN)
    return panels


def tidy_panels(panels: dict[Any, Axes], settings: Settings) -> None:
    """Take the labels that would repeat off the panels. Features keep their names."""
    if settings.features:
        return
    for place, (key, panel) in enumerate(panels.items(), 1):
        if key != () and panel.images:
            panel.set(xticks=[], yticks=[], xlabel="", ylabel="")
        elif key != ():
            panel.set_ylabel(panel.get_ylabel().partition(" (")[0], fontsize=8)
            if place < len(panels):
                panel.set_xlabel("")


def _grid(mask: Any, settings: Settings, extra: int) -> tuple[int, int, int]:
    """Return the kind of layout, and its rows and columns."""
    named = {"features": _REGIONS, "connections": _CONNECTIONS}
    ndims = [named.get(grid.view, grid.n_axes) for grid in grids_of(settings, mask).values()]
    kind = max(ndims) if len(set(ndims)) == 1 else 3
    count = len(ndims) + extra
    rows = math.ceil(count / _MOST_COLUMNS) if kind == 2 else count
    return kind, rows, math.ceil(count / rows)


def heading(key: Key, settings: Settings) -> str:
    """Name an outcome or a part, a width, or both."""
    roles = settings.roles(key)
    words = []
    if "outcome" in roles:
        name = roles["outcome"]
        words.append(name if isinstance(name, str) else f"Outcome {name}")
    if "part" in roles:
        name = roles["part"]
        kind = "Band" if settings.is_bubbles else "Part"
        words.append(name if isinstance(name, str) else f"{kind} {name}")
    if "fwhm" in roles:
        words.append(f"FWHM {roles['fwhm']:.4g}")
    return ", ".join(words)
