"""Outlines and numbers on a plane of labels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.transforms import Transform

from tiltec_sk._utils.arrays import Array

_MOST_NUMBERED = 12
_ON_TOP = 10  # of every layer of values
_NEAR_TOP = 0.06  # of the height; a number above such a region would leave the picture
_TAG = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.85, "linewidth": 0}


def outline(
    ax: Axes, labels: Array, colour: str, width: float, pixels: Transform | None = None
) -> None:
    """Trace the very edges of each label's pixels, which a contour would round off.

    `pixels` leads from a column and a row to the display; by default, they are the data's own.
    """
    padded = np.pad(labels, 1)
    segments = []
    for axis, step in ((0, (1, 0)), (1, (0, 1))):
        starts = np.argwhere(np.diff(padded, axis=axis))[:, ::-1] - 0.5 - np.array(step)
        segments += list(np.stack([starts, starts + step], axis=1))
    style: dict[str, Any] = {"colors": colour, "linewidths": width, "capstyle": "projecting"}
    lines = LineCollection(segments, transform=pixels or ax.transData, zorder=_ON_TOP, **style)
    ax.add_collection(lines, autolim=False)


def number_labels(ax: Axes, labels: Array, pixels: Transform | None = None) -> None:
    """Write the first labels' numbers beside them. The first row is at the top."""
    for number in np.unique(labels[labels > 0])[:_MOST_NUMBERED]:
        rows, columns = np.nonzero(labels == number)
        near_top = rows.min() < _NEAR_TOP * len(labels)
        edge = rows.max() if near_top else rows.min()
        ax.annotate(
            str(number),
            (np.median(columns[rows == edge]), edge + (0.49 if near_top else -0.49)),
            xycoords=pixels or "data",
            xytext=(0, -8 if near_top else 8),
            textcoords="offset points",
            color="black",
            fontsize=8,
            ha="center",
            va="center",
            bbox=_TAG,
            zorder=_ON_TOP,
        )
