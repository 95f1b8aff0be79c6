"""The scikit-learn contract, in thin classes."""

from tiltec_sk._estimators.checks import ErrorRate, compare_methods, measure_error_rate
from tiltec_sk._estimators.diagnostics import euler_table, sensitivity_map
from tiltec_sk._estimators.permutation import PermutationThresholder
from tiltec_sk._estimators.selector import TiltedECSelector
from tiltec_sk._estimators.tilted import TiltedECThresholder

__all__ = [
    "ErrorRate",
    "PermutationThresholder",
    "TiltedECSelector",
    "TiltedECThresholder",
    "compare_methods",
    "euler_table",
    "measure_error_rate",
    "sensitivity_map",
]
