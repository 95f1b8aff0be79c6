"""Figure 6: a simulated observer's statistic, thresholded by Gaussian and by tilted theory."""

import numpy as np
from common import FWHM_PER_SIGMA, run
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy import ndimage

from tiltec_sk import datasets, theory

SIDE, SEARCH_SIDE, FWHM, N_TRIALS, BUBBLES_IN_REGION = 256, 227, 18.8, 3072, 3.0
START = (SIDE - SEARCH_SIDE) // 2
SEARCH = np.s_[START : START + SEARCH_SIDE, START : START + SEARCH_SIDE]


def statistic(experiment: datasets.BubblesExperiment) -> np.ndarray:
    """Compute (7.4) with variance one, and NaN outside the search region."""
    trials, correct, sigma = experiment.trials, experiment.correct, FWHM / FWHM_PER_SIGMA
    weights = np.where(correct, 1 / correct.mean(), -1 / (1 - correct.mean()))
    signed = np.zeros(trials.shape)
    np.add.at(signed, tuple(trials.points.astype(int).T), np.repeat(weights, trials.counts))
    variance = trials.counts.mean() / signed.size * np.sum(weights**2) / (4 * np.pi * sigma**2)
    z = np.full(trials.shape, np.nan)
    z[SEARCH] = ndimage.gaussian_filter(signed, sigma, mode="constant")[SEARCH] / np.sqrt(variance)
    return z


def draw(quick: bool) -> Figure:
    n_trials, n_bubbles = 300 if quick else N_TRIALS, BUBBLES_IN_REGION * (SIDE / SEARCH_SIDE) ** 2
    experiment = datasets.make_bubbles_experiment(
        n_trials,
        size=SIDE,
        n_bubbles=n_bubbles,
        fwhm=FWHM,
        accuracy=0.76,
        effect=0.8,
        random_state=0,
    )
    z, per_resel = statistic(experiment), experiment.trials.counts.sum() * (FWHM / SIDE) ** 2
    design = {"volumes": theory.box_volumes([SEARCH_SIDE] * 2), "fwhm": FWHM}
    levels = {"uncorrected": 2.0}
    for p in (0.05, 0.1):
        for name, b in (("Gaussian", np.inf), ("tilted", per_resel)):
            levels[f"{name} p = {p}"] = theory.bubbles_threshold(
                p, bubbles_per_resel=b, p_correct=experiment.correct.mean(), **design
            )

    figure = Figure(figsize=(9, 6.4), layout="constrained")
    first, *others = figure.subplots(2, 3).flat
    figure.colorbar(first.imshow(z, cmap="RdBu_r", vmin=-6, vmax=6), shrink=0.8)
    first.contour(experiment.region, [0.5], colors="k", linewidths=0.7)
    first.set(title=f"(a) simulated Z, B = {per_resel:.0f}", xticks=[], yticks=[])
    for axis, letter, (name, level) in zip(others, "bcdef", levels.items(), strict=True):
        axis.imshow(experiment.stimulus, cmap="gray")
        axis.imshow(np.where(z >= level, z, np.nan), cmap="autumn", vmin=2, vmax=8)
        axis.add_patch(Rectangle((START, START), SEARCH_SIDE, SEARCH_SIDE, fill=False))
        axis.set(title=f"({letter}) {name}, u = {level:.2f}", xticks=[], yticks=[])
    return figure


if __name__ == "__main__":
    run(draw, 6, __doc__)
