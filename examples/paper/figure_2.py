"""Figure 2: approximate over exact EC densities of the scaled chi-squared field."""

import numpy as np
from common import run
from matplotlib.figure import Figure

from tiltec_sk import theory

STYLES = {"Gaussian": "k:", "tilted (4.5)": "C0--", 'spectral="exact"': "C3-", "(5.10)": "C2-."}


def log_ratios(u: float, k: int, n: int) -> dict[str, float]:
    cgf = theory.ChiSquaredCGF(n)
    densities = {
        "Gaussian": theory.gaussian_density(u, k, variance=cgf.variance, log=True),
        "tilted (4.5)": theory.tilted_density(u, k, cgf, spectral="untilted", log=True),
    }
    if k:
        densities['spectral="exact"'] = theory.tilted_density(u, k, cgf, log=True)
    else:
        densities["(5.10)"] = theory.tail_probability(u, cgf, method="signed-root", log=True)
    exact = theory.chi2_density(n + np.sqrt(n) * u, k, n, log=True) - k * np.log(2)
    return {name: density - exact for name, density in densities.items()}


def print_rates() -> None:
    """Print how the error of the k = 2 density scales with n, against the theorems."""
    sizes = np.array([10**6, 10**8])
    print("alpha  slope of log|log ratio| on log n: tilted, Theorem 4; Gaussian, Corollary 5")
    for alpha in (0.28, 1 / 3, 0.4, 0.5):
        rows = [log_ratios(4 * n ** (0.5 - alpha), 2, n) for n in sizes]
        tilted, gaussian = (
            np.polyfit(np.log(sizes), np.log(np.abs([row[name] for row in rows])), 1)[0]
            for name in ("tilted (4.5)", "Gaussian")
        )
        bound, sharp = 0.5 - 2 * alpha, 1 - 3 * alpha
        print(f"{alpha:.3f}  {tilted:.3f} <= {bound:.3f};  {gaussian:.3f} ~ {sharp:.3f}")


def draw(quick: bool) -> Figure:
    n_points = 4 if quick else 40
    sizes, levels = np.geomspace(20, 1e5, n_points).astype(int), np.linspace(2, 9, n_points)
    regimes = {
        "$u = 2n^{1/6}$": ("n", sizes, [(2 * n ** (1 / 6), n) for n in sizes]),
        "$u = 5$": ("n", sizes, [(5.0, n) for n in sizes]),
        "$n = 500$": ("u", levels, [(u, 500) for u in levels]),
    }
    figure = Figure(figsize=(10, 9), layout="constrained")
    grid = figure.subplots(4, 3, sharex="col", sharey=True)
    for column, (title, (variable, x, settings)) in zip(grid.T, regimes.items(), strict=True):
        for k, axis in enumerate(column):
            rows = [log_ratios(u, k, n) for u, n in settings]
            axis.axhline(1, color="0.7")
            for name in rows[0]:
                axis.plot(x, np.exp([row[name] for row in rows]), STYLES[name], label=name)
            grid[k, 0].set(ylabel=f"k = {k}: ratio to exact", ylim=(0, 1.25))
        column[0].set(title=title, xscale="log" if variable == "n" else "linear")
        column[-1].set(xlabel=variable)
    grid[0, 2].legend(loc="lower left")
    grid[1, 2].legend(loc="lower left")
    print_rates()
    return figure


if __name__ == "__main__":
    run(draw, 2, __doc__)
