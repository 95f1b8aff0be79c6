"""Where in an image an outcome is decided, with the family-wise error rate held."""

import importlib
from importlib.metadata import version
from types import ModuleType

from tiltec_sk._estimators.checks import ErrorRate, compare_methods, measure_error_rate
from tiltec_sk._estimators.diagnostics import euler_table, sensitivity_map
from tiltec_sk._estimators.permutation import PermutationThresholder
from tiltec_sk._estimators.selector import TiltedECSelector
from tiltec_sk._estimators.tilted import TiltedECThresholder
from tiltec_sk._input.bubbles import BubbleTrials
from tiltec_sk._messages import TiltecWarning
from tiltec_sk._results import ThresholdResult

__version__ = version("tiltec_sk")

__all__ = [
    "BubbleTrials",
    "ErrorRate",
    "PermutationThresholder",
    "ThresholdResult",
    "TiltecWarning",
    "TiltedECSelector",
    "TiltedECThresholder",
    "compare_methods",
    "euler_table",
    "measure_error_rate",
    "sensitivity_map",
]


def __getattr__(name: str) -> ModuleType:
    """Import a public subpackage when it is first used."""
    if name in ("datasets", "io", "plotting", "report", "theory"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
