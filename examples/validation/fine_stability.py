"""Whether a fine map depends on the seed, or on which patients were studied. Run with --help."""

import itertools

import nibabel as nib
import numpy as np

from examples.studies import real_data
from examples.studies.planted_studies import MIN_OVERLAP, dice, planted
from examples.studies.real_data import header, row, run_tables
from examples.validation.fine_mapping import FIRST_SEED, data, each_seed
from tiltec_sk import FineMapper, TiltedECThresholder

CLEAR = 0.02  # a focus with a lower p on any seed must be there on all
REAL = {"min_overlap": 10, "adjust_total": True}
OUTCOMES = {"NIHSS": "nihss", "Rankin": "gs_rankin_6isdeath"}
PLANTED = [
    *itertools.product([("lesymap", 131)], ("one", "two", "three", "step"), range(3)),
    *itertools.product([("soop", 250)], ("one", "two", "three", "tract"), range(2)),
]
TITLES = "foci", "clear ones that vanish", "largest over least set", "least correlation", "warned"


def fit(image, y, options, seed):
    real_data.quiet()
    return FineMapper(random_state=seed, **options).fit_transform(image, y)


def compare_seeds(name, image, y, draws, **options):
    """Print a row. A focus is the same as that whose credible set it shares most of."""
    runs = each_seed(fit, draws, image, y, options)
    tested = data(runs[0].mask) > 0
    sets = [data(run.credible_map)[tested] for run in runs]
    vanished = 0
    ratio = 1
    for (run, own), other in itertools.product(zip(runs, sets, strict=True), sets):
        for number in run.foci["focus"][run.foci["p"] < CLEAR]:
            shared = np.bincount(other[own == number], minlength=2)[1:]
            if shared.any():
                sizes = np.sum(own == number), np.sum(other == shared.argmax() + 1)
                ratio = max(ratio, max(sizes) / min(sizes))
            else:
                vanished += 1
    counts = sorted({len(run.foci) for run in runs})
    maps = [data(run.probability_map)[tested] for run in runs if len(run.foci)]  # others are empty
    least = np.corrcoef(maps).min()
    warned = sum(any("chains disagree" in text for text in run.warnings) for run in runs)
    row(name, " or ".join(map(str, counts)), vanished, f"{ratio:.2f}", f"{least:.3f}", warned)
    return runs


def real_seeds(draws):
    """Fine-map soop at 2 mm with several seeds."""
    header("outcome", *TITLES)
    for family, (name, column) in itertools.product((None, "ordinal"), OUTCOMES.items()):
        image, _, y = real_data.lesions("soop", column)
        runs = compare_seeds(f"{name}, family={family}", image, y, draws, family=family, **REAL)
        for run in runs:
            print(run.foci[["p", "x", "y", "z", "credible_size"]].round(3).to_numpy().tolist())


def planted_seeds(draws):
    header("study", *TITLES)
    for (name, n), design, number in PLANTED:
        study = planted(name, n, design, FIRST_SEED + number)
        options = {"min_overlap": MIN_OVERLAP, "adjust_total": name == "soop"}
        compare_seeds(f"{name}, {design}", study.image, study.y, draws, **options)


def compare_halves(column, seed):
    """Return how well the fine maps of two random halves agree, and then their tests."""
    real_data.quiet()
    image, masks, y = real_data.lesions("soop", column)
    options = {"min_overlap": MIN_OVERLAP, "adjust_total": True}
    fine = []
    tests = []
    for half in np.array_split(np.random.default_rng(seed).permutation(len(y)), 2):
        some = nib.Nifti1Image(np.moveaxis(masks[half], 0, 3), image.affine)
        fine.append(FineMapper(**options).fit_transform(some, y[half]))
        tests.append(TiltedECThresholder(calibrate=True, **options).fit_transform(some, y[half]))
    in_both = (data(fine[0].mask) > 0) & (data(fine[1].mask) > 0)
    measures = []
    for pair, name in ((fine, "probability_map"), (tests, "score_map")):
        labels = [data(result.label_map) > 0 for result in pair]
        if not (labels[0].any() and labels[1].any()):
            measures += [0, np.nan, np.nan]
            continue
        maps = [data(getattr(result, name))[in_both] for result in pair]
        measures += [1, dice(*labels), np.corrcoef(maps)[0, 1]]
    if not measures[0]:
        return [*measures, np.nan]
    first, second = (result.foci.loc[0, ["x", "y", "z"]].to_numpy(float) for result in fine)
    return [*measures, np.linalg.norm(first - second)]


def halves(draws):
    """Split soop at random. Medians and ranges are over the splits where both halves find any."""
    titles = "both find any", "Dice", "correlation"
    header("outcome", *titles, *(f"test: {title}" for title in titles), "mm between first foci")
    for name, column in OUTCOMES.items():
        measures = np.transpose(each_seed(compare_halves, draws, column))
        cells = []
        for place, values in enumerate(measures):
            known = values[np.isfinite(values)]
            if place in (0, 3):
                cells.append(f"{known.sum():.0f} of {draws}")
            else:
                spread = np.quantile(known, [1 / 2, 0, 1]) if known.size else [np.nan] * 3
                cells.append("{:.2f} ({:.2f} to {:.2f})".format(*spread))
        row(name, *cells)


if __name__ == "__main__":
    run_tables({real_seeds: 10, planted_seeds: 10, halves: 10}, __doc__)
