"""A fitted test: all that is needed to judge a statistic map, and nothing of the images."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from tiltec_sk._input.grid import Grid
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._results.clusters import connect, describe, rank
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._types import Array

_TINY = np.finfo(float).tiny


class Correction(Protocol):
    """The family-wise p-value of a level."""

    def p_value(self, level: Array) -> Array:
        """Return the p-value of each level."""

    def log_p(self, level: Array) -> Array:
        """Return its logarithm."""

    def threshold(self, p: float) -> float:
        """Return the least level whose p-value is at most `p`."""


class ClusterTest(Protocol):
    """Family-wise p-values of whole clusters."""

    @property
    def level(self) -> float:
        """The level at which clusters are formed."""

    @property
    def decisive(self) -> str:
        """The column of `judge` that decides significance."""

    def judge(self, sign: int, members: Array, clusters: Array, levels: Array) -> dict[str, Array]:
        """Return table columns, given each member location's cluster and level."""


@dataclass
class Inference:
    """A null, a correction and a level.

    Attributes
    ----------
    pointwise : Pointwise
        Gives scores and uncorrected p-values.
    ranking : Pointwise
        Gives the levels that are corrected: the same, but for the classical permutation test.
    exact : bool
        Whether the correction is exact. If so it bounds the uncorrected p-value from above;
        if not, the uncorrected p-value bounds it from below.
    """

    grid: Grid
    mask: Array
    signs: tuple[int, ...]
    p: float
    pointwise: Pointwise
    ranking: Pointwise
    correction: Correction
    cluster_test: ClusterTest | None
    exact: bool

    @cached_property
    def threshold(self) -> float:
        """The family-wise threshold on the level."""
        return self.correction.threshold(self.p)

    @cached_property
    def critical(self) -> Array:
        """The lower and the upper critical value of the statistic, ``(2, locations)``."""
        bounds = np.array([[-np.inf], [np.inf]]).repeat(len(self.ranking.rows), axis=1)
        for sign in self.signs:
            bound = self.ranking.critical(self.threshold, sign)
            if not self.exact and self.pointwise.lattice.size:
                alone = self.pointwise.critical_for_tail(self.p / len(self.signs), sign)
                bound = sign * np.maximum(sign * bound, sign * alone)
            bounds[int(sign > 0)] = bound
        return bounds

    def result(
        self, statistic: Array, description: str, settings: dict[str, Any], notes: tuple[str, ...]
    ) -> ThresholdResult:
        """Judge the statistic, given at each location of the mask."""
        score = self.pointwise.score(statistic)
        signed = score if self.ranking is self.pointwise else self.ranking.score(statistic)
        level = np.max([sign * signed for sign in self.signs], axis=0)
        tails = [self.pointwise.log_tail(statistic, score, sign) for sign in self.signs]
        log_alone = np.minimum(np.min(tails, axis=0) + np.log(len(tails)), 0)
        log_p, p, alone = (
            self.correction.log_p(level),
            self.correction.p_value(level),
            np.exp(log_alone),
        )
        if self.exact:
            alone = np.minimum(alone, p)
        else:
            log_p, p = np.maximum(log_p, log_alone), np.maximum(p, alone)
        p, alone = np.maximum(p, _TINY), np.maximum(alone, _TINY)

        values = {"peak_stat": statistic, "peak_score": score, "peak_p": p}
        table, labels = self._clusters(signed, level, values)
        label_map = np.zeros(self.grid.shape, dtype=np.int32)
        label_map[self.mask] = labels
        return ThresholdResult(
            p_map=self.grid.spread(p, self.mask, 1),
            logp_map=self.grid.spread(np.abs(log_p) / np.log(10), self.mask, 0),
            p_uncorrected_map=self.grid.spread(alone, self.mask, 1),
            score_map=self.grid.spread(score, self.mask, 0),
            stat_map=self.grid.spread(statistic, self.mask, 0),
            thresholded_map=self.grid.spread(np.where(labels > 0, score, 0), self.mask, 0),
            label_map=self.grid.wrap(label_map),
            clusters=table,
            threshold=self.threshold,
            mask=self.grid.wrap(self.mask.copy()),
            description=description,
            settings=copy.deepcopy(settings),
            warnings=notes,
        )

    def _clusters(
        self, signed: Array, level: Array, values: dict[str, Array]
    ) -> tuple[pd.DataFrame, Array]:
        """Return the table of significant clusters, and each location's label."""
        test, locations = self.cluster_test, np.flatnonzero(self.mask)
        above = values["peak_p"] <= self.p if test is None else level >= test.level
        tables: list[pd.DataFrame] = []
        found = np.full(len(level), -1)
        for sign in self.signs:
            mine = (signed >= 0) == (sign > 0) if len(self.signs) > 1 else True
            members, clusters = connect(self.mask, above & mine)
            at_members = {name: column[members] for name, column in values.items()}
            table = describe(self.grid, locations[members], clusters, sign, at_members)
            if test is not None:
                table = table.assign(**test.judge(sign, members, clusters, level[members]))
            found[members] = clusters + sum(map(len, tables))
            tables.append(table)
        table = pd.concat(tables, ignore_index=True)
        decisive = "peak_p" if test is None else test.decisive
        labels = np.zeros(len(table) + 1, dtype=np.int32)  # the last stands for no cluster
        table = rank(table[table[decisive] <= self.p], decisive)
        labels[table.index] = table["cluster"]
        return table.reset_index(drop=True), labels[found]
