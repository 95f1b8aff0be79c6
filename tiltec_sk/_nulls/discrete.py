"""Statistics with few values, as when lesion masks meet two classes or an ordinal score.

Such a statistic moves in steps of one *span*. Where images have two values, one count sets its law.

The uncorrected p-value is Fisher's exact one where images and labels are both two-valued, and
otherwise has a continuity correction. With groups that applies to two-valued images only, and with
confounds not at all. In the Euler characteristic such a location counts with its actual tail.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtri, ndtri_exp
from scipy.stats import hypergeom

from tiltec_sk._model.base import Design, Summary
from tiltec_sk._model.exchangeable import run_starts
from tiltec_sk._model.strata import label_classes
from tiltec_sk._saddlepoint.permutation import PermutationLaw
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import CACHE_VALUES, batches
from tiltec_sk._utils.values import is_two_valued

_GLANCES = 4, 64  # images with many values are found out from their first few
_FEWEST_COUNTED = 4  # the fourth cumulant of a count's law divides by n - 3
_SAME_VALUE = 1e-3  # of the range: a smaller gap between two nodes is rounding
# Single precision leaves less than these.
_WHOLE_COUNT = 1e-3
_WHOLE_MULTIPLE = 1e-4
_MOST_LABELS = 1024  # up to this many distinct labels, it is cheap to keep them all
_MOST_STEPS = 96  # a statistic that needs more to reach a level is as good as continuous there


def label_span(design: Design) -> float:
    """Return the span of the labels; zero if they have none, or confounds have blurred it."""
    return 0.0 if design.labels is None else float(_spans(np.unique(design.labels)[:, None])[0])


def count_two_valued(values: Array, design: Design, records: Array) -> Array:
    """Note the span at two-valued locations of ``(images, locations)`` values, in `scan`'s records.

    Where one count sets the law, their records are filled whole. Returns the other locations.
    """
    everything = np.arange(values.shape[1])
    span = label_span(design)
    if not (design.is_plain or span):
        return everything
    used = values if len(design.order) == len(values) else values[np.sort(design.order)]
    for count in _GLANCES:
        if not is_two_valued(np.ascontiguousarray(used[:count]))[0].any():
            return everything
    two, high, heights = is_two_valued(used)
    n = len(used)
    is_counted = two & (heights > 0)
    if not design.is_plain or n < _FEWEST_COUNTED:
        # The step is the gap between the two values, once standardised.
        if is_counted.any():
            factors = design.summarize(values.compress(is_counted, axis=1), compress=False).factor
            records["span"][is_counted] = span * factors * heights[is_counted]
        return everything
    weights = np.stack([design.observed, np.ones(n)])
    sums = np.zeros((2, len(two)))
    for part in batches(n, 2 * CACHE_VALUES // len(two)):
        sums += weights[:, part] @ high[part].astype(float)
    total, count = sums[:, is_counted]
    spread = np.sqrt(count * (1 - count / n))
    records["statistic"][is_counted] = total / spread
    records["count"][is_counted] = count
    records["factor"][is_counted] = 1 / spread / heights[is_counted]
    records["slope"][is_counted] = design.unit * records["factor"][is_counted]
    records["span"][is_counted] = span / spread
    if is_counted.any():
        own = records[is_counted]
        summary = Summary(own["statistic"], own["slope"], own["factor"], np.empty(0))
        records["effect"][is_counted] = design.counted_effects(summary, count)
    return everything[~two]


def spans_from_nodes(compressed: Array, design: Design) -> Array:
    """Return the span of other locations. The nodes of one with few values are those values."""
    spans = design.spans(compressed)
    span = label_span(design)
    rule = design.nodes(compressed)
    if span and rule is not None:
        nodes, counts = rule
        whole = (np.abs(counts - np.rint(counts)) < _WHOLE_COUNT).all(axis=0)
        spans[whole] = span * _spans(np.where(np.rint(counts), nodes, nodes[0])[:, whole])
    return spans


def _spans(columns: Array) -> Array:
    """Return the least gap in each column if all its gaps are multiples of it, else zero."""
    gaps = np.diff(np.sort(columns, axis=0), axis=0)
    ranges = np.ptp(columns, axis=0)
    least = gaps.min(axis=0, where=gaps > _SAME_VALUE * ranges, initial=np.inf)
    whole = np.abs(gaps / least - np.rint(gaps / least)) < _WHOLE_MULTIPLE
    return np.where(whole.all(axis=0) & (ranges > 0), least, 0)


def tabulate_counts(each: Array, labels: Array) -> tuple[ScoreTable, Array, Array]:
    """Return a table, cumulants and rows, given how many images hold `each` higher value.

    The law is symmetric in images and labels, so the two image values serve as the classes, and
    the labels need no compressing.
    """
    n = len(labels)
    counts = np.flatnonzero(np.bincount(each))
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


@dataclass(frozen=True)
class DiscreteTails:
    """The locations where the score gives about the mid-p, which is too small as a p-value.

    They get Fisher's exact test if both labels and images are two-valued, and otherwise a
    continuity correction of half a span.

    Attributes
    ----------
    table : ScoreTable
    positions, rows, spans : ndarray
        Each location's position, row in the table and span.
    counts : ndarray
        How many images hold the higher value, for Fisher's test; else zero.
    classes : (int, int)
        For that test, the sizes of the lower and the higher class.
    """

    table: ScoreTable
    positions: Array
    rows: Array
    spans: Array
    counts: Array
    classes: tuple[int, int]

    @classmethod
    def find(
        cls, table: ScoreTable, rows: Array, records: Array, design: Design
    ) -> "DiscreteTails | None":
        """Pick such locations from `scan`'s records, if there are any."""
        at = np.flatnonzero(records["span"])
        higher = int(np.sum(design.observed > 0))
        counts = records["count"][at] if design.two_classes else np.zeros(len(at), np.int32)
        classes = len(design.observed) - higher, higher
        return cls(table, at, rows[at], records["span"][at], counts, classes) if at.size else None

    def log_tail(self, statistic: Array, sign: int) -> Array:
        """Return the log probability of each location's statistic, or one farther out."""
        log_p = np.empty(len(statistic))
        exact = self.counts > 0
        inner = (statistic - sign * self.spans / 2)[~exact]
        log_p[~exact] = log_ndtr(-sign * self.table.score(inner, self.rows[~exact]))
        if exact.any():
            mean, most, law, tails = self._hypergeometric(sign)
            hits = np.floor(sign * statistic[exact] / self.spans[exact] + mean + 0.5)
            log_p[exact] = tails[law, np.clip(hits, 0, most).astype(int)]
        return log_p

    def critical(self, p: float, sign: int) -> Array:
        """Return the statistic from which on the p-value is at most `p`."""
        critical = self.table.critical(-ndtri(p), sign)[self.rows] + sign * self.spans / 2
        if (exact := self.counts > 0).any():
            mean, most, law, tails = self._hypergeometric(sign)
            hits = np.sum(tails > np.log(p), axis=1)[law]
            hits = np.where(hits <= most, hits, np.inf)
            critical[exact] = sign * (hits - 0.5 - mean) * self.spans[exact]
        return critical

    def sawtooth(self, positions: Array, statistic: Array, sign: int, levels: Array) -> Array:
        """Return the chance of reaching each level over the normal tail, ``(levels, positions)``.

        It swings about one. With few distinct laws, as in a small lesion study, that does not
        average out over the map. Each value counts up to the first level at or beyond its score.
        """
        factors = np.ones((len(levels), len(positions)))
        mine = np.flatnonzero(np.isin(positions, self.positions, kind="table"))
        if not mine.size:
            return factors
        entries = np.searchsorted(self.positions, positions[mine])
        _, first, law = np.unique(self.rows[entries], return_index=True, return_inverse=True)
        at = entries[first].repeat(_MOST_STEPS)
        steps = replace(self, rows=self.rows[at], spans=self.spans[at], counts=self.counts[at])
        nearest_zero = (sign * statistic[self.positions[at]]) % steps.spans
        z = sign * (nearest_zero + np.arange(len(at)) % _MOST_STEPS * steps.spans)
        log_tails = steps.log_tail(z, sign).reshape(len(first), -1)
        last_levels = np.searchsorted(levels, sign * self.table.score(z, steps.rows))
        log_normal = log_ndtr(-levels)
        each = np.empty((len(levels), len(first)))
        for k, last in enumerate(last_levels.reshape(len(first), -1)):
            nearest = np.searchsorted(last, np.arange(len(levels)))
            log_ratio = log_tails[k].take(nearest, mode="clip") - log_normal
            each[:, k] = np.exp(np.where(nearest < _MOST_STEPS, log_ratio, 0))
        factors[:, mine] = each[:, law]
        return factors

    def _hypergeometric(self, sign: int) -> tuple[Array, Array, Array, Array]:
        """Return each exact location's mean hits, most hits and row in a table of log tails."""
        n = sum(self.classes)
        marked = self.classes[int(sign > 0)]
        counts = self.counts[self.counts > 0]
        distinct = np.flatnonzero(np.bincount(counts))
        hits = np.arange(distinct[-1], -1, -1)
        # Summing the masses is a hundred times faster than hypergeom.logsf, and sf underflows.
        parts = batches(len(distinct), CACHE_VALUES // len(hits))
        masses = np.vstack([hypergeom.logpmf(hits, n, marked, distinct[k, None]) for k in parts])
        tails = np.logaddexp.accumulate(masses, axis=1)[:, ::-1]
        law = np.searchsorted(distinct, counts)
        return counts * (marked / n), np.minimum(counts, marked), law, tails - tails[:, :1]
