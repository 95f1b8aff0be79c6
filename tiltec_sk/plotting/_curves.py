"""The Euler characteristic curve and the comparison of methods."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._estimators.options import check_probability
from ._canvas import COLD, CURVE_SIZE, GREY, WARM, axes_or_new, open_frame

_CURVES = {
    "observed_score": ("Observed, score", WARM, "-"),
    "tilted": ("Expected under the fitted null", WARM, "--"),
    "observed_stat": ("Observed, Z", COLD, "-"),
    "gaussian": ("Expected by Gaussian theory", COLD, "--"),
}
_METHODS = {"gaussian": "Gaussian theory", "tilted": "Tilted EC"}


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
    rate, low, high, thresholds, found = (table[column].to_numpy() for column in columns)
    places = np.arange(len(table))
    ax.errorbar(rate, places, xerr=[rate - low, high - rate], fmt="o", color="black", capsize=3)
    nominal = ax.axvline(p, color=WARM, linestyle="--", linewidth=1)
    labels = [
        f"{_METHODS.get(name, str(name).capitalize())}\nthreshold {level:.2f}, {count:,} found"
        for name, level, count in zip(table.index, thresholds, found, strict=True)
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
