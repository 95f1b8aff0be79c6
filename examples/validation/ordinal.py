"""The ordinal family's error rate and power on clinical outcomes. Run with --help for the tables.

A calibrated fit spends most of its time on the Euler characteristic, which it needs only beyond
what it can count. So `counted_p` takes the library's own steps without that one, for both tails at
once, and `agreement` checks it against the public call.
"""

import os
import time
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from examples.studies import clinical_studies as studies
from examples.studies import real_data
from examples.studies.real_data import header, rate, row
from tiltec_sk import TiltedECThresholder
from tiltec_sk._estimators.inputs import Question, gather_inputs
from tiltec_sk._estimators.options import draw_seed, image_options
from tiltec_sk._model.study import GivenColumns
from tiltec_sk._nulls import NULL_MODELS
from tiltec_sk._nulls.base import fit_nulls
from tiltec_sk._relabelling.draws import Relabellings
from tiltec_sk._relabelling.maxima import null_maxima
from tiltec_sk._relabelling.target import Target
from tiltec_sk._utils.parallel import Runner

P = 0.05
DRAWS = 199  # a study. With the data they make 200, of which 5% is a whole number
FIRST_SEED = int(os.environ.get("TILTEC_SEED", 300_000))  # the method was chosen on lower ones
WORTH_A_LOOK = 0.12  # a study with a larger counted p is taken to have no uncalibrated finding
TAILS = {1: "greater", -1: "less"}


def counted_p(study, family="ordinal", seed=0):
    """Return the study's least family-wise p in the upper tail, in the lower, and two-sided."""
    images, y, given, options = study
    settings = image_options(TiltedECThresholder(**options))
    question = Question(options.get("adjust_total", False), family=family)
    inputs = gather_inputs(images, GivenColumns(y, **given), question, settings, Runner(1)).plain
    null = fit_nulls(NULL_MODELS["empirical"], {None: inputs.field}, {None: (1, -1)})[None]
    design = null.field.design
    seed = draw_seed(seed)
    drawn = design.draw(np.random.default_rng([seed, 0]), DRAWS)
    target = Target.of(null, Relabellings(design, seed, DRAWS, listed=drawn))
    scores = null.pointwise.score(null.statistic)
    peaks = np.array([np.max(sign * scores) for sign in TAILS])
    maxima = np.array([null_maxima([replace(target, signs=(sign,))]).peak for sign in TAILS])
    counts = [*np.sum(maxima >= peaks[:, None], axis=1), np.sum(maxima.max(axis=0) >= peaks.max())]
    return (np.array(counts) + 1) / (DRAWS + 1)


def least_p(study, **options):
    images, y, given, own = study
    result = TiltedECThresholder(**own, **options).fit_transform(images, y, **given)
    return result.p_map.min()


def findings(make, seed, cell, uncalibrated):
    """Tell whether there is one: upper, lower, two-sided; then upper and lower, uncalibrated."""
    real_data.quiet()
    study = make(seed, *cell)
    counted = counted_p(study, seed=seed)
    plain = [False, False]
    for tail, alternative in enumerate(TAILS.values()):
        if uncalibrated and counted[tail] <= WORTH_A_LOOK:
            plain[tail] = least_p(study, family="ordinal", alternative=alternative) <= P
    return [*(counted <= P), *plain]


def count(make, cell, draws, uncalibrated=True, first=FIRST_SEED):
    jobs = (delayed(findings)(make, first + k, cell, uncalibrated) for k in range(draws))
    return np.sum(Parallel(int(os.environ.get("TILTEC_JOBS", -1)), batch_size=25)(jobs), axis=0)


def both(errors, total):
    return f"{errors[0] / total:.3f} / {errors[1] / total:.3f}"


def battery(draws):
    header("patients, sites", "upper", "lower", "two-sided", "uncalibrated", "every cell")
    for n, n_sites in studies.ROWS:
        cells = {k: count(studies.null_study, (n, n_sites, k), draws) for k in studies.OUTCOMES}
        errors = np.sum(list(cells.values()), axis=0)
        total = draws * len(cells)
        each = "; ".join(f"{name} {both(own, draws)}" for name, own in cells.items())
        rates = (rate(own, total) for own in errors[:3])
        row(f"{n}, {n_sites}", *rates, both(errors[3:], total), each)


def again(draws):
    """Rerun on new seeds the cells in TILTEC_CELLS, as in "60,1,rare;60,1,0.6,volume;120,steep"."""
    header("cell", "upper", "lower")
    for text in os.environ["TILTEC_CELLS"].split(";"):
        errors = count(*_named_cell(*text.split(",")), draws, False, 2 * FIRST_SEED)
        row(text, rate(errors[0], draws), rate(errors[1], draws))


def _named_cell(n, *words):
    if words == ("steep",):
        return studies.steep_floor, (int(n), 10)
    if len(words) == 2:
        return studies.null_study, (int(n), int(words[0]), words[1])
    return studies.censored_study, (int(n), int(words[0]), float(words[1]), words[2])


def steep(draws):
    header("patients, in groups of ten", "upper", "lower", "uncalibrated")
    for n in (120, 400):
        errors = count(studies.steep_floor, (n, 10), draws)
        row(n, rate(errors[0], draws), rate(errors[1], draws), both(errors[3:], draws))


def censored(draws):
    header("patients, sites", "upper", "lower", "two-sided", "uncalibrated", "every cell")
    for n, n_sites in studies.ROWS:
        cells = {}
        for share in (0.2, 0.6):
            for follows in ("volume", "site") if n_sites > 1 else ("volume",):
                cell = n, n_sites, share, follows
                cells[f"{share:.0%} by {follows}"] = count(studies.censored_study, cell, draws)
        errors = np.sum(list(cells.values()), axis=0)
        total = draws * len(cells)
        each = "; ".join(f"{name} {both(own, draws)}" for name, own in cells.items())
        rates = (rate(own, total) for own in errors[:3])
        row(f"{n}, {n_sites}", *rates, both(errors[3:], total), each)


def _found_by_each(seed, cell):
    real_data.quiet()
    study = studies.planted_study(seed, *cell)
    return [counted_p(study, family, seed)[0] <= P for family in ("ordinal", None)]


def power(draws):
    outcomes = ("normal", "floor", "counts", "grades", "skewed", "mostly zero")
    header("ordinal / default", *outcomes, "mean gain")
    for n, n_sites in ((60, 1), (120, 4)):
        shares = []
        for outcome in outcomes:
            seeds = range(FIRST_SEED, FIRST_SEED + draws)
            jobs = (delayed(_found_by_each)(seed, (n, n_sites, outcome)) for seed in seeds)
            shares.append(np.mean(Parallel(int(os.environ.get("TILTEC_JOBS", -1)))(jobs), axis=0))
        gain = np.mean([ordinal - default for ordinal, default in shares])
        row(f"{n}, {n_sites}", *(f"{a:.2f} / {b:.2f}" for a, b in shares), f"{gain:.3f}")


def agreement(draws):
    """Check `counted_p` against the public call, on the same draws."""
    gaps = []
    for seed in range(draws):
        study = studies.null_study(seed, 60, 4, list(studies.OUTCOMES)[seed % 13])
        counted = counted_p(study, seed=seed)
        for own, alternative in zip(counted, [*TAILS.values(), "two-sided"], strict=True):
            options = {"calibrate": DRAWS, "random_state": seed, "alternative": alternative}
            if own > 2 * P:  # below that, so few draws leave the curve a say
                gaps.append(abs(least_p(study, family="ordinal", **options) - own))
    header("p-values compared", "largest difference")
    row(len(gaps), f"{max(gaps):.3f}")


def speed(draws):
    images, _, nihss = real_data.lesions("soop", "nihss")
    seconds = {None: [], "ordinal": []}
    for _ in range(draws + 1):  # the first round loads the kernels
        for family, own in seconds.items():
            test = TiltedECThresholder(
                family=family, adjust_total=True, calibrate=True, min_overlap=10, n_jobs=-1
            )
            start = time.perf_counter()
            test.fit_transform(images, nihss)
            own.append(time.perf_counter() - start)
    default, ordinal = (np.median(own[1:]) for own in seconds.values())
    header("default", "ordinal", "ratio")
    row(f"{default:.2f} s", f"{ordinal:.2f} s", f"{ordinal / default:.2f}")


if __name__ == "__main__":
    sizes = {battery: 200, again: 2000, steep: 500, censored: 200, power: 200}
    real_data.run_tables(sizes | {agreement: 13, speed: 5}, __doc__)
