"""A fitted test: all that is needed to judge a statistic map, and nothing of the images."""

import copy
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd

from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._results.clusters import rank, tabulate
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._spaces import Space
from tiltec_sk._types import Array

_TINY = np.finfo(float).tiny


class Correction(Protocol):
    """The family-wise p-value of a level."""

    @property
    def counted_to(self) -> float:
        """The least p-value that is counted from relabellings; one, if none is.

        A counted p-value bounds the uncorrected one, and any other is bounded by it.
        """

    def p_value(self, level: Array) -> Array:
        """Return the p-value of each level."""

    def log_p(self, level: Array) -> Array:
        """Return its logarithm."""

    def threshold(self, p: float) -> float:
        """Return the least level whose p-value is at most `p`."""


class ClusterTest(Protocol):
    """Family-wise p-values of whole clusters."""

    level: float  # at which clusters are formed
    decisive: str  # the column of `judge` that decides significance

    @property
    def sizes(self) -> dict[int, Array] | None:
        """What each location adds to a cluster's extent and mass, in each tail; by default, one."""

    def judge(self, extent: Array, mass: Array) -> dict[str, Array]:
        """Return table columns, given each cluster's extent and its summed excess over `level`."""


@dataclass
class Inference:
    """A null, a correction and a level.

    Attributes
    ----------
    pointwise : Pointwise
        Gives scores and uncorrected p-values.
    maximised : Pointwise
        Gives the levels whose maximum is corrected: the same, but for ``statistic="z"``.
    expected_tests : dict of ndarray
        For each tail, the expected Euler characteristic behind the correction, if there is one.
    """

    space: Space
    signs: tuple[int, ...]
    p: float
    pointwise: Pointwise
    maximised: Pointwise
    correction: Correction
    cluster_test: ClusterTest | None
    expected_tests: dict[int, Array] = field(default_factory=dict)

    @property
    def threshold(self) -> float:
        """The family-wise threshold on the level."""
        return self.correction.threshold(self.p)

    def critical(self) -> Array:
        """Return the lower and the upper critical value of the statistic, ``(2, locations)``."""
        bounds = np.array([[-np.inf], [np.inf]]).repeat(len(self.space), axis=1)
        for sign in self.signs:
            bound = self.maximised.critical(self.threshold, sign)
            if self.p < self.correction.counted_to and self.pointwise.discrete:
                alone = self.pointwise.critical_for_tail(self.p / len(self.signs), sign)
                bound = sign * np.maximum(sign * bound, sign * alone)
            bounds[int(sign > 0)] = bound
        return bounds

    def result(
        self, statistic: Array, description: str, settings: dict[str, Any], notes: tuple[str, ...]
    ) -> ThresholdResult:
        """Judge the statistic, given at each location of the mask."""
        score = self.pointwise.score(statistic)
        signed = score if self.maximised is self.pointwise else self.maximised.score(statistic)
        level = np.max([sign * signed for sign in self.signs], axis=0)
        tails = [self.pointwise.log_tail(statistic, score, sign) for sign in self.signs]
        log_alone = np.minimum(np.min(tails, axis=0) + np.log(len(tails)), 0)
        log_p, p = self.correction.log_p(level), self.correction.p_value(level)
        alone = np.exp(log_alone)
        if least := self.correction.counted_to:
            log_p = np.maximum(log_p, np.minimum(log_alone, np.log(least)))
            p = np.maximum(p, np.minimum(alone, least))
        alone = np.minimum(alone, p)
        p, alone = np.maximum(p, _TINY), np.maximum(alone, _TINY)

        values = {"peak_stat": statistic, "peak_score": score, "peak_p": p}
        table, labels = self._clusters(signed, level, values)
        return ThresholdResult(
            p_map=self.space.spread(p, 1),
            logp_map=self.space.spread(np.abs(log_p) / np.log(10), 0),
            p_uncorrected_map=self.space.spread(alone, 1),
            score_map=self.space.spread(score, 0),
            stat_map=self.space.spread(statistic, 0),
            thresholded_map=self.space.spread(np.where(labels > 0, score, 0), 0),
            label_map=self.space.spread(labels, 0, np.int32),
            clusters=table,
            threshold=self.threshold,
            mask=self.space.spread(True, False, bool),
            description=description,
            settings=copy.deepcopy(settings),
            warnings=notes,
        )

    def _clusters(
        self, signed: Array, level: Array, values: dict[str, Array]
    ) -> tuple[pd.DataFrame, Array]:
        """Return the table of significant clusters, and each location's label."""
        test = self.cluster_test
        above = values["peak_p"] <= self.p if test is None else level >= test.level
        tables: list[pd.DataFrame] = []
        found = np.full(len(level), -1)
        for sign in self.signs:
            mine = (signed >= 0) == (sign > 0) if len(self.signs) > 1 else True
            members = np.flatnonzero(above & mine)
            clusters = self.space.connect(members)
            table = tabulate(self.space, members, clusters, sign, values)
            if test is not None:
                weights = test.sizes[sign][members] if test.sizes else np.ones(len(members))
                extent = np.bincount(clusters, weights)
                mass = np.bincount(clusters, (level[members] - test.level) * weights).astype(float)
                table = table.assign(**test.judge(extent, mass))
            found[members] = clusters + sum(map(len, tables))
            tables.append(table)
        table = pd.concat(tables, ignore_index=True)
        decisive = "peak_p" if test is None else test.decisive
        labels = np.zeros(len(table) + 1, dtype=np.int32)  # the last stands for no cluster
        table = rank(table[table[decisive] <= self.p], decisive)
        labels[table.index] = table["cluster"]
        return table.reset_index(drop=True), labels[found]
