"""The units in which an effect is stated: the outcome's own, or an odds ratio."""

from typing import Any

import numpy as np

from tiltec_sk._results.settings import Settings

# One unit may be far more than an image ever varies. Maps are saved in single precision, which
# holds the exponential of no more than 88.
_LARGEST_LOG_RATIO = 80.0
_NEAR_ONE = 0.1  # within this, it is a ratio's distance from one that needs two digits


def as_effects(slopes: Any, settings: Settings) -> Any:
    """Return slopes as they are or, if they are log odds ratios, as odds ratios."""
    if not settings.is_ordinal:
        return slopes
    bounded = np.clip(slopes, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
    return np.exp(np.where(np.isinf(slopes), slopes, bounded))


def no_effect(settings: Settings) -> int:
    """Return the effect of a location that does not matter."""
    return 1 if settings.is_ordinal else 0


def write_ratio(ratio: float) -> str:
    """Write an odds ratio so that one near one, as for a small unit, does not read as none."""
    if abs(ratio - 1) >= _NEAR_ONE:
        return f"{ratio:.3g}"
    excess = float(f"{ratio - 1:.2g}")
    return f"{1 + excess:.15g}"
