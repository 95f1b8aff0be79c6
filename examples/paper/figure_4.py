"""Figure 4: the tilted over the Gaussian p-value of a Bubbles experiment at u = 3.5."""

import numpy as np
from common import run
from matplotlib.figure import Figure

from tiltec_sk import theory

TITLES = {"untilted": "untilted (7.11)", "variance": "variance (7.13)", "exact": "exact"}
COLOURS = {0.1: "C4", 0.25: "C0", 0.5: "C3", 0.75: "C2", 0.9: "C1"}


def draw(quick: bool) -> Figure:
    densities = np.geomspace(20, 2000, 4 if quick else 50)
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    for axis, (spectral, title) in zip(axes, TITLES.items(), strict=True):
        axis.axhline(1, color="0.7")
        for p_correct, colour in COLOURS.items():
            options = {"p_correct": p_correct, "spectral": spectral}
            ratios = [theory.bubbles_ratio(3.5, bubbles_per_resel=b, **options) for b in densities]
            axis.loglog(densities, ratios, colour, label=f"$p_C$ = {p_correct}")
        axis.set(title=f"spectral moment: {title}", xlabel="bubbles per resel, B")
    axes[0].set(ylabel="tilted / Gaussian p-value at u = 3.5")
    axes[0].legend(loc="lower right")
    return figure


if __name__ == "__main__":
    run(draw, 4, __doc__)
