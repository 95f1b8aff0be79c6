"""Pictures of results and diagnostics. Each function takes and returns matplotlib axes."""

from tiltec_sk.plotting._diagnostics import (
    plot_comparison,
    plot_euler,
    plot_overlap,
    plot_sensitivity,
)
from tiltec_sk.plotting._predictions import plot_predictions
from tiltec_sk.plotting._result import plot_glass_brain, plot_result
from tiltec_sk.plotting._stimulus import plot_stimulus

__all__ = [
    "plot_comparison",
    "plot_euler",
    "plot_glass_brain",
    "plot_overlap",
    "plot_predictions",
    "plot_result",
    "plot_sensitivity",
    "plot_stimulus",
]
