"""Figure 1: observed and expected EC curves of simulated galaxies, clustered and uniform."""

import numpy as np
from common import FWHM_PER_SIGMA, run
from matplotlib.figure import Figure
from scipy import ndimage

from tiltec_sk import theory

SIDE, MARGIN, SIGMA, POINTS_PER_RESEL = 320, 32, 8.0, 8.0
FWHM = SIGMA * FWHM_PER_SIGMA
PER_PIXEL = POINTS_PER_RESEL / FWHM**2
INNER = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]


def galaxies(clustering: float, rng: np.random.Generator) -> np.ndarray:
    """Count galaxies in each pixel, under a lognormal intensity."""
    noise = ndimage.gaussian_filter(rng.standard_normal((SIDE + 2 * MARGIN,) * 2), SIGMA / 2)
    intensity = np.exp(clustering * noise / noise[INNER].std())
    return rng.poisson(PER_PIXEL * intensity / intensity[INNER].mean())


def standardized_density(counts: np.ndarray) -> np.ndarray:
    smooth = ndimage.gaussian_filter(counts - PER_PIXEL, SIGMA)[INNER]
    return smooth / np.sqrt(PER_PIXEL / (4 * np.pi * SIGMA**2))


def draw(quick: bool) -> Figure:
    rng = np.random.default_rng(1)
    figure = Figure(figsize=(12, 7), layout="constrained")
    axes = figure.subplot_mosaic("abcd;eeef", height_ratios=[1, 1.3])
    levels = np.linspace(-4, 6, 41 if quick else 401)
    for name, clustering, panels in (("clustered", 0.6, "ac"), ("uniform", 0.0, "bd")):
        counts = galaxies(clustering, rng)
        density = standardized_density(counts)
        points, picture = (axes[panel] for panel in panels)
        points.plot(*np.nonzero(counts[INNER])[::-1], "k.", markersize=1.5)
        points.set(title=f"({panels[0]}) simulated, {name}", xticks=[], yticks=[], aspect=1)
        picture.imshow(density, vmin=-4, vmax=6, origin="lower")
        picture.set(title=f"({panels[1]}) {name}, smoothed", xticks=[], yticks=[])
        axes["e"].plot(levels, theory.euler_curve(density, levels), label=f"observed, {name}")

    region = {"volumes": theory.box_volumes([SIDE, SIDE]), "fwhm": FWHM}
    laws = {"Gaussian": theory.GaussianCGF(), "tilted": theory.PoissonCGF(POINTS_PER_RESEL)}
    for (name, cgf), style in zip(laws.items(), ("k:", "k-"), strict=True):
        expected = theory.expected_euler(levels, cgf, zeroth="lugannani-rice", **region)
        axes["e"].plot(levels, expected, style, label=f"expected, {name}")
        axes["f"].semilogy(levels[levels >= 3.5], expected[levels >= 3.5], style)
    axes["e"].set(title="(e) EC of the excursion set", xlabel="level u", ylabel="EC")
    axes["e"].legend()
    axes["f"].axhline(0.05, color="0.7")
    axes["f"].set(title="upper tail; grey is 0.05", xlabel="level u", ylabel="expected EC")
    return figure


if __name__ == "__main__":
    run(draw, 1, __doc__)
