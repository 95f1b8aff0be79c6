"""Studies whose simulated outcome depends on confounds, for the scripts that validate adjusting.

Each function returns images, the outcome, fit parameters, options, and where a finding counts.
"""

import functools

import numpy as np
import pandas as pd
from scipy.ndimage import find_objects, gaussian_filter
from scipy.special import expit

from examples.studies import real_data

COARSE = 12  # mm
AGE_EFFECT, PLANTED_Z = 0.5, 5.0
# Of s, the cube root of volume over its mean; e, standard normal; and a, what age and any planted
# effect add, in units of the noise.
OUTCOMES = {
    "own": None,  # the cohort's real outcome, passed on among every ten neighbours in volume
    "floor": lambda s, e, a, rng: np.maximum(np.rint(8 * (s - 0.9) + 3 * (e + a)), 0),
    "widening": lambda s, e, a, rng: 2 * s + (0.3 + s) * e + a,
    "narrowing": lambda s, e, a, rng: 2 * s + e / (0.5 + s) + a,
    "skewed": lambda s, e, a, rng: np.exp(1.5 * s + 0.8 * (e + a)),
    "rare": lambda s, e, a, rng: rng.random(len(s)) < expit(-1.8 + 2.5 * (s - 1) + 2 * a),
}
OTHERS = {
    "normal": lambda s, e, a, rng: s + e + a,
    "ceiling": lambda s, e, a, rng: np.clip(np.rint(1 + 2.5 * s + 1.3 * (e + a)), 0, 6),
    "counts": lambda s, e, a, rng: rng.poisson(np.exp(1.2 * s - 1 + a / 2)),
    "heavy tails": lambda s, e, a, rng: 2 * s + rng.standard_t(3, len(s)) + a,
    "step": lambda s, e, a, rng: 3 * expit(8 * (s - 1.2)) + e + a,
    "mostly zero": lambda s, e, a, rng: (
        (rng.random(len(s)) < expit(2 * s - 3 + 2 * a)) * rng.gamma(2, size=len(s))
    ),
    "common": lambda s, e, a, rng: rng.random(len(s)) < expit(2.5 * (s - 1) + 2 * a),
}
# The number of images, the size of a group, and the outcome.
SMALL = [
    (300, 6, "two classes"),
    (120, 3, "skewed outcome"),
    (30, 30, "ordinal outcome with a floor"),
    (80, 2, "two classes"),
    (30, 30, "two classes"),
    (250, 250, "skewed outcome, not linear in the confound"),
    (400, 400, "ordinal outcome with a floor"),
    (120, 10, "ordinal outcome with a floor"),
    (400, 10, "ordinal outcome with a floor"),
    (240, 20, "ordinal outcome with a floor"),
    (240, 40, "ordinal outcome with a floor"),
    (240, 80, "ordinal outcome with a floor"),
]


@functools.cache
def cohorts(step=COARSE):
    """Return each cohort's masks at a step in mm, its real outcome (higher is worse), and s."""
    found = []
    for name, column, sign in (("soop", "nihss", 1), ("lesymap", "score", -1)):
        _, fine, values = real_data.lesions(name, column)
        masks = fine[:, :: step // 2, :: step // 2, :: step // 2]
        masks = masks[:, *find_objects(masks.max(axis=0))[0]].copy()
        roots = np.cbrt(masks.sum(axis=(1, 2, 3)))
        found.append((masks, sign * values / values.std(), roots / roots.mean()))
    return found


def passed_on(values, volumes, rng, n_neighbours=10):
    """Give each patient the value of another among about so many neighbours in volume.

    A shuffle would leave one of them with their own, and so keep a share of any real effect.
    """
    given = np.empty(len(values))
    by_volume = np.lexsort((rng.random(len(volumes)), volumes))
    for neighbours in np.array_split(by_volume, len(values) // n_neighbours):
        circle = rng.permutation(neighbours)
        given[circle] = values[np.roll(circle, 1)]
    return given


def real_masks(draw, outcome, n, with_age, planted=False, alternative="greater", step=COARSE):
    """Take a random subset of soop or, every other time if it is large enough, of lesymap."""
    rng = np.random.default_rng([n, draw, *outcome.encode()])
    large_enough = [cohort for cohort in cohorts(step) if len(cohort[0]) >= n]
    masks, real, s = large_enough[draw % len(large_enough)]
    overlap, most = max(3, n // 20), 0
    while most < overlap:  # a few small subsets of soop have no voxel to test
        chosen = rng.choice(len(masks), n, replace=False)
        counts = masks[chosen].sum(axis=0, dtype=np.int16)
        most = counts.max()
    age = rng.normal(size=n) + 0.3 * (s[chosen] - 1)
    added, region = AGE_EFFECT * age * with_age, counts >= overlap
    if planted:  # in the load of a voxel and its six neighbours
        centre = rng.choice(np.argwhere(counts >= min(most, max(5, n // 12))))
        region &= np.abs(np.indices(region.shape).T - centre).T.sum(axis=0) <= 1
        load = masks[chosen][:, region].mean(axis=1)
        added = added + PLANTED_Z / np.sqrt(n) * (load - load.mean()) / load.std()
    if outcome == "own":
        y = passed_on(real, s, rng)[chosen] + added
    else:
        y = (OUTCOMES | OTHERS)[outcome](s[chosen], rng.normal(size=n), added, rng)
    options = {"adjust_total": True, "min_overlap": overlap, "alternative": alternative}
    return masks[chosen], y, {"confounds": age if with_age else None}, options, region


def simulated_masks(draw, n, group_size, outcome):
    """Let binary images and the outcome both depend on one confound, and on the group."""
    rng = np.random.default_rng([n, draw, *outcome.encode()])
    size, groups = rng.normal(size=n), np.arange(n) // group_size
    site = rng.normal(size=n // group_size)[groups] * (group_size < n)
    noise = gaussian_filter(rng.normal(size=(n, 20, 20)), 1.5, axes=(1, 2))
    lesions = noise / noise.std() + 0.5 * (size + site)[:, None, None] > 1.2
    scatter = np.exp(0.4 * size) * (rng.gamma(2, size=n) - 2)
    y = {
        "two classes": rng.random(n) < expit(size + site - 0.5),
        "skewed outcome": site + size + scatter,
        "skewed outcome, not linear in the confound": 2 * np.exp(0.4 * size) + scatter,
        "ordinal outcome with a floor": np.maximum(np.rint(2 * size + rng.normal(size=n) - 1), 0),
    }[outcome]
    return lesions, y, {"confounds": size, "groups": groups}, {}, ...


def groups_as_confound(draw, *cell):
    """Return the same study, with its groups as one more confound."""
    lesions, y, given, options, region = simulated_masks(draw, *cell)
    confounds = {"size": given["confounds"], "group": pd.Categorical(given["groups"])}
    return lesions, y, {"confounds": pd.DataFrame(confounds)}, options, region
