"""A simulated cohort of left-hemisphere strokes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiltec_sk._utils.limits import check_memory
from tiltec_sk.datasets._common import Seed, number, proportion, standardize
from tiltec_sk.theory._checks import whole

# Positions and lengths are MNI millimetres.
_TERRITORY_CENTRE = (-42.0, -12.0, 16.0)  # roughly that of the middle cerebral artery
_TERRITORY_SPREAD = (10.0, 24.0, 15.0)
_REGION_CENTRE = (-48.0, 8.0, 16.0)  # the inferior frontal gyrus
_REGION_RADIUS = 12.0
_MEDIAN_ML = 30.0
_LOG_SPREAD = 0.9
_LARGEST_ML = 400.0
_N_RIPPLES = 12
_RIPPLE_LENGTH = 12.0
_RIPPLE_DEPTH = 0.25
_COARSEST = 8


@dataclass(frozen=True, eq=False)
class LesionCohort:
    """A simulated cohort, as `make_lesion_cohort` returns it.

    Attributes
    ----------
    images : Nifti1Image
        The binary lesion masks, 4-D, one volume a patient.
    score : ndarray of shape (n_patients,)
        A continuous impairment. Higher is worse.
    deficit : ndarray of bool, shape (n_patients,)
        True for the patients with the worst outcomes.
    volumes : ndarray of shape (n_patients,)
        The lesion volumes in millilitres.
    region : Nifti1Image
        The planted region.
    mask : Nifti1Image
        The brain mask.
    """

    images: Any = field(repr=False)
    score: NDArray[np.float64] = field(repr=False)
    deficit: NDArray[np.bool_] = field(repr=False)
    volumes: NDArray[np.float64] = field(repr=False)
    region: Any = field(repr=False)
    mask: Any = field(repr=False)

    def __repr__(self) -> str:
        grid = " x ".join(map(str, self.mask.shape))
        return f"LesionCohort({self.score.size} simulated patients, {grid} voxels)"


def make_lesion_cohort(
    n_patients: int = 200,
    *,
    resolution: int = 3,
    effect: float = 1.5,
    volume_effect: float = 0.5,
    prevalence: float = 0.3,
    random_state: Seed = None,
) -> LesionCohort:
    """Simulate lesions in the MNI152 brain mask that nilearn ships, and their outcomes.

    Each lesion is a rippled blob in the left hemisphere, with a lognormal volume whose median is
    30 ml. The outcome is ``effect * damage + volume_effect * log_volume + noise``, each of the
    three with variance one, where damage is the share of the planted region that is lesioned: a
    ball of radius 12 mm at (-48, 8, 16).

    Parameters
    ----------
    n_patients : int, default=200
        The number of patients.
    resolution : int, default=3
        The voxel size, from 1 to 8 mm. One seed gives the same lesions at every resolution.
    effect : float, default=1.5
        The weight of damage to the region.
    volume_effect : float, default=0.5
        The weight of lesion volume. With ``effect=0`` no voxel matters beyond it; with both at
        zero the outcomes are independent of the lesions.
    prevalence : float, default=0.3
        The share of patients with the binary deficit.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    LesionCohort
        With the fields ``images``, ``score``, ``deficit``, ``volumes``, ``region`` and ``mask``.

    Examples
    --------
    >>> cohort = make_lesion_cohort(20, resolution=6, random_state=0)
    >>> cohort.images.shape[-1], int(cohort.deficit.sum())
    (20, 6)
    """
    from nibabel import Nifti1Image
    from nibabel.affines import apply_affine
    from nilearn.datasets import load_mni152_brain_mask

    n_patients = whole(n_patients, "n_patients", 2)
    prevalence = proportion(prevalence, "prevalence")
    effect = number(effect, "effect")
    volume_effect = number(volume_effect, "volume_effect")
    if whole(resolution, "resolution", 1) > _COARSEST:
        raise ValueError(f"resolution must be from 1 to {_COARSEST} mm, got {resolution}.")
    template = load_mni152_brain_mask(resolution)
    brain = template.get_fdata() > 0
    check_memory(n_patients * brain.size, "This cohort", "Lower n_patients or use larger voxels.")
    voxels = np.argwhere(brain)
    points = apply_affine(template.affine, voxels).astype(np.float32)
    voxels = voxels[points[:, 0] < 0]
    points = points[points[:, 0] < 0]
    planted = np.linalg.norm(points - _REGION_CENTRE, axis=1) <= _REGION_RADIUS

    rng = np.random.default_rng(random_state)
    voxel_ml = resolution**3 / 1000
    images = np.zeros((*brain.shape, n_patients), np.uint8, order="F")
    damage, volumes = np.empty((2, n_patients))
    for patient in range(n_patients):
        lesion = _draw_lesion(points, voxel_ml, rng)
        images[..., patient][tuple(voxels[lesion].T)] = 1
        damage[patient] = planted[lesion].sum() / planted.sum()
        volumes[patient] = lesion.size * voxel_ml
    score = effect * standardize(damage) + volume_effect * standardize(np.log(volumes))
    score += rng.standard_normal(n_patients)

    region = np.zeros(brain.shape, np.uint8)
    region[tuple(voxels[planted].T)] = 1
    stack, target, mask = (
        Nifti1Image(array, template.affine) for array in (images, region, brain.astype(np.uint8))
    )
    deficit = score > np.quantile(score, 1 - prevalence)
    return LesionCohort(stack, score, deficit, volumes, target, mask)


def _draw_lesion(
    points: NDArray[np.float32], voxel_ml: float, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Pick the voxels nearest a random centre, by a distance that random plane waves distort."""
    volume = min(_MEDIAN_ML * rng.lognormal(sigma=_LOG_SPREAD), _LARGEST_ML)
    centre = rng.normal(_TERRITORY_CENTRE, _TERRITORY_SPREAD).astype(np.float32)
    waves = (rng.standard_normal((3, _N_RIPPLES)) / _RIPPLE_LENGTH).astype(np.float32)
    phases = rng.uniform(0, 2 * np.pi, _N_RIPPLES).astype(np.float32)
    ripples = np.cos(points @ waves + phases).sum(axis=1) * (2 / _N_RIPPLES) ** 0.5
    distance = np.linalg.norm(points - centre, axis=1) * np.exp(_RIPPLE_DEPTH * ripples)
    size = max(1, round(volume / voxel_ml))
    return np.argpartition(distance, size)[:size]
