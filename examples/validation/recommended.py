"""Measure the error rate of adjust_total with calibrate, where only volume and age matter.

The masks are real, at 4 mm, and the outcomes are simulated. `level` adjusts by default, and
`default` the same studies without either option. If TILTEC_CACHE names a folder, a stopped run goes
on from there; empty it when the library changes.
"""

import numpy as np
from joblib import Parallel, delayed

from examples.studies import real_data
from examples.studies.adjusted_studies import OUTCOMES, real_masks
from examples.studies.real_data import header, rate, row
from tiltec_sk import TiltedECThresholder

STEP, SIZES, TAILS = 4, (30, 60, 130, 400), {"greater": "upper", "less": "lower"}
FIRST_SEED = 10_000  # the method was chosen on lower ones
BATCH = 50  # draws in one task
# A counted test has the same level with few relabellings as with many. One fit tests both the
# peaks, in its p_map, and the clusters.
RECOMMENDED = {"adjust_total": True, "calibrate": 499, "cluster_forming_p": 0.001}
DEFAULT = {"adjust_total": False}


@real_data.cache.cache
def count_findings(call, outcome, n, alternative, draws):
    """Count the draws with a significant peak, with any cluster reported, and that were tested."""
    real_data.quiet()
    counts = np.zeros(3, dtype=int)
    for draw in draws:
        with_age = draw // 2 % 2  # the cohort changes with every draw
        images, y, fit_params, options, _ = real_masks(
            draw, outcome, n, with_age, alternative=alternative, step=STEP
        )
        estimator = TiltedECThresholder(random_state=draw, **options | call)
        try:
            result = estimator.fit_transform(images, y, **fit_params)
        except ValueError as error:
            if not real_data.is_refusal(error):
                raise
            continue
        counts += [result.p_map.min() <= 0.05, len(result.clusters) > 0, 1]
    return counts


def measure(call, tails, n_draws):
    """Return the counts, ``(tails, sizes, outcomes, 3)``."""
    seeds = range(FIRST_SEED, FIRST_SEED + n_draws)
    batches = [seeds[k : k + BATCH] for k in range(0, n_draws, BATCH)]
    cells = [(outcome, n, tail) for tail in tails for n in SIZES for outcome in OUTCOMES]
    tasks = (delayed(count_findings)(call, *cell, draws) for draws in batches for cell in cells)
    counts = np.reshape(Parallel(-1)(tasks), (len(batches), len(tails), len(SIZES), -1, 3))
    return counts.sum(axis=0)


def level(n_draws):
    counts = measure(RECOMMENDED, TAILS, n_draws)
    for column, test in enumerate(("peaks", "clusters")):
        header(test, *OUTCOMES, "all")
        for tail, of_tail in zip(TAILS.values(), counts, strict=True):
            for n, cells in zip([*SIZES, "all"], [*of_tail, of_tail.sum(axis=0)], strict=True):
                errors, tested = cells[:, column], cells[:, 2]
                shares = (f"{share:.3f}" for share in errors / tested)
                row(f"{tail}, {n}", *shares, rate(errors.sum(), tested.sum()))
        print()
    total = counts[..., 2].size * n_draws
    print(f"{total - counts[..., 2].sum()} of {total:,} draws could not be tested.")


def default(n_draws):
    header("n", "studies with a finding")
    counts = measure(DEFAULT, ["greater"], n_draws)[0].sum(axis=1)
    for n, (errors, _, tested) in zip(SIZES, counts, strict=True):
        row(n, rate(errors, tested))


if __name__ == "__main__":
    real_data.run_tables({level: 500, default: 100}, __doc__)
