"""Fine-mapping on real masks with simulated outcomes, and on real outcomes.

The method was chosen on seeds from 1,000 on. These tables use those from zero.
"""

import time

import numpy as np
import real_data
from benchmark import median_seconds
from benchmark_studies import run_on_soop
from planted_studies import ADDITIVE, COHORTS, MIN_OVERLAP, VOXEL_CM3, dice, planted, sample
from real_data import header, rate, row, run_tables
from scipy.special import expit
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold

from tiltec_sk import FineMapper, TiltedECThresholder

# Of s, the cube root of volume over its mean, or one where nothing matters; and e, standard normal.
NULLS = {
    "normal": lambda s, e, rng: 2 * s + e,
    "skewed": lambda s, e, rng: np.exp(1.5 * s + 0.8 * e),
    "two classes": lambda s, e, rng: rng.random(len(s)) < expit(2.5 * (s - 1) - 1),
}
LESYMAP = (*ADDITIVE, "step", "two classes", "large", "tract", "both", "rare")
SOOP = (*ADDITIVE, "large", "tract")


def data(image):
    return np.asarray(image.dataobj)


def any_focus(name, n, outcome, by_volume, seed):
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
            errors = [sum(any_focus(name, n, y, by_volume, k) for k in range(draws)) for y in NULLS]
            row(
                f"{name}, {n}",
                "volume" if by_volume else "nothing",
                *(rate(k, draws) for k in errors),
            )


def measure(name, n, design, seed):
    study, start = planted(name, n, design, seed), time.perf_counter()
    mapper = FineMapper(min_overlap=MIN_OVERLAP, adjust_total=name == "soop")
    found = mapper.fit(study.image, study.y).transform()
    seconds, sure = time.perf_counter() - start, data(found.probability_map) > 0.8
    sets = [data(found.credible_map) == number for number in found.foci["focus"]]
    plain = np.nan
    if design in ("large", "tract"):
        test = TiltedECThresholder(min_overlap=MIN_OVERLAP, adjust_total=True, calibrate=True)
        plain = dice(data(test.fit_transform(study.image, study.y).label_map) > 0, study.truth)
    return {
        "dice": dice(data(found.label_map) > 0, study.truth),
        "plain": plain,
        "foci": len(sets),
        "missed": sum(not study.truth[where].any() for where in sets),
        "cm3": sum(where.sum() for where in sets) * VOXEL_CM3,
        "sure": sure.sum(),
        "right": study.truth[sure].sum(),
        "seconds": seconds,
    }


def parcels(draws):
    titles = "Dice", "the association map's", "foci a study", "sets that miss", "cm³ a set"
    header("masks", "truth", *titles, "over 0.8 and critical", "seconds")
    for name, n in COHORTS:
        for design in LESYMAP if name == "lesymap" else SOOP + ("both", "rare") * (n == 250):
            found = [measure(name, n, design, seed) for seed in range(draws)]
            total = {key: sum(one[key] for one in found) for key in found[0]}
            row(
                f"{name}, {n}",
                design,
                f"{total['dice'] / draws:.3f}",
                "" if np.isnan(total["plain"]) else f"{total['plain'] / draws:.3f}",
                f"{total['foci'] / draws:.2f}",
                f"{total['missed']} of {total['foci']}",
                f"{total['cm3'] / max(total['foci'], 1):.1f}",
                f"{total['right']:,} of {total['sure']:,}",
                f"{total['seconds'] / draws:.1f}",
            )


def nihss(repeats):
    """Fine-map NIHSS at 2 mm, and predict it. Ridge regression chooses its penalty in each fold."""
    image, masks, y = real_data.lesions("soop", "nihss")
    mapper = FineMapper(min_overlap=MIN_OVERLAP, adjust_total=True, n_jobs=-1)
    print(mapper.fit(image, y).transform())
    volumes = masks.sum(axis=(1, 2, 3))
    curve = np.cbrt(volumes / volumes.max())[:, None] ** np.arange(1, 4)
    curve = np.column_stack([np.ones(len(y)), curve])
    voxels = masks[:, masks.sum(axis=0) >= MIN_OVERLAP].astype(np.float32)
    values, vectors = np.linalg.eigh((voxels @ voxels.T).astype(float))
    components = vectors * np.sqrt(values.clip(0))  # they give the same ridge regression
    header("split", "fine-mapping", "ridge with volume", "volume alone")
    for seed in range(repeats):
        predicted = np.zeros((3, len(y)))
        for kept, left in KFold(5, shuffle=True, random_state=seed).split(y):
            some = [type(image)(np.moveaxis(masks[k], 0, 3), image.affine) for k in (kept, left)]
            predicted[0, left] = mapper.fit(some[0], y[kept]).predict(some[1])
            # Volume goes unpenalised: it is fitted first, and taken out of the masks too.
            both = np.column_stack([y, components])
            fitted = curve @ np.linalg.lstsq(curve[kept], both[kept])[0]
            rest = both - fitted
            ridge = RidgeCV(np.logspace(2, 7, 16), cv=5).fit(rest[kept, 1:], rest[kept, 0])
            predicted[1, left] = fitted[left, 0] + ridge.predict(rest[left, 1:])
            predicted[2, left] = fitted[left, 0]
        row(seed, *(f"{r2_score(y, each):.3f}" for each in predicted))


def faces(observers):
    study, mask = real_data.faces(range(1, observers + 1))
    mapper = FineMapper(mask=mask, smoothing_fwhm=3 * real_data.FWHM_PER_SIGMA, adjust_total=True)
    print(mapper.fit(study.images, study.labels, groups=study.groups).transform())


def speed(_):
    """Time NIHSS at 2 mm in Python, and at 1 mm by the command. Run it on an idle machine."""
    image, _, y = real_data.lesions("soop", "nihss")
    options = {"min_overlap": 10, "adjust_total": True, "n_jobs": -1}
    estimators = FineMapper(**options), TiltedECThresholder(calibrate=True, **options)
    ours, test = (median_seconds(each.fit_transform, image, y) for each in estimators)
    print(f"Fine-mapping takes {ours:.1f} s, {ours / test:.1f} times the test's {test:.1f} s.")
    seconds, memory = run_on_soop("--fine-map")
    print(f"The command takes {seconds:.0f} s, in {memory:,.0f} MiB.")


if __name__ == "__main__":
    run_tables({nulls: 500, parcels: 100, nihss: 3, faces: 40, speed: 1}, __doc__)
