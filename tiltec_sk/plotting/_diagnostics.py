"""Maps of where a study had data, and what it could have found."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._estimators.base import get_fit
from .._estimators.diagnostics import sensitivity_map
from .._results.wording import is_bubbles
from .._spaces import flat, leaves, map_data
from .._spaces.maps import Key, arrays, n_axes
from .._types import Array
from ._background import read_backgrounds
from ._canvas import Scale, axes_or_new, set_title
from ._maps import add_scale, choose_cuts, draw_map
from ._panels import figure_size, open_panels, tidy_panels

_FLAT = 1.25  # a smaller ratio between values hardly shows on a scale from zero


def plot_overlap(
    thresholder: Any,
    *,
    background: Any = "auto",
    cuts: ArrayLike | None = None,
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
    cuts : array-like, optional
        The slices of a 3-D map: z in mm, or for an array indices on its last axis.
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
    get_fit(thresholder)
    counts, most = arrays(thresholder.overlap_), max(flat(thresholder.overlap_).max(), 1)
    lines = {key: n_axes(leaf) == 1 for key, leaf in leaves(thresholder.overlap_).items()}
    values = {key: np.where((n > 0) | lines[key], n, np.nan) for key, n in counts.items()}
    scale = Scale(colormaps["viridis"], 0, most, "Number of images", counts=True)
    return _draw(thresholder, values, scale, ["Overlap"], background, cuts, ax)


def plot_sensitivity(
    thresholder: Any,
    *,
    power: float = 0.8,
    units: str = "outcome",
    background: Any = "auto",
    cuts: ArrayLike | None = None,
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
    background : array, path, Niimg, "auto", "mni152" or None, default="auto"
        The stimulus or the anatomy to draw over. "auto" takes the MNI152 template for a map on a
        standard MNI grid.
    cuts : array-like, optional
        The slices of a 3-D map: z in mm, or for an array indices on its last axis.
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
    effects = flat(maps)
    finite = np.isfinite(effects)
    known = effects[finite] if finite.any() else np.ones(1)
    # A few rarely covered locations would otherwise take up the whole scale.
    high = min(known.max(), 1.5 * np.quantile(known, 0.9)) or 1.0
    label = "Change in outcome per unit of image value" if units == "outcome" else "Correlation"
    label = "Mean image value" if thresholder.one_sample and units == "outcome" else label
    scale = Scale(colormaps["viridis_r"], 0, high, label, capped=bool(known.max() > high))
    title = [f"Smallest effect detected with {100 * power:g}% power"]
    if usual := one_value(effects):
        title.append(usual.capitalize())
    if hopeless := int(np.isinf(effects).sum()):
        tested = hopeless + int(finite.sum())
        title.append(
            f"Without a colour: {hopeless:,} of {tested:,} tested can never be significant"
        )
    values = {key: np.where(np.isfinite(one), one, np.nan) for key, one in arrays(maps).items()}
    return _draw(thresholder, values, scale, title, background, cuts, ax)


def one_value(effects: Array) -> str:
    """State the value of a map that is nearly the same everywhere; otherwise return nothing."""
    tested = effects[~np.isnan(effects)]
    if not np.isfinite(tested).all():
        return ""
    low, middle, high = np.quantile(tested, [0.05, 0.5, 0.95])
    flat_enough = high < _FLAT * low
    return f"about {middle:.2g} everywhere ({low:.2g} to {high:.2g} in nine places of ten)" * bool(
        flat_enough
    )


def _draw(
    thresholder: Any,
    values: dict[Key, Array],
    scale: Scale,
    title: list[str],
    background: Any,
    cuts: ArrayLike | None,
    ax: Axes | None,
) -> Axes:
    masks, settings = leaves(thresholder.mask_), get_fit(thresholder).settings
    behind = read_backgrounds(background, thresholder.mask_)
    shown = {key: np.isfinite(values[key]) & (map_data(mask) > 0) for key, mask in masks.items()}
    heights = {key: choose_cuts(cuts, mask, shown[key]) for key, mask in masks.items()}
    ax = axes_or_new(ax, figure_size(thresholder.mask_))
    panels, frames = open_panels(ax, thresholder.mask_, settings), is_bubbles(settings)
    for key, mask in masks.items():
        draw_map(panels[key], values[key], mask, scale, behind[key], heights[key], frames=frames)
    tidy_panels(panels)
    add_scale(ax, values, masks, scale)
    set_title(ax, *title)
    return ax
