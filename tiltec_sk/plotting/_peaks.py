"""The outcome against the image value at a peak: the data behind an effect."""

from typing import Any, NamedTuple

import numpy as np

from tiltec_sk._utils.arrays import Array

_COLOURS = ("#0072B2", "#D55E00")  # told apart with any colour vision
_JITTER = 0.09  # of the step between two values, to either side
_APART = 0.16  # of that step, between the sides of a moderator and the middle
_MOST_POINTS = 2000  # more would hide each other


class Scatter(NamedTuple):
    """One panel's data.

    Attributes
    ----------
    values, outcomes : ndarray
        One a row. Values are NaN where an image lacks the location.
    sides : dict of ndarray of bool
        The rows of each side of a moderator, by its name; or all rows, under "".
    states, classes : (str, str) or None
        The names of the values zero and one, in masks, and of the outcomes zero and one.
    """

    values: Array
    outcomes: Array
    sides: dict[str, Array]
    states: tuple[str, str] | None
    classes: tuple[str, str] | None


def draw_scatter(ax: Any, data: Scatter) -> None:
    """Draw each row as a point, and the least-squares line of each side."""
    rng = np.random.default_rng(0)
    offsets = (-_APART, _APART) if data.states and len(data.sides) > 1 else (0.0, 0.0)
    for (name, rows), colour, offset in zip(data.sides.items(), _COLOURS, offsets, strict=False):
        known = rows & np.isfinite(data.values)
        x = data.values[known] + offset
        y = data.outcomes[known]
        if len(x) > 1 and np.ptp(x) > 0:
            ends = np.array([x.min(), x.max()])
            slope = np.cov(x, y)[0, 1] / np.var(x, ddof=1)
            ax.plot(ends, y.mean() + slope * (ends - x.mean()), color=colour, label=name)
        shown = rng.permutation(len(x))[:_MOST_POINTS]
        across, up = rng.uniform(-_JITTER, _JITTER, (2, len(shown)))
        x = x[shown] + across * (data.states is not None)
        y = y[shown] + up * (data.classes is not None)
        ax.scatter(x, y, s=7, color=colour, alpha=0.45, linewidths=0)
    if data.states:
        ax.set_xticks([0, 1], data.states)
        ax.set_xlim(-0.4, 1.4)
    if data.classes:
        ax.set_yticks([0, 1], data.classes, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
