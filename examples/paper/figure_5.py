"""Figure 5: expected ECs over simulated p-values, and the error rates of their thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from common import FWHM_PER_SIGMA, run
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tiltec_sk import theory

TRIALS = np.array([100, 300, 600, 1000, 2000, 3000])
VARIANTS = {
    "Gaussian": (None, "tilted", "k:"),
    r"$\lambda$, $\tau\theta$ (7.7)": ("untilted", "tilted", "C0-"),
    r"$\lambda$, $u$": ("untilted", "gaussian", "C0--"),
    r"$\tau^2\lambda$, $\tau\theta$ (7.12)": ("variance", "tilted", "C1-"),
    r"$\tau^2\lambda$, $u$": ("variance", "gaussian", "C1--"),
    'spectral="exact"': ("exact", "tilted", "C3o-"),
}


@dataclass(frozen=True)
class Design:
    """A square search region, its bubbles and an observer's accuracy."""

    side: int
    fwhm: int
    p_correct: float

    @property
    def region(self) -> dict:
        """The arguments that describe the search region to `theory`."""
        return {"volumes": theory.box_volumes([self.side] * 2), "fwhm": self.fwhm}


def simulate_extremes(design: Design, per_resel: Sequence[float], n_fields: int) -> np.ndarray:
    """Return the maximum and minimum of (7.4) under the null, as an experiment grows.

    Bubbles fall on a torus one FWHM wider on each side than the search region. Their number is
    Poisson, as (7.5) assumes. The result has the shape (2, len(per_resel), n_fields).
    """
    rng, torus = np.random.default_rng(0), design.side + 2 * design.fwhm
    gaps = (np.subtract.outer(np.arange(design.side), np.arange(torus)) + torus / 2) % torus
    kernel = np.exp(-0.5 * ((gaps - torus / 2) * FWHM_PER_SIGMA / design.fwhm) ** 2)
    kernel = np.where(kernel > 1e-9, kernel / np.linalg.norm(kernel[0]), 0).astype(np.float32)
    shares = np.array([design.p_correct, 1 - design.p_correct])
    per_pixel = np.asarray(per_resel) / design.fwhm**2
    deviations = np.sqrt(per_pixel * np.sum(1 / shares))
    extremes = np.empty((2, per_pixel.size, n_fields))
    for field in range(n_fields):
        signed = np.zeros(torus**2, np.float32)
        for stage, added in enumerate(np.diff(per_pixel, prepend=0)):
            for weight, share in zip(np.float32([1, -1] / shares), shares, strict=True):
                centres = rng.integers(signed.size, size=rng.poisson(added * share * signed.size))
                np.add.at(signed, centres, weight)
            z = kernel @ signed.reshape(torus, torus) @ kernel.T
            extremes[:, stage, field] = np.array([z.max(), z.min()]) / deviations[stage]
    return extremes


def print_error_rates(design: Design, per_resel: Sequence[float], extremes: np.ndarray) -> None:
    """Print how often each threshold for p = 0.05 is passed, in the upper / lower tail."""
    for b, highest, lowest in zip(per_resel, *extremes, strict=True):
        cells = []
        for spectral, density in (
            ("exact", b),
            ("variance", b),
            ("untilted", b),
            ("exact", np.inf),
        ):
            options = {"bubbles_per_resel": density, "p_correct": design.p_correct, **design.region}
            upper, lower = (
                theory.bubbles_threshold(0.05, spectral=spectral, tail=tail, **options)
                for tail in ("upper", "lower")
            )
            cells.append(f"{np.mean(highest >= upper):.3f} / {np.mean(lowest <= lower):.3f}")
        print(f"| {design.side}, {design.fwhm} | {design.p_correct} | {b:.3g} |", end=" ")
        print(" | ".join(cells), "|")


def plot_ratios(
    axis: Axes, design: Design, x: np.ndarray, settings: list[tuple[float, float, np.ndarray]]
) -> None:
    """Plot each approximation over the simulated p-value, at each (level, B, maxima)."""
    hits = np.array([np.sum(maxima >= u) for u, _, maxima in settings], float)
    hits[hits == 0] = np.nan
    simulated = hits / settings[0][2].size
    axis.errorbar(x, np.ones(x.size), np.sqrt((1 - simulated) / hits), color="0.6")
    for label, (spectral, hermite, style) in VARIANTS.items():
        options = {"spectral": spectral or "exact", "hermite": hermite, **design.region}
        expected = []
        for u, b, _ in settings:
            cgf = theory.BubblesCGF(b, design.p_correct) if spectral else theory.GaussianCGF()
            expected.append(theory.expected_euler(u, cgf, **options))
        axis.plot(x, expected / simulated, style, label=label, markersize=3)


def draw(quick: bool) -> Figure:
    n_fields, design = (40 if quick else 20_000), Design(side=208, fwhm=24, p_correct=0.75)
    per_resel = TRIALS * 20 * design.fwhm**2 / design.side**2
    extremes = simulate_extremes(design, per_resel, n_fields)
    print("| side, FWHM | p_C | B | exact | variance | untilted | Gaussian |")
    print_error_rates(design, per_resel, extremes)
    for p_correct in () if quick else (0.5, 0.75, 0.95):
        sparse, few = Design(side=80, fwhm=8, p_correct=p_correct), [0.3, 3]
        print_error_rates(sparse, few, simulate_extremes(sparse, few, n_fields))

    figure = Figure(figsize=(12, 4.2), layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    maxima, levels = extremes[0], np.linspace(2.8, 4.0, 7)
    for axis, u in ((axes[0], 1.1 * TRIALS ** (1 / 6)), (axes[1], np.full(TRIALS.size, 3.5))):
        plot_ratios(axis, design, TRIALS, list(zip(u, per_resel, maxima, strict=True)))
    plot_ratios(axes[2], design, levels, [(u, per_resel[1], maxima[1]) for u in levels])
    axes[0].set(title="(a) $u = 1.1 n^{1/6}$", xlabel="trials, n", ylim=(0.5, 3.5))
    axes[0].set(ylabel=f"expected EC / p-value from {n_fields:,} simulations")
    axes[1].set(title="(b) $u = 3.5$", xlabel="trials, n")
    axes[2].set(title=f"(c) $n = {TRIALS[1]}$", xlabel="level u")
    axes[0].legend(ncols=2)
    return figure


if __name__ == "__main__":
    run(draw, 5, __doc__)
