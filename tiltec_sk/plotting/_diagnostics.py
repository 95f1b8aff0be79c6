"""Where a study had data, what it could have found, and how well each method fits it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from tiltec_sk._estimators.base import get_fits
from tiltec_sk._estimators.diagnostics import sensitivity_map
from tiltec_sk._estimators.options import check_probability
from tiltec_sk._results.effects import write_ratio
from tiltec_sk._results.layout import feature_grid, grids_of
from tiltec_sk._results.settings import Settings
from tiltec_sk._spaces.maps import Key, arrays, flat, grids, leaves, map_data
from tiltec_sk._utils.arrays import Array
from tiltec_sk.plotting._background import read_backgrounds
from tiltec_sk.plotting._canvas import (
    COLD,
    CURVE_SIZE,
    GREY,
    WARM,
    Scale,
    axes_or_new,
    figure_size,
    open_frame,
    open_panels,
    set_title,
    tidy_panels,
)
from tiltec_sk.plotting._cuts import choose_cuts
from tiltec_sk.plotting._maps import Panel, add_scale, draw_map

_FLAT = 1.25  # a smaller ratio between values hardly shows on a scale from zero
_CURVES = {
    "observed_score": ("Observed, score", WARM, "-"),
    "tilted": ("Expected under the fitted null", WARM, "--"),
    "observed_stat": ("Observed, Z", COLD, "-"),
    "gaussian": ("Expected by Gaussian theory", COLD, "--"),
}
_METHODS = {"gaussian": "Gaussian theory", "tilted": "Tilted EC"}


def plot_overlap(
    thresholder: Any,
    *,
    background: Any = "auto",
    cuts: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Show how many images are non-zero at each location: for lesions, the overlap map.

    Parameters
    ----------
    thresholder : TiltedECThresholder or PermutationThresholder
        Fitted.
    background : array, path, Niimg, "auto", "mni152" or None, default="auto"
        The stimulus or the anatomy to draw over. "auto" takes the MNI152 template for a map on a
        standard MNI grid.
    cuts : array-like, str or dict, optional
        The slices of a 3-D map, as for `plot_result`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from tiltec_sk import TiltedECThresholder
    >>> rng = np.random.default_rng(0)
    >>> fitted = TiltedECThresholder().fit(rng.random((80, 9, 9)) < 0.3, rng.normal(size=80))
    >>> plot_overlap(fitted, ax=Figure().subplots()).get_title()
    'Overlap'
    """
    get_fits(thresholder)
    counts = arrays(thresholder.overlap_)
    most = max(flat(thresholder.overlap_).max(), 1)
    lines = {key: grid.view == "profile" for key, grid in grids(thresholder.overlap_).items()}
    values = {key: np.where((n > 0) | lines[key], n, np.nan) for key, n in counts.items()}
    scale = Scale(colormaps["viridis"], 0, most, "Number of images", counts=True)
    return _draw(thresholder, values, scale, ["Overlap"], background, cuts, ax)


def plot_sensitivity(
    thresholder: Any,
    *,
    power: float = 0.8,
    units: str = "outcome",
    background: Any = "auto",
    cuts: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Show the smallest effect that each location could detect by its peak.

    Locations that no effect could make significant are left blank, and counted in the title.

    Parameters
    ----------
    thresholder : TiltedECThresholder or PermutationThresholder
        Fitted.
    power : float, default=0.8
        The chance of detection at a location.
    units : {"outcome", "correlation"}, default="outcome"
        The change in the outcome for one unit of image value, or the correlation of the two.
        For the ordinal family, the first is an odds ratio.
    background : array, path, Niimg, "auto", "mni152" or None, default="auto"
        The stimulus or the anatomy to draw over. "auto" takes the MNI152 template for a map on a
        standard MNI grid.
    cuts : array-like, str or dict, optional
        The slices of a 3-D map, as for `plot_result`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from tiltec_sk import TiltedECThresholder
    >>> rng = np.random.default_rng(0)
    >>> fitted = TiltedECThresholder().fit(rng.random((80, 9, 9)) < 0.3, rng.normal(size=80))
    >>> plot_sensitivity(fitted, ax=Figure().subplots()).get_title().splitlines()[0]
    'Smallest effect detected with 80% power'
    """
    maps = sensitivity_map(thresholder, power=power, units=units)
    return draw_sensitivity(thresholder, maps, power, units, background, cuts, ax)


def draw_sensitivity(
    thresholder: Any,
    maps: Any,
    power: float,
    units: str,
    background: Any,
    cuts: Any,
    ax: Axes | None,
) -> Axes:
    """Draw a `sensitivity_map` that is at hand."""
    effects = flat(maps)
    finite = np.isfinite(effects)
    known = effects[finite] if finite.any() else np.ones(1)
    ratios = are_ratios(thresholder, units)
    low = 1 if ratios else 0
    # A few rarely covered locations would otherwise take up the whole scale.
    high = low + (min(known.max() - low, 1.5 * np.quantile(known - low, 0.9)) or 1.0)
    if units == "correlation":
        label = "Correlation"
    elif ratios:
        label = "Odds ratio per unit of image value"
    elif thresholder.one_sample:
        label = "Mean image value"
    else:
        label = "Change in outcome per unit of image value"
    scale = Scale(colormaps["viridis_r"], low, high, label, capped=bool(known.max() > high))
    title = [f"Smallest effect detected with {100 * power:g}% power"]
    if usual := one_value(effects, ratios):
        title.append(usual.capitalize())
    if hopeless := int(np.isinf(effects).sum()):
        tested = hopeless + int(finite.sum())
        title.append(
            f"Without a colour: {hopeless:,} of {tested:,} tested can never be significant"
        )
    values = {key: np.where(np.isfinite(one), one, np.nan) for key, one in arrays(maps).items()}
    return _draw(thresholder, values, scale, title, background, cuts, ax)


def are_ratios(thresholder: Any, units: str) -> bool:
    """Tell whether a `sensitivity_map` in these units holds odds ratios."""
    fit = next(iter(get_fits(thresholder).values()))
    return units == "outcome" and fit.settings.is_ordinal


def one_value(effects: Array, ratios: bool) -> str:
    """State the value of a map that is nearly the same everywhere; otherwise return nothing."""
    tested = effects[~np.isnan(effects)]
    if not np.isfinite(tested).all():
        return ""
    low, middle, high = np.quantile(tested, [0.05, 0.5, 0.95])
    least, most = np.log([low, high]) if ratios else (low, high)
    if most >= _FLAT * least:
        return ""
    write = write_ratio if ratios else "{:.2g}".format
    return f"about {write(middle)} everywhere ({write(low)} to {write(high)} in nine places of ten)"


def _draw(
    thresholder: Any,
    values: dict[Key, Array],
    scale: Scale,
    title: list[str],
    background: Any,
    cuts: Any,
    ax: Axes | None,
) -> Axes:
    masks = leaves(thresholder.mask_)
    fits = get_fits(thresholder)
    settings = next(iter(fits.values())).settings
    if fits.names:  # which head the panels
        settings |= Settings(outcomes=fits.names, by_outcome=[{}] * len(fits))
    behind = read_backgrounds(background, thresholder.mask_)
    shown = {key: np.isfinite(values[key]) & (map_data(mask) > 0) for key, mask in masks.items()}
    heights = {key: choose_cuts(cuts, mask, [(shown[key], None)]) for key, mask in masks.items()}
    ax = axes_or_new(ax, figure_size(thresholder.mask_, settings))
    panels = open_panels(ax, thresholder.mask_, settings)
    frames = settings.is_bubbles
    for key, mask in masks.items():
        panel = Panel(values[key], mask, scale, behind[key], heights[key], frames)
        draw_map(panels[key], replace(panel, features=feature_grid(settings, key)))
    tidy_panels(panels, settings)
    add_scale(ax, values, grids_of(settings, thresholder.mask_), scale)
    set_title(ax, *title, has_names=bool(settings.features))
    return ax


def plot_euler(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the observed Euler characteristic beside its expectations.

    Parameters
    ----------
    table : pandas.DataFrame
        From `tiltec_sk.euler_table`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from tiltec_sk import TiltedECThresholder, euler_table
    >>> rng = np.random.default_rng(0)
    >>> fitted = TiltedECThresholder().fit(rng.normal(size=(50, 16, 16)), rng.normal(size=50))
    >>> plot_euler(euler_table(fitted), ax=Figure().subplots()).get_ylabel()
    'Euler characteristic'
    """
    _check(table, ["level", *_CURVES], "euler_table")
    ax = axes_or_new(ax, CURVE_SIZE)
    ax.axhline(0, color=GREY, linewidth=0.5)
    keys = {}
    for _, tail in table.groupby(table["level"] > 0):
        for column, (name, colour, style) in _CURVES.items():
            (keys[name],) = ax.plot(tail["level"], tail[column], style, color=colour, linewidth=1.2)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.2 * (top - bottom))  # room for the legend
    ax.legend(keys.values(), keys, fontsize=8, ncols=2, loc="upper center", frameon=False)
    ax.set(xlabel="Level", ylabel="Euler characteristic")
    open_frame(ax)
    return ax


def plot_comparison(table: pd.DataFrame, *, p: float, ax: Axes | None = None) -> Axes:
    """Draw each method's measured error rate, with its 95% interval and what it found.

    Parameters
    ----------
    table : pandas.DataFrame
        From `tiltec_sk.compare_methods`.
    p : float
        The nominal rate: the compared thresholder's ``p``.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from tiltec_sk import TiltedECThresholder, compare_methods
    >>> images = np.random.default_rng(0).lognormal(size=(60, 8, 8))
    >>> table = compare_methods(TiltedECThresholder(), images, np.arange(60) < 15, random_state=0)
    >>> ax = plot_comparison(table, p=0.05, ax=Figure().subplots())
    """
    columns = ["error_rate", "error_low", "error_high", "threshold", "n_significant"]
    _check(table, columns, "compare_methods")
    check_probability(p, "p")
    ax = axes_or_new(ax, CURVE_SIZE)
    rate, low, high, thresholds, n_significant = (table[column].to_numpy() for column in columns)
    places = np.arange(len(table))
    ax.errorbar(rate, places, xerr=[rate - low, high - rate], fmt="o", color="black", capsize=3)
    nominal = ax.axvline(p, color=WARM, linestyle="--", linewidth=1)
    labels = [
        f"{_METHODS.get(name, str(name).capitalize())}\nthreshold {level:.2f}, {count:,} found"
        for name, level, count in zip(table.index, thresholds, n_significant, strict=True)
    ]
    ax.set_yticks(places, labels, fontsize=9, parse_math=False)
    ax.set(xlim=(0, 1.15 * max(high.max(), p)), ylim=(len(table) - 0.5, -0.9))
    ax.set_xlabel("Measured family-wise error rate (95% interval)")
    ax.legend([nominal], [f"Nominal, {p:g}"], fontsize=8, loc="upper left")
    open_frame(ax)
    return ax


def _check(table: Any, columns: list[str], source: str) -> None:
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table):
        raise ValueError(f"Pass the table that tiltec_sk.{source} returns, with columns {columns}.")
