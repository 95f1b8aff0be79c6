"""Simulated clinical outcomes on soop's real masks, in one or several sites.

With v the standardised log volume and s a lesion's share on one side less a half, sites are equal
slices of the order of 0.5 v + 1.5 s + noise, and age is noise + 0.3 s. Every outcome is a function
of m = 0.6 v + 0.3 age + the site's shift, so no place matters unless one is planted.
"""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import find_objects
from scipy.special import ndtr

from examples.studies import real_data
from examples.studies.adjusted_studies import passed_on, simulated_masks

STEP = 8  # mm
OVERLAP = 5
SITE_SHIFT = 0.5  # the standard deviation of the sites' shifts
BALL = 12  # mm, the radius of a planted cause
PLANTED = 0.6  # what a standard deviation of its load adds to m


class Patients(NamedTuple):
    """One study's patients. `chosen` gives their rows in soop."""

    masks: np.ndarray
    volume: np.ndarray
    v: np.ndarray
    age: np.ndarray
    site: np.ndarray
    m: np.ndarray
    chosen: np.ndarray


def _raw_volume(p, e, rng):
    return p.m - 0.6 * p.v + 0.6 * (p.volume - p.volume.mean()) / p.volume.std() + e


def _counts(p, e, rng):
    return np.minimum(rng.poisson(np.exp(1.3 + p.m) * rng.gamma(2, 1 / 2, len(e))), 42)


def _real_nihss(p, e, rng):
    _, volume, _, nihss = soop()
    return passed_on(nihss, volume, rng, n_neighbours=6)[p.chosen]


# Each takes the patients, standard normal noise and a generator.
OUTCOMES = {
    "normal": lambda p, e, rng: p.m + e,
    "floor": lambda p, e, rng: np.maximum(p.m + e, 0),
    "grades": lambda p, e, rng: np.clip(np.rint(2.5 + 1.3 * (p.m + e)), 0, 6),
    "widening": lambda p, e, rng: p.m + e * np.exp(p.v / 2),
    "narrowing": lambda p, e, rng: p.m + e * np.exp(-p.v / 2),
    "skewed": lambda p, e, rng: np.exp(p.m + 0.8 * e),
    "heavy tails": lambda p, e, rng: p.m + rng.standard_t(3, len(e)),
    "counts": _counts,
    "mostly zero": lambda p, e, rng: (rng.random(len(e)) < ndtr(p.m)) * rng.gamma(2, size=len(e)),
    "raw volume": _raw_volume,
    "rare": lambda p, e, rng: p.m + e > 1.4,
    "common": lambda p, e, rng: p.m + e > 0,
    "real NIHSS": _real_nihss,
}
# The number of patients, and of sites.
ROWS = [(30, 1), (60, 1), (120, 4), (120, 12), (400, 40)]


@functools.cache
def soop():
    """Return the masks that are not empty at this step, their volume, side and NIHSS."""
    _, fine, nihss = real_data.lesions("soop", "nihss")
    masks = fine[:, :: STEP // 2, :: STEP // 2, :: STEP // 2]
    volume = masks.sum(axis=(1, 2, 3), dtype=float)
    kept = volume > 0
    masks = masks[kept]
    side = masks[:, : masks.shape[1] // 2].sum(axis=(1, 2, 3)) / volume[kept] - 1 / 2
    box = find_objects(masks.max(axis=0))[0]
    return masks[:, *box].copy(), volume[kept], side, nihss[kept]


def patients(n, n_sites, rng):
    """Draw patients among whom some voxel can be tested."""
    masks, volume, side, _ = soop()
    chosen = rng.choice(len(masks), n, replace=False)
    while masks[chosen].sum(axis=0, dtype=np.int16).max() < OVERLAP:
        chosen = rng.choice(len(masks), n, replace=False)
    v = np.log(volume[chosen])
    v = (v - v.mean()) / v.std()
    s = side[chosen]
    site = np.argsort(np.argsort(0.5 * v + 1.5 * s + rng.normal(size=n))) * n_sites // n
    shifts = SITE_SHIFT * rng.normal(size=n_sites) * (n_sites > 1)
    age = rng.normal(size=n) + 0.3 * s
    m = 0.6 * v + 0.3 * age + shifts[site]
    return Patients(masks[chosen], volume[chosen], v, age, site, m, chosen)


def _study(p, y, **more):
    given = {"confounds": pd.Series(p.age, name="x"), "groups": p.site, **more}
    return p.masks, y * 1.0, given, {"adjust_total": True, "min_overlap": OVERLAP}


def null_study(seed, n, n_sites, outcome):
    """Return images, the outcome, fit parameters and options."""
    rng = np.random.default_rng([seed, n, n_sites, *outcome.encode()])
    y = np.zeros(n)
    while not np.ptp(y):  # a rare outcome may not occur in a small study
        p = patients(n, n_sites, rng)
        y = OUTCOMES[outcome](p, rng.normal(size=n), rng) * 1.0
    return _study(p, y)


def planted_study(seed, n, n_sites, outcome):
    """Return the same with a cause: a ball around a voxel that a twelfth or more have damaged."""
    rng = np.random.default_rng([seed, n, n_sites, 1, *outcome.encode()])
    p = patients(n, n_sites, rng)
    counts = p.masks.sum(axis=0, dtype=np.int16)
    centre = rng.choice(np.argwhere(counts >= min(counts.max(), max(OVERLAP, n // 12))))
    ball = np.linalg.norm(np.indices(counts.shape).T - centre, axis=-1).T * STEP <= BALL
    load = p.masks[:, ball].mean(axis=1)
    p = p._replace(m=p.m + PLANTED * (load - load.mean()) / load.std())
    return _study(p, OUTCOMES[outcome](p, rng.normal(size=n), rng))


def censored_study(seed, n, n_sites, share, follows):
    """Return Weibull times, of which a `share` is censored, earlier by "volume" or by "site"."""
    rng = np.random.default_rng([seed, n, n_sites, round(100 * share), *follows.encode()])
    p = patients(n, n_sites, rng)
    times = np.exp(-p.m) * rng.weibull(1.2, n)
    haste = 0.8 * (p.v if follows == "volume" else rng.normal(size=n_sites)[p.site])
    ends = np.exp(-haste) * rng.exponential(size=n)
    ends *= np.quantile(times / ends, 1 - share)
    return _study(p, np.minimum(times, ends), event=times <= ends)


def steep_floor(seed, n, group_size):
    """Return simulated masks, and an outcome with a floor that follows a confound steeply."""
    return simulated_masks(seed, n, group_size, "ordinal outcome with a floor")[:4]
