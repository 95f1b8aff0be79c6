"""Simulated experiments, cohorts and fields. All are seeded, and none needs a network."""

from ._bands import MultiscaleExperiment, make_multiscale_experiment
from ._experiment import BubblesExperiment, make_bubbles_experiment
from ._fields import make_chi2_field, make_poisson_field
from ._lesions import LesionCohort, make_lesion_cohort
from ._multiscale import MultiscaleStimulus, make_multiscale_stimulus
from ._observer import make_responses
from ._trials import make_bubble_trials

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
]
