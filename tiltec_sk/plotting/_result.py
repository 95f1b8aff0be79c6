"""Pictures of what was found."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._results import ThresholdResult, check_result
from .._results.wording import SIGNS, criterion
from .._spaces import map_data
from .._types import Array
from ._background import has_mni_grid, read_background
from ._canvas import (
    COLD,
    GREY,
    ROW_SIZE,
    WARM,
    Scale,
    add_colorbar,
    axes_or_new,
    figure_size,
    open_frame,
    set_title,
)
from ._flat import outline
from ._maps import choose_cuts, draw_map

_SCORE = "Score (normal deviate)"
_MOST_NUMBERED = 12
_SPECK = 0.01  # a cluster below this share of the largest does not get a slice of its own


def plot_result(
    result: ThresholdResult,
    *,
    background: Any = "auto",
    cuts: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Show the significant clusters: on a profile, outlined over a picture, or on slices.

    Parameters
    ----------
    result : ThresholdResult
    background : array, path, Niimg, "auto", "mni152" or None, default="auto"
        The stimulus, grey or RGB, at the map's size; without one a plane shows every score. For
        brain maps, an anatomical image in the same space, or the MNI152 template. "auto" draws
        the template only if the map has the field of view of a standard MNI grid.
    cuts : array-like, optional
        The slices of a 3-D map: z in mm, or for an array indices on its last axis. By default up
        to five, through the strongest peaks first.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from tiltec_sk import TiltedECThresholder
    >>> images = np.random.default_rng(0).normal(size=(80, 12, 12))
    >>> result = TiltedECThresholder().fit_transform(images, images[:, 3, 4])
    >>> ax = plot_result(result, background=images[0], ax=Figure().subplots())
    >>> ax.get_title().splitlines()[-1]
    '1 cluster at family-wise p ≤ 0.05'
    """
    check_result(result)
    background = read_background(background, result.mask)
    found = map_data(result.label_map) > 0
    sizes = result.clusters["size"]
    major = result.clusters[(sizes >= _SPECK * sizes.max()) | (result.clusters["cluster"] == 1)]
    peaks = major[[f"peak_{axis}" for axis in range(found.ndim)]].to_numpy()
    heights = choose_cuts(cuts, result.mask, found, peaks)
    ax = axes_or_new(ax, figure_size(found))
    if found.ndim == 1:
        _draw_profile(ax, result)
    else:
        every_score = found.ndim == 2 and background is None
        values, scale = _all_scores(result) if every_score else _significant_scores(result)
        draw_map(ax, values, result.mask, scale, background, heights)
    if found.ndim == 2:
        _mark_clusters(ax, result, "black" if background is None else "white")
    set_title(ax, *_title(result))
    return ax


def plot_glass_brain(
    result: ThresholdResult, *, assume_mni: bool = False, ax: Axes | None = None
) -> Axes:
    """Project every significant voxel through an outline of the MNI brain.

    Parameters
    ----------
    result : ThresholdResult
        From brain images in MNI space.
    assume_mni : bool, default=False
        State that the images are in MNI space, though not on one of its standard grids.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from tiltec_sk import TiltedECThresholder, datasets
    >>> cohort = datasets.make_lesion_cohort(60, resolution=8, random_state=0)
    >>> result = TiltedECThresholder(adjust_total=True).fit_transform(cohort.images, cohort.score)
    >>> ax = plot_glass_brain(result, ax=Figure().subplots())
    """
    check_result(result)
    if not hasattr(result.mask, "affine"):
        raise ValueError("A glass brain needs a result from brain images. Use plot_result.")
    if not (assume_mni or has_mni_grid(result.mask)):
        raise ValueError(
            "The glass brain is an outline of the MNI template, and this result is not on a "
            "standard MNI grid. Use plot_result or, if it is in MNI space, pass assume_mni=True."
        )
    from ._brain import draw_glass

    ax = axes_or_new(ax, ROW_SIZE)
    values, scale = _significant_scores(result)
    draw_glass(ax, values, result.mask.affine, scale)
    if len(result.clusters):
        add_colorbar(ax, scale, 0.7)
    set_title(ax, *_title(result))
    return ax


def _title(result: ThresholdResult) -> tuple[str, str]:
    count, rule = len(result.clusters), criterion(result.settings).replace("<=", "≤")
    found = f"{count:,} cluster{'s' * (count != 1)}" if count else "Nothing significant"
    return f"Tested: {result.description}", f"{found} {rule}"


def _all_scores(result: ThresholdResult) -> tuple[Array, Scale]:
    top = max(np.abs(result.score_map).max(), min(result.threshold, 5), 1)
    values = np.where(result.mask, result.score_map, np.nan)
    return values, Scale(colormaps["RdBu_r"], -top, top, _SCORE)


def _significant_scores(result: ThresholdResult) -> tuple[Array, Scale]:
    """Colour scores from red to yellow above zero, and from blue to green below."""
    found = map_data(result.label_map) > 0
    values = np.where(found, map_data(result.score_map), np.nan)
    scores = values[found] if found.any() else np.ones(1)
    least = np.floor(np.abs(scores).min() * 10) / 10
    most = max(np.abs(scores).max(), least + 0.5)
    low = -most if scores.min() < 0 else least
    high = most if scores.max() >= 0 else -least
    levels = np.linspace(low, high, 512)
    strength = (np.abs(levels) - least) / (most - least)
    warm, cold = (colormaps[name](strength.clip(0, 1)) for name in ("autumn", "winter"))
    colours = np.where(levels[:, None] > 0, warm, cold)
    colours[np.abs(levels) < least - 2 * (levels[1] - levels[0])] = (0.85, 0.85, 0.85, 1)
    return values, Scale(ListedColormap(colours), low, high, _SCORE)


def _mark_clusters(ax: Axes, result: ThresholdResult, colour: str) -> None:
    outline(ax, result.label_map > 0, colour, 1.2)
    tag = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
    for number in result.clusters["cluster"].head(_MOST_NUMBERED):
        rows, columns = np.nonzero(result.label_map == number)
        near_top = rows.min() < 0.06 * len(result.label_map)
        edge = rows.max() if near_top else rows.min()
        ax.annotate(
            str(number),
            (np.median(columns[rows == edge]), edge + (0.49 if near_top else -0.49)),
            xytext=(0, -8 if near_top else 8),
            textcoords="offset points",
            color="black",
            fontsize=8,
            ha="center",
            va="center",
            bbox=tag,
        )


def _draw_profile(ax: Axes, result: ThresholdResult) -> None:
    settings = result.settings
    on_z = settings.get("statistic") == "z"  # the threshold then applies to Z
    values = np.where(result.mask, result.stat_map if on_z else result.score_map, np.nan)
    signs = SIGNS[settings["alternative"]]
    level, name = result.threshold, "Family-wise threshold"
    if forming := settings["cluster_forming_p"]:
        level, name = -ndtri(forming / len(signs)), "Cluster-forming level"
    ax.plot(values, color="black", linewidth=1.2, marker=".", markersize=2)
    ax.axhline(0, color=GREY, linewidth=0.5)
    keys: dict[str, Any] = {}
    for sign in signs if np.isfinite(level) else []:
        keys[name] = ax.axhline(sign * level, color=GREY, linestyle="--", linewidth=1)
    for number, sign in result.clusters[["cluster", "sign"]].to_numpy():
        first, last = np.flatnonzero(result.label_map == number)[[0, -1]]
        colour, side = (WARM, "positive") if sign > 0 else (COLD, "negative")
        keys[f"Significant, {side}"] = ax.axvspan(
            first - 0.5, last + 0.5, color=colour, alpha=0.25, linewidth=0
        )
    if keys:
        ax.legend(keys.values(), keys, fontsize=8)
    ax.set(xlabel="Position", ylabel="Z" if on_z else _SCORE, xlim=(-0.5, len(values) - 0.5))
    open_frame(ax)
