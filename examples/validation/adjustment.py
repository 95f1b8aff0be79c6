"""Measure adjusted tests of peaks on coarse or simulated images, fitting again to each outcome.

validation/recommended.py has the main table. Cells read: tilted / permutation. If TILTEC_CACHE
names a folder, a stopped run goes on from there; empty it when the library changes.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed

from examples.studies import real_data
from examples.studies.adjusted_studies import (
    OTHERS,
    OUTCOMES,
    SMALL,
    cohorts,
    groups_as_confound,
    real_masks,
    simulated_masks,
)
from examples.studies.real_data import header, row
from tiltec_sk import PermutationThresholder, TiltedECThresholder

PERMUTATIONS = 199  # the test is as valid with few as with many
BATCH = 50  # draws in one task


@real_data.cache.cache
def count_findings(make_study, cell, draws):
    """Return how many draws each thresholder finds something in, and how many it could test."""
    real_data.quiet()
    counts = np.zeros(3, dtype=int)
    for draw in draws:
        images, y, fit_params, options, region = make_study(draw, *cell)
        tests = [
            TiltedECThresholder(**options),
            PermutationThresholder(n_permutations=PERMUTATIONS, random_state=draw, **options),
        ]
        try:
            for estimator in tests:
                z = estimator.fit(images, y, **fit_params).statistic_
        except ValueError as error:
            if not real_data.is_refusal(error):
                raise
            continue
        bounds = [estimator.critical_maps_ for estimator in tests]
        counts += [*(((z <= lower) | (z >= upper))[region].any() for lower, upper in bounds), 1]
    return counts


def measure(make_study, cells, arguments):
    """Yield the counts of each cell, in order."""
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.draws)
    draws = [seeds[k : k + BATCH] for k in range(0, len(seeds), BATCH)]
    count = delayed(count_findings)
    tasks = (count(make_study, cell, d) for cell in cells for d in draws)
    found = Parallel(arguments.jobs, return_as="generator")(tasks)
    for _ in cells:
        yield sum(next(found) for _ in draws)


def shown(rates, tested=None):
    return "{:.3f} / {:.3f}".format(*rates) + f" ({tested})" * (tested is not None)


def real_table(outcomes, arguments, planted=False, alternative="greater"):
    """Print a row a size. A number in brackets counts the draws that could be tested."""
    outcomes = arguments.outcomes or outcomes
    studies = [(n, with_age) for with_age in arguments.ages for n in arguments.sizes]
    cells = [(name, *study, planted, alternative) for study in studies for name in outcomes]
    found = measure(real_masks, cells, arguments)
    header("n", *outcomes, "mean")
    for n, with_age in studies:
        counts = np.array([next(found) for _ in outcomes])
        # A refusal is a miss where there is an effect, and no test where there is none.
        rates = counts[:, :2] / (arguments.draws if planted else counts[:, 2:])
        tested = [k if k < arguments.draws else None for k in counts[:, 2]]
        row(f"{n}" + ", age" * with_age, *map(shown, rates, tested), shown(rates.mean(axis=0)))


def small_table(arguments, make_study=simulated_masks):
    header("simulated study with one confound", "draws tested", "tilted", "permutation")
    cells = [SMALL[number] for number in arguments.rows]
    for (n, size, outcome), (*errors, tested) in zip(
        cells, measure(make_study, cells, arguments), strict=True
    ):
        name = f"n = {n}" + f" in {n // size} groups" * (size < n) + f", {outcome}"
        row(name, tested, *(real_data.rate(count, tested) for count in errors))


def threshold_steps(arguments):
    """Add soop's patients one by one, and draw the threshold with and without adjustment."""
    from matplotlib.figure import Figure

    real_data.quiet()
    (masks, scores, _), sizes = cohorts()[0], np.arange(20, 301)
    figure = Figure(figsize=(8, 3), layout="constrained")
    outcomes = {"NIHSS": scores, "NIHSS above its median": scores > np.median(scores)}
    header("outcome", "adjust_total", "largest step from n = 60", "at n", "99 to 100")
    for ax, (name, y) in zip(figure.subplots(1, 2, sharey=True), outcomes.items(), strict=True):
        for adjust in (False, True):
            estimator = TiltedECThresholder(adjust_total=adjust)
            thresholds = [estimator.fit(masks[:n], y[:n]).threshold_ for n in sizes]
            ax.plot(sizes, thresholds, linewidth=1, label=f"adjust_total={adjust}")
            steps = dict(zip(sizes[1:], np.abs(np.diff(thresholds)), strict=True))
            worst = max(sizes[sizes > 60], key=steps.get)
            row(name, adjust, f"{steps[worst]:.2f}", worst, f"{steps[100]:.3f}")
        ax.set(title=name, xlabel="Patients")
    figure.axes[0].set_ylabel("Threshold on the score")
    figure.axes[0].legend()
    figure.savefig("threshold_steps.png", dpi=100)


def main():
    parts = {
        "others": lambda given: real_table([*OTHERS], given, alternative="two-sided"),
        "power": lambda given: real_table([*OUTCOMES, "normal", "common"], given, planted=True),
        "small": small_table,
        "ungrouped": lambda given: small_table(given, groups_as_confound),
        "steps": threshold_steps,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("part", choices=parts)
    add("--draws", type=int, default=1000)
    add("--first-seed", type=int, default=10_000, help="the method was chosen on lower seeds")
    add("--outcomes", nargs="+", choices=OUTCOMES | OTHERS)
    add("--sizes", type=int, nargs="+", default=[30, 60, 130, 400])
    add("--ages", type=int, nargs="+", default=[0, 1], help="0 without age, 1 with it")
    add("--rows", type=int, nargs="+", default=range(len(SMALL)), help="of the small studies")
    add("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
