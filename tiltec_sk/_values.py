"""What counts as missing, and as binary, for every reader."""

import numpy as np

from tiltec_sk._types import Array

MISSING_WORDS = frozenset({"", "n/a", "n.a.", "na", "nan", "<na>", "#n/a", "null"})
_ROUNDING = 1e-3  # of a mask's largest value: what header scaling and single precision leave


def as_binary(values: Array) -> Array | None:
    """Return where a mask is set, or None if it is graded or negative. NaN is not set."""
    if values.dtype.kind in "bu" and values.max(initial=0) <= 1:
        return values != 0
    flat = values.ravel(order="K")
    levels = flat[(flat != 0) & (flat == flat)].astype(float)
    peak = levels.max(initial=0)
    # A whole number is never rounding: 1 beside 2000 is a second label.
    levels = levels[np.abs(levels) >= min(_ROUNDING * peak, 1)]
    return values > peak / 2 if peak < np.inf and (levels >= (1 - _ROUNDING) * peak).all() else None
