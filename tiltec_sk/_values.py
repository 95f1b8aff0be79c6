"""What counts as missing, and as binary, for every reader."""

import re

import numpy as np

from tiltec_sk._types import Array

_MISSING = re.compile(
    r"|n/a|n\.a\.|na|nan|<na>|null|\$?sysmis"
    # What spreadsheets and SPSS write for an error, in any language, or for a cell too narrow.
    r"|#(n/[adbv]|nv|n/a n/a|getting[ _]data|[¡¿]?[^\W\d][\w/]*[!?]|##+)|err:\d{3}|-?1\.#(ind|qnan)"
)
ROUNDING = 1e-3  # of a mask's largest value: what header scaling and single precision leave
_LABEL_ROUNDING = 0.05  # what one byte with a scale leaves of up to 25 labels
DUST = 1e-6  # a mask with nothing larger is empty


def is_missing_word(text: str) -> bool:
    """Tell whether trimmed text stands for no value."""
    return _MISSING.fullmatch(text.casefold()) is not None


def dust_below(peak: Array | float) -> Array:
    """Return the size below which a mask's values are rounding: 1 beside 2000 is a second label."""
    return np.minimum(ROUNDING * peak, 1)


def as_binary(values: Array) -> Array | None:
    """Return where a mask is set, or None if it is graded or negative. NaN is not set."""
    if values.dtype.kind in "bu" and values.max(initial=0) <= 1:
        return values != 0
    flat = values.ravel(order="K")
    levels = flat[(flat != 0) & (flat == flat)].astype(float)
    peak = levels.max(initial=0)
    levels = levels[np.abs(levels) >= dust_below(peak)]
    return values > peak / 2 if peak < np.inf and (levels >= (1 - ROUNDING) * peak).all() else None


def as_labels(data: Array, step: float = 0.0) -> Array | None:
    """Return whole numbers, or None if the values are not such. NaN is zero.

    A file that stores them in scaled integers may be off by half of its `step`.
    """
    if data.dtype.kind != "f":
        return data
    data = np.nan_to_num(data, nan=0, posinf=1 / 2, neginf=1 / 2)
    tolerance = max(_LABEL_ROUNDING, step / 2 + ROUNDING if step < 1 / 2 else 0)
    return np.rint(data) if np.abs(data - np.rint(data)).max() <= tolerance else None
