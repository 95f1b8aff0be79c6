"""Axes, titles and colour bars."""

import textwrap
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.ticker import MaxNLocator

WARM, COLD, GREY = "#d1341f", "#1f63b5", "#666666"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for text that users wrote
CURVE_SIZE, PLANE_SIZE, ROW_SIZE = (6.4, 3.8), (5.6, 5.0), (9.6, 3.1)
_CHARACTERS_PER_INCH = 13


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


def set_title(ax: Axes, *lines: str) -> None:
    """Set a title that wraps, and in which a dollar sign is a dollar sign."""
    width = max(int(ax.bbox.width / ax.figure.dpi * _CHARACTERS_PER_INCH), 20)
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
