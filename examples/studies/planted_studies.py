"""Real lesion masks at 4 mm, with simulated outcomes whose cause is known."""

import functools
from typing import NamedTuple

import nibabel as nib
import numpy as np
from scipy.ndimage import find_objects, gaussian_filter
from scipy.spatial.transform import Rotation

from examples.studies import real_data

STEP, MIN_OVERLAP = 4, 5  # mm; patients
VOXEL_CM3 = STEP**3 / 1000
COHORTS = [("lesymap", 131), ("soop", 60), ("soop", 250), ("soop", 944)]
ADDITIVE = ("one", "two", "three")
DESIGNS = (*ADDITIVE, "step", "two classes", "skewed", "large", "tract", "both", "rare")


class Planted(NamedTuple):
    """A study, the voxels that decide its outcome, and the indices of each cause's centre."""

    image: nib.Nifti1Image
    masks: np.ndarray
    y: np.ndarray
    truth: np.ndarray
    centres: np.ndarray


@functools.cache
def cohort(name):
    """Return a cohort's masks, cut to their common box, and their affine."""
    image, fine, _ = real_data.lesions(name, "nihss" if name == "soop" else "score")
    masks = fine[:, ::2, ::2, ::2]
    box = find_objects(masks.max(axis=0))[0]
    shift = nib.affines.from_matvec(2 * np.eye(3), [2 * part.start for part in box])
    return masks[:, *box].copy(), image.affine @ shift


def sample(name, n, rng):
    """Return n patients among whom some voxels can be tested: their image, masks and overlap."""
    everyone, affine = cohort(name)
    while True:
        masks = everyone if n == len(everyone) else everyone[rng.choice(len(everyone), n, False)]
        counts = masks.sum(axis=0, dtype=np.int16)
        if np.count_nonzero(counts >= MIN_OVERLAP) * VOXEL_CM3 >= 10:
            return nib.Nifti1Image(np.moveaxis(masks, 0, 3), affine), masks, counts


def parcel(brain, centres, cm3, rng, axes=None, *, is_round=False):
    """Return a ragged, elongated blob of some volume around one of the `centres`, and that one."""
    axes = np.exp(rng.normal(0, 0.35, 3)) if axes is None else np.array(axes)
    centre = rng.choice(np.argwhere(centres))
    offsets = np.argwhere(brain) - centre
    distances = np.linalg.norm(Rotation.random(random_state=rng).apply(offsets) / axes, axis=1)
    ripples = gaussian_filter(rng.normal(size=brain.shape), 1.5)[brain]
    distances *= np.exp(0.25 * ripples / ripples.std())
    count = round(cm3 / VOXEL_CM3)
    nearest = np.argsort(distances)[:count]
    if is_round:  # with every voxel at the last distance
        distances = np.linalg.norm(offsets, axis=1)
        nearest = distances <= np.sort(distances)[count]
    blob = np.zeros(brain.shape, bool)
    blob[*np.argwhere(brain)[nearest].T] = True
    return blob, centre


def planted(name, n, design, seed):
    """Draw a study. The outcome is a function of the parcels' loads plus noise of equal variance.

    Parcels have 2 to 10 cm³. They lie around a voxel that a tenth of the patients have lesioned,
    or in soop, where hardly any is, half as many as its most lesioned voxel.
    """
    rng = np.random.default_rng([n, seed, *design.encode()])
    image, masks, counts = sample(name, n, rng)
    brain = cohort(name)[0].any(axis=0)
    centres = counts >= max(min(n / 10, counts.max() / 2), MIN_OVERLAP)
    if design == "rare":  # by 5 to 7 patients
        centres = (counts >= MIN_OVERLAP) & (counts <= MIN_OVERLAP + 2)
    signal = np.zeros(n)
    while not np.ptp(signal):
        if design == "large":
            parcels = [parcel(brain, centres, 50, rng)]
        elif design == "tract":  # about 80 mm long and 13 mm thick
            parcels = [parcel(brain, centres, 7, rng, axes=(6, 1, 1))]
        else:
            count = {"two": 2, "both": 2, "three": 3}.get(design.removesuffix(", round"), 1)
            draw = functools.partial(parcel, brain, centres, is_round=design.endswith("round"))
            parcels = [draw(rng.uniform(2, 10), rng) for _ in range(count)]
        blobs, middles = zip(*parcels, strict=True)
        loads = np.array([masks[:, blob].mean(axis=1) for blob in blobs])
        signal = loads.prod(axis=0) if design == "both" else loads.sum(axis=0)
        if design == "step":
            signal = (signal > 0.2).astype(float)
    y = signal / signal.std() + rng.normal(size=n)
    if design == "two classes":
        y = (y > np.quantile(y, 0.7)).astype(float)
    elif design == "skewed":
        y = np.exp(y / 2)
    return Planted(image, masks, y, np.any(blobs, axis=0), np.array(middles))


def dice(found, truth):
    return 2 * np.count_nonzero(found & truth) / (np.count_nonzero(found) + np.count_nonzero(truth))
