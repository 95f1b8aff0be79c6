"""Fine-mapping on real masks with simulated outcomes. Run with --help.

The method was chosen on seeds from 1,000 on. These tables use those from TILTEC_SEED, or zero.
TILTEC_CELLS may name some rows of `parcels`, as in "lesymap/131/one;soop/250/two".
"""

import os
import time

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

from examples.studies import clinical_studies, real_data
from examples.studies.planted_studies import (
    ADDITIVE,
    COHORTS,
    MIN_OVERLAP,
    VOXEL_CM3,
    dice,
    planted,
    sample,
)
from examples.studies.real_data import header, rate, row, run_tables
from tiltec_sk import FineMapper, TiltedECThresholder

FIRST_SEED = int(os.environ.get("TILTEC_SEED", 0))
# Of s, the cube root of volume over its mean, or one where nothing matters; and e, standard normal.
NULLS = {
    "normal": lambda s, e, rng: 2 * s + e,
    "skewed": lambda s, e, rng: np.exp(1.5 * s + 0.8 * e),
    "two classes": lambda s, e, rng: rng.random(len(s)) < expit(2.5 * (s - 1) - 1),
}
ROUND = tuple(f"{design}, round" for design in ADDITIVE)
DESIGNS = {
    ("lesymap", 131): (*ADDITIVE, *ROUND, "step", "two classes", "large", "tract", "both", "rare"),
    ("soop", 60): (*ADDITIVE, ROUND[0]),
    ("soop", 250): (*ADDITIVE, ROUND[0]),
    ("soop", 944): (*ADDITIVE, ROUND[0]),
}


def data(image):
    return np.asarray(image.dataobj)


def each_seed(function, draws, *cell):
    jobs = (delayed(function)(*cell, FIRST_SEED + k) for k in range(draws))
    # The default's workers could not find a script's own cached functions.
    return Parallel(int(os.environ.get("TILTEC_JOBS", -1)), backend="multiprocessing")(jobs)


def any_focus(name, n, outcome, by_volume, seed):
    real_data.quiet()
    rng = np.random.default_rng([n, seed, by_volume, *outcome.encode()])
    image, masks, _ = sample(name, n, rng)
    roots = np.cbrt([np.count_nonzero(mask) for mask in masks]) if by_volume else np.ones(n)
    y = NULLS[outcome](roots / roots.mean(), rng.normal(size=n), rng)
    mapper = FineMapper(min_overlap=MIN_OVERLAP, adjust_total=by_volume, random_state=seed)
    return len(mapper.fit(image, y).transform().foci) > 0


def nulls(draws):
    header("masks", "what matters", *NULLS)
    for name, n in COHORTS:
        for by_volume in (False, True):
            errors = [sum(each_seed(any_focus, draws, name, n, y, by_volume)) for y in NULLS]
            cause = "volume" if by_volume else "nothing"
            row(f"{name}, {n}", cause, *(rate(count, draws) for count in errors))


def any_focus_in_sites(make, cell, family, seed):
    real_data.quiet()
    images, y, given, options = make(seed, *cell)
    mapper = FineMapper(family=family, random_state=seed, **options)
    return len(mapper.fit_transform(images, y, **given).foci) > 0


def sites(draws):
    """Take the studies of validation/ordinal.py whose outcomes have a floor."""
    studies = {
        "120 in 4 sites": (clinical_studies.null_study, (120, 4, "floor")),
        "120 in 12 sites": (clinical_studies.null_study, (120, 12, "floor")),
        "steep floor, 120 in groups of ten": (clinical_studies.steep_floor, (120, 10)),
    }
    header("patients", "ordinal", "default family")
    for name, study in studies.items():
        errors = [sum(each_seed(any_focus_in_sites, draws, *study, f)) for f in ("ordinal", None)]
        row(name, *(rate(count, draws) for count in errors))


def measure(name, n, design, seed):
    real_data.quiet()
    study = planted(name, n, design, seed)
    start = time.perf_counter()
    mapper = FineMapper(min_overlap=MIN_OVERLAP, adjust_total=name == "soop")
    found = mapper.fit(study.image, study.y).transform()
    seconds = time.perf_counter() - start
    sure = data(found.probability_map) > 0.8
    sets = [data(found.credible_map) == number for number in found.foci["focus"]]
    plain = np.nan
    if design in ("large", "tract"):
        test = TiltedECThresholder(min_overlap=MIN_OVERLAP, adjust_total=True, calibrate=True)
        plain = dice(data(test.fit_transform(study.image, study.y).label_map) > 0, study.truth)
    return {
        "dice": dice(data(found.label_map) > 0, study.truth),
        "plain": plain,
        "foci": len(sets),
        "held": sum(where[*study.centres.T].any() for where in sets),
        "touched": sum(study.truth[where].any() for where in sets),
        "cm3": sum(where.sum() for where in sets) * VOXEL_CM3,
        "sure": sure.sum(),
        "right": study.truth[sure].sum(),
        "warned": any("chains disagree" in text for text in found.warnings),
        "seconds": seconds,
    }


def parcels(draws):
    titles = "Dice", "the association map's", "foci a study", "sets that hold a centre"
    titles += "that touch a cause", "cm³ a set", "over 0.8 and critical", "warned", "seconds"
    header("masks", "truth", *titles)
    cells = [(*cohort, design) for cohort, designs in DESIGNS.items() for design in designs]
    if chosen := os.environ.get("TILTEC_CELLS"):
        cells = [text.split("/") for text in chosen.split(";")]
    for name, n, design in cells:
        mean = pd.DataFrame(each_seed(measure, draws, name, int(n), design)).mean()
        row(
            f"{name}, {n}",
            design,
            f"{mean.dice:.3f}",
            "" if np.isnan(mean.plain) else f"{mean.plain:.3f}",
            f"{mean.foci:.2f}",
            f"{mean.held / mean.foci:.0%}",
            f"{mean.touched / mean.foci:.0%}",
            f"{mean.cm3 / mean.foci:.1f}",
            f"{mean.right * draws:,.0f} of {mean.sure * draws:,.0f}",
            f"{mean.warned:.0%}",
            f"{mean.seconds:.1f}",
        )


if __name__ == "__main__":
    run_tables({nulls: 500, sites: 500, parcels: 100}, __doc__)
