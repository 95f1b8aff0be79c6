"""Interactions, repeated visits, missing locations and effect sizes. Run with --help.

Outcomes are simulated on real masks: soop's at 8 mm and, for effect sizes, lesymap's at 4 mm.
Error rates are counted as in validation/ordinal.py, which says how.
"""

import os
import time

import nibabel as nib
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.ndimage import find_objects

from examples.studies import clinical_studies as studies
from examples.studies import real_data
from examples.studies.real_data import header, row
from examples.validation.ordinal import WORTH_A_LOOK, counted_p, least_p
from tiltec_sk import TiltedECThresholder

P = 0.05
SIZES = (60, 250)
FIRST_SEED = int(os.environ.get("TILTEC_SEED", 100_000))  # the methods were chosen on lower ones
CALL = {"min_overlap": 5, "adjust_total": True}


def run(function, draws, *cell, first=0):
    """Return the answers of the studies that could be tested."""
    jobs = (delayed(function)(FIRST_SEED + k, *cell) for k in range(first, first + draws))
    answers = Parallel(int(os.environ.get("TILTEC_JOBS", -1)))(jobs)
    return [answer for answer in answers if answer is not None]


def finds(seed, images, y, given, family=None, **options):
    """Tell whether a two-sided calibrated test finds anything, and whether the plain one does."""
    real_data.quiet()
    study = images, y, given, CALL | options
    try:
        counted = counted_p(study, family, seed)[2]
    except ValueError as error:
        if "on each side" in str(error) or "empty mask" in str(error):
            return None
        raise
    if counted > WORTH_A_LOOK:
        return False, False
    return counted <= P, least_p(study, family=family, alternative="two-sided") <= P


def rates(title, function, draws, cells):
    header(title, *(f"n = {n}: calibrated / not" for n in SIZES))
    for cell in cells:
        texts = []
        for n in SIZES:
            answers = run(function, draws, n, cell)
            tried = draws
            while lacking := draws - len(answers):  # some small studies have no voxel to test
                answers += run(function, lacking, n, cell, first=tried)
                tried += lacking
            calibrated, plain = np.mean(answers, axis=0)
            texts.append(f"{calibrated:.3f} / {plain:.3f}")
        row(cell, *texts)


def ball_load(masks, rng, step, radius, fewest):
    """Return the standardised damage to a ball around a voxel that many have damaged."""
    counts = masks.sum(axis=0, dtype=np.int16)
    centre = rng.choice(np.argwhere(counts >= min(counts.max(), fewest)))
    ball = np.linalg.norm(np.indices(counts.shape).T - centre, axis=-1).T * step <= radius
    load = masks[:, ball].mean(axis=1)
    return (load - load.mean()) / load.std()


NULLS = (
    *("no effect of damage", "an effect", "larger lesions in one sex", "a smaller, noisier sex"),
    *("a smaller sex", "age", "skewed"),
)


def moderated_study(seed, n, kind):
    rng = np.random.default_rng([seed, n, *kind.encode()])
    has_sites = "sites" in kind
    p = studies.patients(n, 4 if has_sites else 1, rng)
    load = ball_load(p.masks, rng, studies.STEP, studies.BALL, max(studies.OVERLAP, n // 10))
    m = 1.0 * (rng.random(n) < (0.3 if "smaller" in kind else 0.5))
    if "larger" in kind:
        m = 1.0 * (rng.normal(size=n) + 0.5 * p.v > 0)
    if kind == "age":
        m = rng.normal(size=n)
    e = rng.normal(size=n) * (1 + m * ("noisier" in kind))
    if kind == "skewed":
        e = (np.exp(0.8 * e) - np.exp(0.32)) / 1.3
    if "ordinal" in kind or "two classes" in kind:  # so that log odds are the scale that adds
        e = rng.logistic(size=n) * np.sqrt(3) / np.pi
    effect = 0 if kind == "no effect of damage" else studies.PLANTED
    y = (p.m if has_sites else 0.6 * p.v) + 0.5 * m + effect * load + e
    if "power" in kind:
        y += 2 * effect * (m - 1 / 2) * load
    if "floor" in kind:
        y = np.maximum(y + m - 1, 0)
    if "two classes" in kind:
        y = y + m > 1
    given = {"moderator": m} | ({"groups": p.site, "confounds": p.age} if has_sites else {})
    return finds(seed, p.masks, y, given, family="ordinal" if "ordinal" in kind else None)


def interaction(draws):
    rates("no interaction", moderated_study, draws, NULLS)


def scales(draws):
    kinds = "a floor", "a floor, ordinal", "two classes", "sites and a confound", "power"
    rates("further designs", moderated_study, draws, kinds)


def visits_of(p, rng):
    """Give each patient one to five visits, and fewer to those with large lesions."""
    counts = np.clip(np.rint(3.2 - 0.8 * p.v + rng.normal(size=len(p.v))), 1, 5).astype(int)
    who = np.arange(len(counts)).repeat(counts)
    return who, np.concatenate([np.arange(count) for count in counts])


def course(p, who, visit, rng):
    """Return outcomes that follow volume and time. Each person has their own course and spread."""
    n = len(p.v)
    spread = np.exp(0.3 * p.v + 0.3 * rng.normal(size=n))
    slope = -0.4 + 0.1 * p.v + 0.2 * rng.normal(size=n)
    level = p.m + rng.normal(size=n)
    return level[who] + slope[who] * visit + spread[who] * rng.normal(size=len(who))


def shrinking(p, who, visit, rng):
    """Return masks of which each visit shows less, at each person's own pace, and with errors."""
    masks = p.masks[who]
    pace = rng.uniform(0, 0.15, len(p.v))[who] * visit + rng.uniform(0, 0.3, len(who))
    damaged = np.nonzero(masks)
    masks[damaged] = rng.random(len(damaged[0])) > pace[damaged[0]]
    return masks


DESIGNS = ("mean outcome", "change in the outcome", "mean image", "change in the images")


def repeated_study(seed, n, kind):
    rng = np.random.default_rng([seed, n, *kind.encode()])
    p = studies.patients(n, 1, rng)
    who, visit = visits_of(p, rng)
    given = {"subjects": who, "confounds": pd.DataFrame({"x": p.age[who]})}
    if "change in" in kind:
        given["moderator"] = visit
    if "together" in kind:
        given["confounds"]["visit"] = visit
    images = p.masks[who] if "outcome" in kind else shrinking(p, who, visit, rng)
    y = course(p, who, visit, rng)
    if "image" in kind:
        y = (p.m + rng.normal(size=n) > 0)[who]
    return finds(seed, images, y, given, family="ordinal" if "ordinal" in kind else None)


def repeated(draws):
    rates("question", repeated_study, draws, (*DESIGNS, "change together"))


def repeated_ordinal(draws):
    kinds = (*DESIGNS[::-1], "change together")
    rates("question", repeated_study, draws, [f"{kind}, ordinal" for kind in kinds])


def cropped_study(seed, n, kind):
    """Crop nine in ten scans of one site from above, and half of another's from below."""
    rng = np.random.default_rng([seed, n, *kind.encode()])
    p = studies.patients(n, 4, rng)
    images = p.masks.astype(np.float32)
    height = np.arange(images.shape[3]) / images.shape[3]
    depths = rng.uniform(0.3, 0.55, n)[:, None]
    above = (p.site == 3) & (rng.random(n) < 0.9)
    below = (p.site == 0) & (rng.random(n) < 0.5)
    unseen = (above[:, None] & (height > 1 - depths)) | (below[:, None] & (height < depths))
    images[np.broadcast_to(unseen[:, None, None], images.shape)] = np.nan
    outcome, _, family = kind.partition(", ")
    y = studies.OUTCOMES[outcome](p, rng.normal(size=n), rng)
    given = {"groups": p.site, "confounds": p.age}
    return finds(seed, images, y, given, family=family or None, missing_locations="available")


def missing(draws):
    rates("outcome", cropped_study, draws, ("normal", "common", "skewed, ordinal"))


def lesymap():
    masks = real_data.lesions("lesymap", "behavior", 4)[1]
    return masks[:, *find_objects(masks.max(axis=0))[0]].copy()


def peak_effects(seed, n, strength, masks):
    """Return a row a peak: its true effect, those of `effects`, and whether it is the highest."""
    real_data.quiet()
    rng = np.random.default_rng([seed, n])
    masks = masks[rng.choice(len(masks), n, replace=False)]
    mean = strength * ball_load(masks, rng, 4, 10, n // 6)
    images = nib.Nifti1Image(np.moveaxis(masks, 0, 3), np.diag([4.0, 4, 4, 1]))
    test = TiltedECThresholder(min_overlap=5, calibrate=400)
    table = test.fit(images, mean + rng.normal(size=n)).effects()
    if table.empty:
        return None
    x = masks[:, table.peak_0, table.peak_1, table.peak_2]
    x = x - x.mean(axis=0)
    return table.assign(true=mean @ x / np.sum(x**2, axis=0), is_highest=table.index == 0)


def effects(draws):
    titles = "studies with a peak", "seen / true", "corrected / true", "covered"
    header("n", "strength", *titles, "the same, highest peak")
    for n, strength in ((60, 0.4), (60, 0.7), (60, 1.1), (131, 0.3), (131, 0.45), (131, 0.7)):
        tables = run(peak_effects, draws, n, strength, lesymap())
        peaks = pd.concat(tables)
        highest = "; ".join(_sizes(peaks[peaks.is_highest]))
        row(n, strength, f"{len(tables) / draws:.2f}", *_sizes(peaks), highest)


def _sizes(peaks):
    covered = peaks.true.between(peaks.effect_low, peaks.effect_high).mean()
    ratios = peaks[["effect", "effect_corrected"]].sum() / peaks.true.sum()
    return [f"{value:.2f}" for value in (*ratios, covered)]


def speed(draws):
    """Time soop at 2 mm, in turns. Run it on an idle machine."""
    image, masks, nihss = real_data.lesions("soop", "nihss")
    sex = np.random.default_rng(0).random(len(masks)) < 1 / 2
    test = TiltedECThresholder(min_overlap=10, adjust_total=True, calibrate=True, n_jobs=-1)
    plain = TiltedECThresholder(**test.get_params() | {"calibrate": False})
    calls = {
        "calibrated": lambda: test.fit_transform(image, nihss),
        "its effects()": test.effects,
        "with a moderator": lambda: test.fit_transform(image, nihss, moderator=sex),
        "the same, not calibrated": lambda: plain.fit_transform(image, nihss, moderator=sex),
    }
    seconds = np.zeros((draws + 1, len(calls)))
    for turn, number in np.ndindex(seconds.shape):
        start = time.perf_counter()
        list(calls.values())[number]()
        seconds[turn, number] = time.perf_counter() - start
    medians = np.median(seconds[1:], axis=0)
    header("call", "seconds", "over the first")
    for name, median in zip(calls, medians, strict=True):
        row(name, f"{median:.2f}", f"{median / medians[0]:.2f}")


if __name__ == "__main__":
    sizes = dict.fromkeys([interaction, repeated, repeated_ordinal, missing, effects], 500)
    real_data.run_tables(sizes | {scales: 200, speed: 3}, __doc__)
