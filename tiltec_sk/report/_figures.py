"""The report's figures, drawn off screen."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tiltec_sk import plotting
from tiltec_sk._estimators.diagnostics import euler_table, sensitivity_map
from tiltec_sk._estimators.tilted import TiltedECThresholder
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.wording import is_bubbles, location_name, plural
from tiltec_sk._spaces.maps import flat, leaves, n_axes
from tiltec_sk.plotting._background import read_backgrounds
from tiltec_sk.plotting._canvas import CURVE_SIZE, figure_size
from tiltec_sk.plotting._diagnostics import one_value
from tiltec_sk.plotting._result import shows_every_score
from tiltec_sk.plotting._stimulus import can_rebuild

_DPI = 300
_EVEN_CHANCE, _QUOTED_LEVEL = np.log(2), 3  # the expectation at the median of the highest score


@dataclass(frozen=True)
class Picture:
    """A PNG file's bytes, its width in inches, and what to know in reading it.

    Without a width, the caption stands in for the picture.
    """

    png: bytes
    width: float
    caption: str


def draw_findings(result: ThresholdResult, background: Any) -> list[Picture]:
    """Draw the result; all scores, if that lacks them; and in MNI space a glass brain."""
    behind, rebuilt = read_backgrounds(background, result.mask), can_rebuild(result, background)
    size = figure_size(result.mask, rebuilt)
    ndim = max(map(n_axes, leaves(result.mask).values()))
    unit = "frames" if is_bubbles(result.settings) else "slices"
    caption = (
        "The profile, with significant clusters shaded.",
        "Significant clusters are outlined, and the strongest are numbered as in the table.",
        f"Significant {plural(location_name(result))} in a few {unit}, which may miss some.",
    )[ndim - 1]
    if location_name(result) == "vertex":
        caption = "Significant vertices. Darker parts were not tested, and folds may hide clusters."
    caption += " The last panel shows each band only where it is significant." * rebuilt
    if not len(result.clusters):
        caption = "Nothing is significant, which does not show that there is no effect."
    draw = partial(plotting.plot_result, result, background=background)
    pictures = [_render(draw, size, caption)]
    if not shows_every_score(result, behind):
        draw = partial(plotting.plot_result, result, background=background, thresholded=False)
        caption = "Every score, significant or not. Chance alone makes patterns in such a map."
        pictures.append(_render(draw, figure_size(result.mask), caption))
    if all(isinstance(each, str) for each in behind.values()) and len(result.clusters):
        draw = partial(plotting.plot_glass_brain, result, assume_mni=True)
        pictures.append(_render(draw, size, "All significant voxels, seen through the MNI brain."))
    return pictures


def draw_diagnostics(
    result: ThresholdResult, thresholder: Any, comparison: pd.DataFrame | None, background: Any
) -> list[Picture]:
    """Draw what a fitted thresholder and a comparison of methods can add."""
    pictures, size = [], figure_size(result.mask)
    if thresholder is not None:
        lesions = result.settings["quantity"] == "damage"
        # A map that covers the whole stimulus would only be muddied by it.
        brains = all(hasattr(mask, "affine") for mask in leaves(result.mask).values())
        shared: dict[str, Any] = {"background": background if brains else None}
        if lesions:
            draw = partial(plotting.plot_overlap, thresholder, **shared)
            pictures.append(
                _render(
                    draw, size, f"The number of patients lesioned in each {location_name(result)}."
                )
            )
        if result.tfce_map is None:
            units = "outcome" if lesions or thresholder.one_sample else "correlation"
            pictures.append(_sensitivity(thresholder, units, size, shared))
    if isinstance(thresholder, TiltedECThresholder) and result.region_map is None:
        curves = euler_table(thresholder)
        pictures.append(
            _render(partial(plotting.plot_euler, curves), CURVE_SIZE, _read_euler(curves, result))
        )
    if comparison is not None:
        draw = partial(plotting.plot_comparison, comparison, p=result.settings["p"])
        pictures.append(_render(draw, CURVE_SIZE, "Error rates, measured by relabelling."))
    return pictures


def _sensitivity(thresholder: Any, units: str, size: tuple[float, float], shared: dict) -> Picture:
    if value := one_value(flat(sensitivity_map(thresholder, units=units))):
        what = "correlation of image value and outcome" if units == "correlation" else "effect"
        return Picture(b"", 0, f"The smallest {what} that is detected with 80% power is {value}.")
    caption = (
        "The smallest effect that a test of peaks would detect. A region without clusters is "
        "evidence of no effect only where this is small."
    )
    return _render(
        partial(plotting.plot_sensitivity, thresholder, units=units, **shared), size, caption
    )


def _read_euler(curves: pd.DataFrame, result: ThresholdResult) -> str:
    """Say what the Euler characteristic's plot shows about these data."""
    counts = curves.groupby(curves["level"].abs())[["tilted", "observed_score"]].sum()
    likely = counts.index[counts["tilted"] >= _EVEN_CHANCE].to_numpy()
    end, best = likely.max(initial=counts.index[0]), result.strongest
    beyond = best["p"] <= result.settings["p"]
    verdict = "farther than chance explains" if beyond else "which chance could explain"
    expected, seen = counts.iloc[np.abs(counts.index - _QUOTED_LEVEL).argmin()]
    return (
        "The Euler characteristic counts the blobs beyond each level, less their holes. Without "
        f"any effect they would end near a score of {end:.1f}; in these data they go on to "
        f"{abs(best['score']):.1f}, {verdict}. At {_QUOTED_LEVEL:g} the count is {seen:,.0f}, "
        f"where {expected:,.1f} is expected."
    )


def _render(draw: Callable[..., Any], size: tuple[float, float], caption: str) -> Picture:
    figure, stream = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(stream, format="png", dpi=_DPI, bbox_inches="tight")
    return Picture(stream.getvalue(), size[0], caption)
