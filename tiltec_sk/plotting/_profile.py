"""A result with one axis: its scores or its effect, as a curve."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, LogLocator
from scipy.special import ndtri
from skimage.measure import label, regionprops

from tiltec_sk._results.effects import no_effect
from tiltec_sk._results.layout import decisive
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import threshold_name
from tiltec_sk._spaces.features import FeatureGrid
from tiltec_sk._spaces.maps import Key, leaves
from tiltec_sk._utils.arrays import Array
from tiltec_sk.plotting._canvas import COLD, GREY, PLAIN, WARM, open_frame
from tiltec_sk.plotting._features import draw_regions

SCORE_LABELS = {"score": "Score (normal deviate)", "z": "Z", "tfce": "TFCE of the score"}
_EVEN = 0.1  # steps that differ by less than this share of themselves are even
_LABELLED_TICKS = 1, 2, 5
_NARROW_RATIOS = 5  # a narrower range may hold only one of those ticks
_WIDE_RATIOS = 1000  # in a wider one they would crowd


class Axis(NamedTuple):
    """The name of a profile's axis, and the place of each point on it."""

    name: str
    values: Array

    @classmethod
    def of(cls, given: Any, settings: Settings, size: int) -> "Axis":
        """Take the caller's name, values or both; the rest is the fit's, or the default."""
        name = "Frame" if settings.is_bubbles else "Position"
        values = np.arange(size)
        if settings.axis and len(settings.axis["values"]) == size:
            name = settings.axis["name"]
            values = np.array(settings.axis["values"])
        if isinstance(given, str):
            return cls(given, values)
        if given is None:
            return cls(name, values)
        values = np.asarray(pd.to_numeric(np.ravel(given), errors="coerce"), dtype=float)
        if len(values) != size or not (np.isfinite(values).all() and (np.diff(values) > 0).all()):
            raise ValueError(
                f"axis must be a name, or {size} numbers that rise: one for each point."
            )
        return cls(str(getattr(given, "name", None) or name), values)

    @property
    def is_logarithmic(self) -> bool:
        """Whether the points are even in their ratios, as frequencies are, and not in steps."""
        return self.values.min() > 0 and _is_even(np.log(self.values)) and not _is_even(self.values)

    @property
    def edges(self) -> Array:
        """The borders between the points, and one beyond each end."""
        values = np.log(self.values) if self.is_logarithmic else self.values.astype(float)
        if len(values) == 1:
            return values + np.array([-1, 1]) / 2
        padded = np.pad(values, 1, mode="reflect", reflect_type="odd")
        middles = (padded[1:] + padded[:-1]) / 2
        return np.exp(middles) if self.is_logarithmic else middles


def _is_even(values: Array) -> bool:
    steps = np.diff(values)
    return not steps.size or bool(np.ptp(steps) <= _EVEN * steps.mean())


def draw_curve(ax: Axes, values: Array, quantity: str, axis: Axis) -> None:
    """Draw a map with one axis."""
    ax.plot(axis.values, values, color="black", linewidth=1.2, marker=".", markersize=2)
    if axis.is_logarithmic:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=_LABELLED_TICKS))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    ax.set_xlim(*axis.edges[[0, -1]])
    ax.set_xlabel(axis.name, **PLAIN)
    ax.set_ylabel(quantity, fontsize=9, **PLAIN)
    open_frame(ax)


def draw_profile(
    ax: Axes, result: ThresholdResult, key: Key, axis: Any, effect: bool | str
) -> dict[str, Any]:
    """Draw one outcome's scores and their threshold, or its effect. Return the legend's entries."""
    settings = Settings.of(result)
    labels = leaves(result.label_map)[key]
    shown = decisive(result).map
    quantity = SCORE_LABELS[settings.decided_by]
    if effect:
        shown = result.effect_map
        quantity = effect_label(settings, effect)
    values = np.where(leaves(result.mask)[key], leaves(shown)[key], np.nan)
    places = Axis.of(axis, settings, len(values))
    draw_curve(ax, values, quantity, places)
    if effect and settings.is_ordinal:
        ax.set_yscale("log")
        _label_ratios(ax.yaxis)
    ax.axhline(no_effect(settings) if effect else 0, color=GREY, linewidth=0.5)
    entries = {} if effect else _draw_threshold(ax.axhline, result)
    sides = result.clusters.set_index("cluster")["sign"]
    for run in regionprops(label(labels[None])):  # a cluster that spans widths may have gaps
        start = run.bbox[1]
        stop = run.bbox[3]
        colour, side = (WARM, "positive") if sides[labels[start]] > 0 else (COLD, "negative")
        span = ax.axvspan(*places.edges[[start, stop]], color=colour, alpha=0.25, linewidth=0)
        entries[f"Significant, {side}"] = span
    return entries


def draw_named(
    ax: Axes, result: ThresholdResult, key: Key, grid: FeatureGrid, effect: bool | str
) -> dict[str, Any]:
    """Do the same for regions that have names, and no order."""
    settings = Settings.of(result)
    scores = leaves(decisive(result).map)[key]
    shown = leaves(result.effect_map)[key] if effect else scores
    quantity = effect_label(settings, effect) if effect else SCORE_LABELS[settings.decided_by]
    values = np.where(leaves(result.mask)[key], shown, np.nan)
    strengths = np.max([sign * scores for sign in settings.signs], axis=0)
    origin = no_effect(settings) if effect else 0
    labels = leaves(result.label_map)[key]
    entries = draw_regions(ax, values, grid, quantity, labels, strengths, origin)
    if effect and settings.is_ordinal:
        ax.set_xscale("log")
        _label_ratios(ax.xaxis)
    return entries if effect else entries | _draw_threshold(ax.axvline, result)


def effect_label(settings: Settings, effect: bool | str) -> str:
    """Return the caller's name for the effect, or say what it is."""
    if isinstance(effect, str):
        return effect
    if settings.one_sample:
        return "Mean value"
    if settings.is_ordinal:
        return "Odds ratio per unit of value"
    return f"Change in {'probability' if settings.classes else 'outcome'} per unit of value"


def _label_ratios(axis: Any) -> None:
    """Write plain numbers on a logarithmic axis, on which a ratio and its inverse are alike."""
    low, high = axis.get_view_interval()
    if high / low < _NARROW_RATIOS:
        axis.set_major_locator(AutoLocator())
    elif high / low < _WIDE_RATIOS:
        axis.set_major_locator(LogLocator(subs=_LABELLED_TICKS))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _draw_threshold(draw_line: Callable[..., Any], result: ThresholdResult) -> dict[str, Any]:
    settings = Settings.of(result)
    entries = {}
    level = result.threshold
    name = re.sub("^f", "F", threshold_name(settings))
    if forming := settings.cluster_forming_p:
        level = -ndtri(forming / len(settings.signs))
        name = "Cluster-forming level"
    for sign in settings.signs if np.isfinite(level) else []:
        entries[name] = draw_line(sign * level, color=GREY, linestyle="--", linewidth=1)
    return entries
