"""Several outcomes, classes and pairs on real masks, and one sample with a confound.

Outcomes are simulated, and every draw is fitted afresh.
"""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.special import softmax

from examples.benchmarks.peers import median_seconds
from examples.studies import planted_studies, real_data
from examples.studies.real_data import header, rate, row, run_tables
from tiltec_sk import PermutationThresholder, TiltedECThresholder

COHORTS = ("lesymap", 131), ("soop", 100)
CALL = {"min_overlap": 5, "calibrate": 499}
MISSING = 0, 0.05, 0.1, 0.2, 0.3  # the share of each of five outcomes
CORRELATION = 0.7
CLASSES = {"A": 0.45, "B": 0.3, "C": 0.15, "D": 0.1}


def patients(name, n, rng):
    """Return masks at 8 mm, and the cube root of each one's volume over its mean."""
    everyone = planted_studies.cohort(name)[0][:, ::2, ::2, ::2]
    masks = everyone[rng.choice(len(everyone), n, replace=False)]
    roots = np.cbrt(masks.sum(axis=(1, 2, 3)))
    return masks, roots / roots.mean()


def five_outcomes(signal, rng, correlation=CORRELATION, missing=MISSING):
    """Return lognormal outcomes, whose logarithms share the signal and some of their noise."""
    shared, own = rng.normal(size=(len(signal), 1)), rng.normal(size=(len(signal), 5))
    noise = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    return pd.DataFrame(np.exp(signal[:, None] + 0.8 * noise)).mask(rng.random(own.shape) < missing)


def four_classes(signal, rng):
    """Return classes of about the shares in CLASSES. The rarer ones go with the signal."""
    chances = softmax(np.log(list(CLASSES.values())) + np.outer(signal, np.arange(4) / 2), axis=1)
    while True:
        counts = rng.multinomial(1, chances)
        if counts.sum(axis=0).min() >= 5:
            return np.array(list(CLASSES))[counts.argmax(axis=1)]


def finds(masks, y, seed, **options):
    return TiltedECThresholder(random_state=seed, **CALL | options).fit_transform(masks, y)


def level(draws):
    header("masks", "outcomes", "nothing matters", "volume does, with `adjust_total`")
    for name, n in COHORTS:
        for simulate in (five_outcomes, four_classes):
            errors = np.zeros(2, int)
            for seed, adjusted in np.ndindex(draws, 2):
                rng = np.random.default_rng([n, seed, adjusted])
                masks, roots = patients(name, n, rng)
                y = simulate(1.5 * (roots - 1) if adjusted else np.zeros(n), rng)
                errors[adjusted] += (
                    len(finds(masks, y, seed, adjust_total=adjusted > 0).clusters) > 0
                )
            row(
                f"{name}, {n}",
                simulate.__name__.replace("_", " "),
                *(rate(k, draws) for k in errors),
            )


def parcel_load(masks, rng):
    """Return the standardised load of a cube of 24 mm about an often lesioned voxel."""
    centre = rng.choice(np.argwhere(masks.mean(axis=0) >= masks.mean(axis=0).max() / 2))
    load = masks[:, *(slice(max(k - 1, 0), k + 2) for k in centre)].mean(axis=(1, 2, 3))
    return (load - load.mean()) / load.std()


def power(draws):
    """Set the joint test beside five at a fifth of p, on the same studies and by permutation."""
    test = PermutationThresholder(min_overlap=5, n_permutations=1999)
    header("correlation", "missing", "joint", "each at p / 5")
    for correlation, missing in ((CORRELATION, MISSING), (0.95, np.zeros(5))):
        found = np.zeros(2, int)
        for seed in range(draws):
            rng = np.random.default_rng([1, seed])
            masks = patients(*COHORTS[0], rng)[0]
            table = five_outcomes(0.2 * parcel_load(masks, rng), rng, correlation, missing)
            test.set_params(p=0.05, random_state=seed)
            found[0] += len(test.fit_transform(masks, table).clusters) > 0
            test.set_params(p=0.01)
            each = (column.dropna() for _, column in table.items())
            found[1] += any(len(test.fit_transform(masks[y.index], y).clusters) for y in each)
        row(correlation, "up to 30%" if any(missing) else "none", *(rate(k, draws) for k in found))


# The two outcomes, given their parcels' loads and their noise.
PAIRS = {
    "one parcel drives both equally": lambda a, b, e: (0.4 * a + e[0], 0.4 * a + e[1]),
    "the same, but one has twice the noise": lambda a, b, e: (a + e[0], a + 2 * e[1]),
    "each has a parcel of its own": lambda a, b, e: (0.6 * a + e[0], 0.6 * b + e[1]),
}


def pairs(draws):
    header("truth", "`pairwise` finds a difference", "some voxel is significant for one only")
    for truth, simulate in PAIRS.items():
        found = np.zeros(2, int)
        for seed in range(draws):
            rng = np.random.default_rng([2, seed])
            masks = patients(*COHORTS[0], rng)[0]
            loads = parcel_load(masks, rng), parcel_load(masks, rng)
            y = np.column_stack(simulate(*loads, rng.normal(size=(2, len(masks)))))
            found[0] += (
                len(finds(masks, y, seed, pairwise=True, alternative="two-sided").clusters) > 0
            )
            first, second = (finds(masks, own, seed).label_map > 0 for own in y.T)
            found[1] += (first != second).any()
        row(truth, *(rate(k, draws) for k in found))


def one_sample(draws):
    """Test smooth simulated maps that follow age, and whose spread may grow with it."""
    header("people", "noise", "tilted", "calibrated")
    for n, growth in ((20, 0), (40, 0), (40, 1)):
        errors = np.zeros(2, int)
        for seed in range(draws):
            rng = np.random.default_rng([3, n, seed])
            age = rng.uniform(-1, 1, (n, 1, 1))
            noise = gaussian_filter(rng.normal(size=(n, 24, 24)), 2, mode="wrap", axes=(1, 2))
            maps = noise * 2 ** (growth * age) + (age - age.mean()) * rng.normal(size=(24, 24))
            for column, calibrate in enumerate((False, CALL["calibrate"])):
                test = TiltedECThresholder(one_sample=True, calibrate=calibrate, random_state=seed)
                errors[column] += len(test.fit_transform(maps, confounds=age.ravel()).clusters) > 0
        kind = "four times as large in the oldest" if growth else "Gaussian"
        row(n, kind, *(rate(k, draws) for k in errors))


def speed(_):
    """Time soop at 2 mm. Run it on an idle machine."""
    image, masks, _ = real_data.lesions("soop", "nihss")
    table = five_outcomes(np.zeros(len(masks)), np.random.default_rng(0))
    header("options", "one outcome", "five", "ratio")
    for names in ((), ("calibrate",), ("adjust_total",), ("adjust_total", "calibrate")):
        test = TiltedECThresholder(min_overlap=10, n_jobs=-1, **dict.fromkeys(names, True))
        one, five = (median_seconds(test.fit_transform, image, y) for y in (table[0], table))
        row(", ".join(names) or "none", f"{one:.2f} s", f"{five:.2f} s", f"{five / one:.1f}")


if __name__ == "__main__":
    run_tables({level: 1000, power: 1000, pairs: 1000, one_sample: 1000, speed: 1}, __doc__)
