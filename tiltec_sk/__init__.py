"""Where in an image an outcome is decided, with the family-wise error rate held."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from tiltec_sk._estimators.checks import ErrorRate, compare_methods, measure_error_rate
    from tiltec_sk._estimators.diagnostics import euler_table, sensitivity_map
    from tiltec_sk._estimators.disconnection import Disconnection
    from tiltec_sk._estimators.finemapper import FineMapper
    from tiltec_sk._estimators.finished import threshold_map
    from tiltec_sk._estimators.permutation import PermutationThresholder
    from tiltec_sk._estimators.population import ClassificationImages, classification_images
    from tiltec_sk._estimators.selector import TiltedECSelector
    from tiltec_sk._estimators.tilted import TiltedECThresholder
    from tiltec_sk._input.trials import BubbleTrials
    from tiltec_sk._results.cross_validation import CrossValidation
    from tiltec_sk._results.finemap import FineMap
    from tiltec_sk._results.result import ThresholdResult
    from tiltec_sk._utils.messages import TiltecWarning

__version__ = "0.4.0"

__all__ = [
    "BubbleTrials",
    "ClassificationImages",
    "CrossValidation",
    "Disconnection",
    "ErrorRate",
    "FineMap",
    "FineMapper",
    "PermutationThresholder",
    "ThresholdResult",
    "TiltecWarning",
    "TiltedECSelector",
    "TiltedECThresholder",
    "classification_images",
    "compare_methods",
    "euler_table",
    "measure_error_rate",
    "sensitivity_map",
    "threshold_map",
]

# Imported on first use, so that the theory and the command line need not wait for the rest.
__getattr__, __dir__, _ = lazy_loader.attach(
    __name__,
    submodules=["datasets", "io", "plotting", "report", "theory"],
    submod_attrs={
        "_estimators.checks": ("ErrorRate", "compare_methods", "measure_error_rate"),
        "_estimators.diagnostics": ("euler_table", "sensitivity_map"),
        "_estimators.disconnection": ("Disconnection",),
        "_estimators.finemapper": ("FineMapper",),
        "_estimators.finished": ("threshold_map",),
        "_estimators.permutation": ("PermutationThresholder",),
        "_estimators.population": ("ClassificationImages", "classification_images"),
        "_estimators.selector": ("TiltedECSelector",),
        "_estimators.tilted": ("TiltedECThresholder",),
        "_input.trials": ("BubbleTrials",),
        "_utils.messages": ("TiltecWarning",),
        "_results.cross_validation": ("CrossValidation",),
        "_results.finemap": ("FineMap",),
        "_results.result": ("ThresholdResult",),
    },
)
