"""Simulated experiments, cohorts and fields. All are seeded, and none needs a network."""

from tiltec_sk.datasets._bands import (
    MultiscaleExperiment,
    MultiscaleStimulus,
    make_multiscale_experiment,
    make_multiscale_stimulus,
)
from tiltec_sk.datasets._bubbles import (
    BubblesExperiment,
    make_bubble_trials,
    make_bubbles_experiment,
    make_responses,
)
from tiltec_sk.datasets._fields import make_chi2_field, make_poisson_field
from tiltec_sk.datasets._lesions import LesionCohort, make_lesion_cohort
from tiltec_sk.datasets._tracts import make_tractogram

__all__ = [
    "BubblesExperiment",
    "LesionCohort",
    "MultiscaleExperiment",
    "MultiscaleStimulus",
    "make_bubble_trials",
    "make_bubbles_experiment",
    "make_chi2_field",
    "make_lesion_cohort",
    "make_multiscale_experiment",
    "make_multiscale_stimulus",
    "make_poisson_field",
    "make_responses",
    "make_tractogram",
]
