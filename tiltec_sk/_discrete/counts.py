"""Locations with only two image values, as in lesion masks: one count sets their law."""

import numpy as np
from scipy.special import gammaln, ndtri_exp

from tiltec_sk._design.exchangeable import run_starts
from tiltec_sk._design.strata import label_classes
from tiltec_sk._saddlepoint.permutation import PermutationLaw
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._types import Array

_MOST_LABELS = 1024  # up to this many distinct labels, it is cheap to keep them all


def tabulate_counts(each: Array, labels: Array) -> tuple[ScoreTable, Array, Array]:
    """Return a table, cumulants and rows, given how many images hold `each` higher value.

    The law is symmetric in images and labels, so the two image values serve as the classes, and
    the labels need no compressing.
    """
    n, counts = len(labels), np.flatnonzero(np.bincount(each))
    sizes = np.array([n - counts, counts], dtype=float)
    classes = np.array([-counts, n - counts]) / np.sqrt(n * sizes[0] * sizes[1])
    larger_first = np.argsort(-sizes, axis=0, kind="stable")
    nodes, weights = (
        part[None, :, None].repeat(len(counts), axis=2)
        for part in label_classes(labels, _MOST_LABELS)
    )
    classes, sizes = (np.take_along_axis(a, larger_first, 0) for a in (classes, sizes))
    law = PermutationLaw(nodes, weights, classes[None], sizes[None])
    table = ScoreTable.from_law(law)
    for sign in (-1, 1):
        # The extreme takes the `counts` farthest labels, with a free choice among ties at the cut.
        ranked = np.append(0, np.cumsum(run_starts(-sign * labels)))
        before, after = (np.searchsorted(ranked, ranked[counts - 1], s) for s in ("left", "right"))
        log_p = _log_choose(after - before, counts - before) - _log_choose(n, counts)
        table.limit(sign, slice(None), -ndtri_exp(np.minimum(log_p, 0)))
    return table, law.cumulants(), np.searchsorted(counts, each)


def _log_choose(n: Array | int, k: Array) -> Array:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
