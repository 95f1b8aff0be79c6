"""Whether a cause is a bundle or a place, on real masks with simulated outcomes. Run with --help.

The method was chosen on seeds from 1,000 on. TILTEC_CELLS may name some rows of `kinds`, as in
"lesymap/131/bundle;soop/250/one".
"""

import functools
import os

import nibabel as nib
import numpy as np
import pandas as pd

from examples.studies import real_data
from examples.studies.planted_studies import MIN_OVERLAP, cohort, dice, parcel, planted, sample
from examples.studies.real_data import header, rate, row, run_tables
from examples.validation.fine_mapping import NULLS, data, each_seed
from tiltec_sk import Disconnection, FineMapper, TiltedECThresholder

COHORTS = [("lesymap", 131), ("soop", 250)]
CAUSES = ("bundle", "disturbed", "one", "three", "bundle and place")
FEWEST_STREAMLINES = 20  # of a bundle that may be a cause
OFTEN_CUT = 0.2  # and this share of it is cut in a tenth of the patients
SHIFT = 3.0  # mm: the standard deviation of a disturbed bundle's step along each axis
SURE = 0.9


def cut_shares(masks, affine, lines, shifts):
    """Look up the streamlines' points, which lie 0.5 mm apart, moved by each patient's shift."""
    points = np.vstack(lines)
    starts = np.cumsum([0, *map(len, lines[:-1])])
    shares = np.empty(len(masks))
    for patient, mask in enumerate(masks):
        voxels = nib.affines.apply_affine(np.linalg.inv(affine), points + shifts[patient])
        voxels = np.rint(voxels).astype(int)
        is_within = ((voxels >= 0) & (voxels < mask.shape)).all(axis=1)
        is_hit = np.zeros(len(points), bool)
        is_hit[is_within] = mask[*voxels[is_within].T]
        shares[patient] = np.logical_or.reduceat(is_hit, starts).mean()
    return shares


@functools.cache
def possible_causes(name):
    tracts = real_data.tracts()
    masks, affine = cohort(name)
    shares = Disconnection(tracts).transform(nib.Nifti1Image(np.moveaxis(masks, 0, 3), affine))
    is_large = np.bincount(tracts.bundles) >= FEWEST_STREAMLINES
    return np.flatnonzero(is_large & ((shares > OFTEN_CUT).mean() >= 0.1))


def planted_bundle(name, n, cause, seed):
    """Return the images, an outcome of which half is noise, the bundle's name and any parcel."""
    rng = np.random.default_rng([n, seed, *cause.encode()])
    tracts = real_data.tracts()
    image, masks, counts = sample(name, n, rng)
    bundle = rng.choice(possible_causes(name))
    own = np.flatnonzero(tracts.bundles == bundle)
    shifts = np.zeros((n, 3))
    if cause == "disturbed":
        own = rng.choice(own, len(own) // 2, replace=False)
        shifts = rng.normal(0, SHIFT, (n, 3))
    lines = [tracts.points[tracts.ends[line] : tracts.ends[line + 1]] for line in own]
    signal = cut_shares(masks, image.affine, lines, shifts)
    blob = None
    if cause == "bundle and place":  # which matter equally
        centres = counts >= max(min(n / 10, counts.max() / 2), MIN_OVERLAP)
        blob, _ = parcel(cohort(name)[0].any(axis=0), centres, rng.uniform(2, 10), rng)
        load = masks[:, blob].mean(axis=1)
        signal = signal / signal.std() + load / load.std()
    return image, signal / signal.std() + rng.normal(size=n), tracts.names[bundle], blob


def measure(name, n, cause, seed):
    """Judge the first focus; of two causes, all foci. A study without any has no kind right."""
    real_data.quiet()
    if cause in ("one", "three"):
        image, _, y, truth, _ = planted(name, n, cause, seed)
        bundle = None
    else:
        image, y, bundle, truth = planted_bundle(name, n, cause, seed)
    options = {"min_overlap": MIN_OVERLAP, "adjust_total": name == "soop"}
    found = FineMapper(tracts=real_data.tracts(), **options).fit_transform(image, y)
    foci = found.foci
    of_bundle = foci["bundle_probability"].to_numpy()
    warned = any("chains disagree" in text for text in found.warnings)
    measures = {"foci": len(foci), "warned": warned}
    if cause == "bundle and place":
        holds = [bundle in own for own in foci["credible_bundles"][of_bundle > 1 / 2]]
        places = np.isin(data(found.credible_map), foci["focus"][of_bundle <= 1 / 2])
        touched = (places & truth).any()
        return measures | {"held": any(holds), "touched": touched, "right": any(holds) and touched}

    right = of_bundle[:1] if bundle else 1 - of_bundle[:1]
    measures |= {"right": (right > 1 / 2).any(), "sure and wrong": (right < 1 - SURE).any()}
    if bundle is None:
        return measures | {"dice": dice(data(found.label_map) > 0, truth)}
    credible = foci["credible_bundles"][0] if len(foci) else ()
    return measures | {"held": bundle in credible, "size": len(credible) or np.nan}


def kinds(draws):
    """Compare `dice` with that of validation/fine_mapping.py, which has the same studies."""
    shares = "right", "sure and wrong", "held", "touched", "warned"
    header("masks", "cause", *shares, "median set", "dice", "foci")
    cells = [(*own, cause) for own in COHORTS for cause in CAUSES]
    if chosen := os.environ.get("TILTEC_CELLS"):
        cells = [text.split("/") for text in chosen.split(";")]
    for name, n, cause in cells:
        table = pd.DataFrame(each_seed(measure, draws, name, int(n), cause))
        row(
            f"{name}, {n}",
            cause,
            *(f"{table[own].mean():.0%}" if own in table else "" for own in shares),
            f"{table['size'].median():g}" if "size" in table else "",
            f"{table['dice'].mean():.3f}" if "dice" in table else "",
            f"{table['foci'].mean():.2f}",
        )


def any_focus(name, n, outcome, seed):
    real_data.quiet()
    rng = np.random.default_rng([n, seed, *outcome.encode()])
    image, masks, _ = sample(name, n, rng)
    roots = np.cbrt([np.count_nonzero(mask) for mask in masks])
    y = NULLS[outcome](roots / roots.mean(), rng.normal(size=n), rng)
    options = {"min_overlap": MIN_OVERLAP, "adjust_total": True, "random_state": seed}
    return len(FineMapper(tracts=real_data.tracts(), **options).fit_transform(image, y).foci) > 0


def nulls(draws):
    """Let only the lesion's volume matter."""
    header("masks", *NULLS)
    for name, n in COHORTS:
        errors = [sum(each_seed(any_focus, draws, name, n, outcome)) for outcome in NULLS]
        row(f"{name}, {n}", *(rate(count, draws) for count in errors))


def nihss(_):
    """Take all of soop at 2 mm: each bundle alone, the fine map, and how well that predicts."""
    image, _, y = real_data.lesions("soop", "nihss")
    tracts = real_data.tracts()
    options = {"min_overlap": 10, "adjust_total": True, "family": "ordinal"}
    shares = Disconnection(tracts).transform(image)
    alone = TiltedECThresholder(calibrate=True, **options).fit_transform(shares, y)
    print(f"One by one, {len(alone.clusters)} of {alone.mask.sum()} bundles are significant.")
    found = FineMapper(tracts=tracts, **options).fit_transform(image, y)
    print(found.foci.round(4).to_string(), found.settings["bundle_probabilities"], found.warnings)

    squares = []
    for own in (tracts, None):
        checked = FineMapper(tracts=own, **options).cross_validate(image, y)
        print("With tracts:" if own else "Without:", checked)
        squares.append((checked.predictions["predicted"] - y).to_numpy() ** 2)
    gains = (squares[1] - squares[0]) / y.var()
    print(f"R² gains {gains.mean():.3f} ± {1.96 * gains.std() / np.sqrt(len(y)):.3f} (95%).")


if __name__ == "__main__":
    run_tables({kinds: 100, nulls: 300, nihss: 1}, __doc__)
