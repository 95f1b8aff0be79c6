"""Where in an image an outcome is decided, with the family-wise error rate held."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tiltec_sk._estimators import (
        ErrorRate,
        PermutationThresholder,
        TiltedECSelector,
        TiltedECThresholder,
        compare_methods,
        euler_table,
        measure_error_rate,
        sensitivity_map,
    )
    from tiltec_sk._input.bubbles import BubbleTrials
    from tiltec_sk._messages import TiltecWarning
    from tiltec_sk._results import ThresholdResult

__version__ = "0.1.0"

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

_SUBPACKAGES = ("datasets", "io", "plotting", "report", "theory")
_HOMES = {
    "BubbleTrials": "_input.bubbles",
    "ThresholdResult": "_results",
    "TiltecWarning": "_messages",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the theory and the command line need not wait for the rest."""
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in __all__:
        return getattr(
            importlib.import_module(f"{__name__}.{_HOMES.get(name, '_estimators')}"), name
        )
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBPACKAGES, "__version__"])
