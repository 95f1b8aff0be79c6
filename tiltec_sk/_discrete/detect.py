"""Find the locations whose statistic has few values, and its span there."""

import numpy as np

from tiltec_sk._design import Design
from tiltec_sk._parallel import CACHE_VALUES, batches
from tiltec_sk._types import Array

_GLANCE = 64  # images with many values are found out from their first few
_FEWEST_COUNTED = 4  # the fourth cumulant of a count's law divides by n - 3
_SAME_VALUE = 1e-3  # of the range: a smaller gap between two nodes is rounding
_WHOLE_COUNT, _WHOLE_MULTIPLE = 1e-3, 1e-4  # single precision leaves less than these


def label_span(design: Design) -> float:
    """Return the span of the labels; zero if they have none, or confounds have blurred it."""
    return 0.0 if design.labels is None else float(_spans(np.unique(design.labels)[:, None])[0])


def count_two_valued(values: Array, design: Design, records: Array) -> Array:
    """Note the span at two-valued locations of ``(images, locations)`` values, in `scan`'s records.

    Where one count sets the law, their records are filled whole. Returns the other locations.
    """
    everything, span = np.arange(values.shape[1]), label_span(design)
    if not (design.is_plain or span):
        return everything
    used = values if len(design.order) == len(values) else values[np.sort(design.order)]
    if not _is_two_valued(used[:_GLANCE])[0].any():
        return everything
    two, high, heights = _is_two_valued(used)
    n, found = len(used), two & (heights > 0)
    if not design.is_plain or n < _FEWEST_COUNTED:
        # The step is the gap between the two values, once standardised.
        factors = (
            design.summarize(values.compress(found, axis=1), False).factor if found.any() else 0
        )
        records["span"][found] = span * factors * heights[found]
        return everything
    weights, sums = np.stack([design.observed, np.ones(n)]), np.zeros((2, len(two)))
    for part in batches(n, 2 * CACHE_VALUES // len(two)):
        sums += weights[:, part] @ high[part].astype(float)
    total, count = sums[:, found]
    spread = np.sqrt(count * (1 - count / n))
    records["statistic"][found], records["count"][found] = total / spread, count
    records["factor"][found] = 1 / spread / heights[found]
    records["slope"][found] = design.unit * records["factor"][found]
    records["span"][found] = span / spread
    return everything[~two]


def spans_from_nodes(compressed: Array, design: Design) -> Array:
    """Return the span of other locations. The nodes of one with few values are those values."""
    spans, span, rule = design.spans(compressed), label_span(design), design.nodes(compressed)
    if span and rule is not None:
        nodes, counts = rule
        whole = (np.abs(counts - np.rint(counts)) < _WHOLE_COUNT).all(axis=0)
        spans[whole] = span * _spans(np.where(np.rint(counts), nodes, nodes[0])[:, whole])
    return spans


def _is_two_valued(values: Array) -> tuple[Array, Array, Array]:
    low, high = values.min(axis=0), values.max(axis=0)
    is_high, heights = values == high, high.astype(float) - low
    if values.dtype.kind in "iu" and heights.max() <= 1:
        return np.ones(len(heights), dtype=bool), is_high, heights
    return (is_high | (values == low)).all(axis=0), is_high, heights


def _spans(columns: Array) -> Array:
    """Return the least gap in each column if all its gaps are multiples of it, else zero."""
    gaps, ranges = np.diff(np.sort(columns, axis=0), axis=0), np.ptp(columns, axis=0)
    least = gaps.min(axis=0, where=gaps > _SAME_VALUE * ranges, initial=np.inf)
    whole = np.abs(gaps / least - np.rint(gaps / least)) < _WHOLE_MULTIPLE
    return np.where(whole.all(axis=0) & (ranges > 0), least, 0)
