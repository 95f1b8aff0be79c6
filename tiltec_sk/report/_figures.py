"""The report's figures, drawn off screen."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from .. import plotting
from .._estimators.diagnostics import euler_table
from .._estimators.tilted import TiltedECThresholder
from .._results import ThresholdResult
from .._results.wording import is_bubbles, location_name, plural
from .._spaces.maps import leaves, n_axes
from ..plotting._background import read_backgrounds
from ..plotting._canvas import CURVE_SIZE
from ..plotting._panels import figure_size
from ..plotting._stimulus import can_rebuild

_DPI = 300


@dataclass(frozen=True)
class Picture:
    """A PNG file's bytes, its width in inches, and what to know in reading it."""

    png: bytes
    width: float
    caption: str


def draw_findings(result: ThresholdResult, background: Any) -> list[Picture]:
    """Draw the result, and a glass brain if it lies in MNI space."""
    behind, rebuilt = read_backgrounds(background, result.mask), can_rebuild(result, background)
    size, ndim = (
        figure_size(result.mask, rebuilt),
        max(map(n_axes, leaves(result.mask).values())),
    )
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
        units = "outcome" if lesions or thresholder.one_sample else "correlation"
        draw = partial(plotting.plot_sensitivity, thresholder, units=units, **shared)
        caption = (
            "The smallest effect that a test of peaks would detect. A region without clusters is "
            "evidence of no effect only where this is small."
        )
        if result.tfce_map is None:
            pictures.append(_render(draw, size, caption))
    if isinstance(thresholder, TiltedECThresholder) and result.region_map is None:
        caption = (
            "The Euler characteristic of the set beyond each level. Without any effect the "
            "score's curve scatters about its expectation; a real effect moves it away."
        )
        draw = partial(plotting.plot_euler, euler_table(thresholder))
        pictures.append(_render(draw, CURVE_SIZE, caption))
    if comparison is not None:
        draw = partial(plotting.plot_comparison, comparison, p=result.settings["p"])
        pictures.append(_render(draw, CURVE_SIZE, "Error rates, measured by relabelling."))
    return pictures


def _render(draw: Callable[..., Any], size: tuple[float, float], caption: str) -> Picture:
    figure, stream = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(stream, format="png", dpi=_DPI, bbox_inches="tight")
    return Picture(stream.getvalue(), size[0], caption)
