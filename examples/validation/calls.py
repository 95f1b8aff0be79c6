"""The calls of docs/choosing.md that no other table measures, on real images."""

import functools

import nibabel as nib
import numpy as np
from scipy.special import expit

from examples.studies import clinical_studies, real_data
from examples.studies.real_data import FWHM_PER_SIGMA, header, rate, row, run_tables
from examples.validation.fine_mapping import each_seed
from tiltec_sk import BubbleTrials, TiltedECThresholder
from tiltec_sk.io import load_atlas

N_OBSERVERS = 40
N_PATIENTS = 40
STEP = clinical_studies.STEP // 2  # in voxels of 2 mm


@functools.cache
def observer(number):
    """Return one observer's trials and the face, at every second pixel."""
    study, mask = real_data.faces([number])
    halved = [points / 2 for points in study.images.centers]
    return BubbleTrials.from_centers(halved, (64, 64)), mask[::2, ::2]


def one_observer(width, seed):
    """Let accuracy rise steeply with the number of bubbles, wherever they fall."""
    real_data.quiet()
    trials, mask = observer(1 + seed % N_OBSERVERS)
    logs = np.log1p(trials.counts)
    chances = 0.5 + 0.5 * expit(1.5 * (logs - logs.mean()) / (logs.std() or 1))
    correct = np.random.default_rng(seed).random(len(trials)) < chances
    test = TiltedECThresholder(mask=mask, adjust_total=True, **width)
    return len(test.fit_transform(trials, correct).clusters) > 0


@functools.cache
def territories():
    """Return the masks of `clinical_studies` uncropped, their affine, and the arterial atlas."""
    image, masks, _ = real_data.lesions("soop", "nihss")
    masks = masks[:, ::STEP, ::STEP, ::STEP]
    root = real_data.folder("soop") / "atlas"
    atlas = load_atlas(next(root.glob("*.nii*")), next(root.glob("*.txt")))
    return masks[masks.any(axis=(1, 2, 3))], image.affine @ np.diag([STEP] * 3 + [1]), atlas


def few_patients(seed):
    """Take the battery's outcomes in turn, but for the one that may not occur in so few."""
    real_data.quiet()
    masks, affine, atlas = territories()
    rng = np.random.default_rng(seed)
    outcomes = [make for name, make in clinical_studies.OUTCOMES.items() if name != "rare"]
    patients = clinical_studies.patients(N_PATIENTS, 1, rng)
    y = outcomes[seed % len(outcomes)](patients, rng.normal(size=N_PATIENTS), rng) * 1.0
    images = nib.Nifti1Image(np.moveaxis(masks[patients.chosen], 0, 3), affine)
    options = {"family": "ordinal", "min_overlap": 5, "adjust_total": True}
    test = TiltedECThresholder(mask=atlas, calibrate=499, random_state=seed, **options)
    return len(test.fit_transform(images, y, confounds=patients.age).clusters) > 0


def level(draws):
    calls = {
        "one observer": (one_observer, {"smoothing_fwhm": 1.5 * FWHM_PER_SIGMA}),
        "one observer, a search": (one_observer, {"search_fwhm": [3.5, 7, 14]}),
        "40 patients, regions": (few_patients,),
    }
    header("study", "error rate")
    for name, (call, *given) in calls.items():
        row(name, rate(sum(each_seed(call, draws, *given)), draws))


if __name__ == "__main__":
    run_tables({level: 500}, __doc__)
