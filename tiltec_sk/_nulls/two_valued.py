"""Locations with only two image values, as in lesion masks: one count sets their law."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, ndtri_exp

from tiltec_sk._design.exchangeable import run_starts
from tiltec_sk._design.strata import label_classes
from tiltec_sk._saddlepoint.relabelling import Relabelling
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._types import Array

_MOST_LABELS = 1024


def tabulate_counts(counts: Array, labels: Array) -> tuple[ScoreTable, Array]:
    """Return the table and cumulants for locations where `counts` images hold the higher value.

    The law is symmetric in images and labels, so the two image values serve as the classes, and
    the labels need no compressing.
    """
    n = len(labels)
    sizes = np.array([n - counts, counts], dtype=float)
    classes = np.array([-counts, n - counts]) / np.sqrt(n * sizes[0] * sizes[1])
    larger_first = np.argsort(-sizes, axis=0, kind="stable")
    nodes, weights = (
        part.repeat(len(counts), axis=1) for part in label_classes(labels, _MOST_LABELS)
    )
    law = Relabelling(
        nodes, weights, *(np.take_along_axis(a, larger_first, 0) for a in (classes, sizes))
    )
    table = ScoreTable.from_law(law)
    for sign in (-1, 1):
        # The extreme takes the `counts` farthest labels, with a free choice among ties at the cut.
        ranked = np.append(0, np.cumsum(run_starts(-sign * labels[None])))
        before, after = (np.searchsorted(ranked, ranked[counts - 1], s) for s in ("left", "right"))
        log_p = _log_choose(after - before, counts - before) - _log_choose(n, counts)
        table.limit(sign, slice(None), -ndtri_exp(np.minimum(log_p, 0)))
    return table, law.cumulants()


@dataclass(frozen=True)
class FisherTest:
    """Exact tails where both the labels and the image values are two-valued.

    Attributes
    ----------
    n_images, n_positive : int
    entries : ndarray
        Which of the locations on a lattice these are.
    counts, steps : ndarray
        For each, the images with the higher value, and the statistic's spacing.
    """

    n_images: int
    n_positive: int
    entries: Array
    counts: Array
    steps: Array

    def take(self, entries: Array) -> "FisherTest | None":
        """Return the test for another list of lattice locations, if it covers any."""
        mine = np.flatnonzero(np.isin(entries, self.entries, kind="table"))
        at = np.searchsorted(self.entries, entries[mine])
        taken = replace(self, entries=mine, counts=self.counts[at], steps=self.steps[at])
        return taken if mine.size else None

    def log_tail(self, statistic: Array, sign: int) -> Array:
        """Return the log probability of the nearest lattice point or one farther out."""
        hits = np.floor(sign * statistic / self.steps + self._mean(sign) + 0.5)
        log_p = np.empty(len(hits))
        for where, least, tails in self._tails(sign):
            log_p[where] = tails[np.clip(hits[where] - least, 0, len(tails) - 1).astype(int)]
        return log_p

    def critical(self, log_p: float, sign: int) -> Array:
        """Return the statistic from which on `log_tail` is at most `log_p`."""
        hits = np.empty(len(self.counts))
        for where, least, tails in self._tails(sign):
            hits[where] = least + np.sum(tails > log_p) if tails[-1] <= log_p else np.inf
        return sign * (hits - 0.5 - self._mean(sign)) * self.steps

    def _marked(self, sign: int) -> int:
        return self.n_positive if sign > 0 else self.n_images - self.n_positive

    def _mean(self, sign: int) -> Array:
        return self.counts * (self._marked(sign) / self.n_images)

    def _tails(self, sign: int) -> list[tuple[Array, int, Array]]:
        """Return, for each count, its locations, its fewest hits and the tails from there up."""
        n, marked = self.n_images, self._marked(sign)
        order = np.argsort(self.counts, kind="stable")
        groups = []
        for where in np.split(order, np.flatnonzero(np.diff(self.counts[order])) + 1):
            count = int(self.counts[where[0]])
            hits = np.arange(max(0, count + marked - n), min(count, marked) + 1)
            log_mass = _log_choose(marked, hits) + _log_choose(n - marked, count - hits)
            tails = np.logaddexp.accumulate(log_mass[::-1])[::-1]
            groups.append((where, int(hits[0]), tails - tails[0]))
        return groups


def _log_choose(n: Array | int, k: Array) -> Array:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
