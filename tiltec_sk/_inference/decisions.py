"""A fitted test: all that is needed to judge a statistic map, and nothing of the images."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tiltec_sk._inference.corrections import ClusterTest, Correction
from tiltec_sk._nulls.base import JointNull
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._relabelling.tfce import Enhancer
from tiltec_sk._results.effects import as_effects, no_effect
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.tables import locate_peaks, rank, strengths, tabulate
from tiltec_sk._spaces.base import Space
from tiltec_sk._spaces.parts import Parts
from tiltec_sk._utils.arrays import Array

_TINY = np.finfo(float).tiny


class _Judged(NamedTuple):
    """A statistic map's values at each position. `signed` is what is maximised, with its sign."""

    score: Array
    signed: Array
    level: Array
    p: Array
    log_p: Array
    alone: Array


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
    k : int
        The correction is for this many false locations or more.
    enhancer : Enhancer or None
        If given, the levels are enhanced before they are corrected.
    cutoff : float or None
        If the false discovery rate is held, the uncorrected p-value at which the map's was.
    q : ndarray or None
        Then, that map's adjusted p-values.
    ceilings : ndarray or float
        How far down and up each statistic could go with these outcomes. They change no p-value.
    """

    space: Space
    signs: tuple[int, ...]
    p: float
    pointwise: Pointwise
    maximised: Pointwise
    correction: Correction
    cluster_test: ClusterTest | None
    expected_tests: dict[int, Array] = field(default_factory=dict)
    k: int = 1
    enhancer: Enhancer | None = None
    cutoff: float | None = None
    q: Array | None = None
    ceilings: Array | float = np.inf

    @classmethod
    def under(cls, null: JointNull, p: float, correction: Correction, **more: Any) -> "Inference":
        """Return a test under a fitted null. By default it maximises the score."""
        more.setdefault("maximised", null.pointwise)
        return cls(null.field.space, null.signs, p, null.pointwise, correction=correction, **more)

    @property
    def threshold(self) -> float:
        """The threshold on the level."""
        if self.cutoff is not None:
            return float(-ndtri(self.cutoff / len(self.signs)))
        threshold = self.correction.threshold(self.p)
        return max(threshold, _TINY) if self.k > 1 else threshold

    @property
    def is_hopeless(self) -> bool:
        """Whether nothing could be significant."""
        return bool(self.least_needed.min() == np.inf)

    def peak_level(self) -> float:
        """Return a score that the highest one exceeds by chance with a probability of about `p`."""
        if self.enhancer or self.k > 1 or self.cutoff is not None:  # so take Bonferroni's
            return -ndtri(self.p / len(self.space))
        return self.threshold

    def critical(self) -> Array:
        """Return the lower and the upper critical value of the statistic, ``(2, locations)``."""
        return self._critical.copy()

    @cached_property
    def _critical(self) -> Array:
        bounds = np.array([[-np.inf], [np.inf]]).repeat(len(self.space), axis=1)
        level = self.enhancer.alone(self.threshold) if self.enhancer else self.threshold
        for sign in self.signs:
            bound = self.maximised.critical(level, sign)
            if self.cutoff is not None:
                bound = self.pointwise.critical_for_tail(self.cutoff / len(self.signs), sign)
            elif self.p < self.correction.counted_to and self.pointwise.discrete:
                alone = self.pointwise.critical_for_tail(self.p / len(self.signs), sign)
                bound = sign * np.maximum(sign * bound, sign * alone)
            bounds[int(sign > 0)] = bound
        return bounds

    def needed_alone(self) -> Array:
        """Return how far from zero each statistic must lie; infinity if it cannot get there."""
        return self._nearer(self._critical)

    @cached_property
    def least_needed(self) -> Array:
        """The same, with all the help that other locations can give."""
        if self.cutoff is not None:  # they can all be significant too
            return replace(self, cutoff=self.p).needed_alone()
        if self.correction.p_value(np.array([np.inf]))[0] > self.p:  # too few relabellings
            return np.full(len(self.space), np.inf)
        if self.enhancer:  # they can carry any location
            return np.zeros(len(self.space))
        if not (test := self.cluster_test):
            return self.needed_alone()
        levels = {sign: test.level if sign in self.signs else np.inf for sign in (-1, 1)}
        return self._nearer(np.array([self.maximised.critical(levels[s], s) for s in levels]))

    def detectable(self, power: float) -> Array:
        """Return the mean statistic with which each location's height is found with some power."""
        needed = self.needed_alone()
        if self.enhancer:  # whose power depends on the neighbours, so take a test of peaks
            level = self.peak_level()
            needed = np.min([np.abs(self.pointwise.critical(level, s)) for s in self.signs], axis=0)
        return np.maximum(needed + ndtri(power), 0)

    def facts(self) -> Settings:
        """Return what a result's settings say of the test."""
        hopeless = int(np.count_nonzero(self.least_needed == np.inf))
        return Settings(
            n_locations=len(self.space),
            n_undetectable=hopeless,
            units=self.space.units,
            regions=self.space.region_names(),
            parts=Parts.split(self.space).names,
        )

    def p_values(self, statistic: Array) -> Array:
        """Return each location's corrected p-value."""
        return self._judge(statistic).p

    def uncorrected(self, statistic: Array) -> Array:
        """Return each location's uncorrected p-value."""
        return self._judge(statistic.astype(float)).alone

    def significant(self, statistic: Array) -> Array:
        """Return whether each location of a map is significant."""
        judged = self._judge(statistic)
        return self._clusters(judged.signed, judged.level, self._columns(statistic, judged))[1] > 0

    def peaks(self, statistic: Array) -> Array:
        """Return the positions of the peaks that the result of a map lists by default."""
        judged = self._judge(statistic)
        columns = self._columns(statistic, judged)
        if not self._candidates(judged.level, columns).any():
            return np.empty(0, int)
        labels = self._clusters(judged.signed, judged.level, columns)[1]
        members = np.flatnonzero(labels)
        score = judged.score[members]
        sign = np.where(score < 0, -1, 1) if len(self.signs) > 1 else self.signs[0]
        keys = strengths(columns[self._decisive][members], sign * score, sign * statistic[members])
        return members[locate_peaks(self.space.select(labels > 0), labels[members], keys)]

    def selecting(self) -> Array:
        """Return the ``(2, locations)`` statistics that a location must pass to be a finding."""
        if self.enhancer:  # its neighbours can carry any
            return np.zeros((2, len(self.space)))
        if test := self.cluster_test:
            return np.array([self.maximised.critical(test.level, sign) for sign in (-1, 1)])
        return self.critical()

    def result(
        self,
        statistic: Array,
        description: str,
        settings: Settings,
        notes: tuple[str, ...],
        effects: Array | None = None,
    ) -> ThresholdResult:
        """Judge the statistic at each position. `effects` are on the model's own scale."""
        judged = self._judge(statistic)
        space = self.space
        spread = self.space.spread
        table, labels = self._clusters(
            judged.signed, judged.level, self._columns(statistic, judged)
        )
        effect_map = None
        if effects is not None:
            effect_map = spread(as_effects(effects, settings), no_effect(settings))
        return ThresholdResult(
            p_map=spread(judged.p, 1),
            logp_map=spread(np.abs(judged.log_p) / np.log(10), 0),
            p_uncorrected_map=spread(judged.alone, 1),
            score_map=spread(judged.score, 0),
            stat_map=spread(statistic, 0),
            thresholded_map=spread(np.where(labels > 0, judged.score, 0), 0),
            label_map=spread(labels, 0, np.int32),
            clusters=table,
            threshold=self.threshold,
            mask=spread(True, False, bool),
            description=description,
            settings=settings.as_dict(),
            warnings=notes,
            effect_map=effect_map,
            tfce_map=spread(judged.signed, 0) if self.enhancer else None,
            region_map=space.as_map(space.region_labels()) if space.region_names() else None,
        )

    def _columns(self, statistic: Array, judged: _Judged) -> dict[str, Array]:
        values = {"peak_stat": statistic, "peak_score": judged.score, "peak_p": judged.p}
        if self.enhancer:
            values["peak_tfce"] = judged.signed
        if self.q is not None:
            values["peak_q"] = self.q
        return values

    def _nearer(self, bounds: Array) -> Array:
        sizes = np.abs(bounds)
        sizes[sizes > self.ceilings] = np.inf
        return sizes.min(axis=0)

    def _judge(self, statistic: Array) -> _Judged:
        score = self.pointwise.score(statistic)
        signed = score if self.maximised is self.pointwise else self.maximised.score(statistic)
        if self.enhancer:
            signed = self.enhancer.enhance(signed)
        level = np.max([sign * signed for sign in self.signs], axis=0)
        tails = [self.pointwise.log_tail(statistic, score, sign) for sign in self.signs]
        log_alone = np.minimum(np.min(tails, axis=0) + np.log(len(tails)), 0)
        log_p = self.correction.log_p(level)
        p = self.correction.p_value(level)
        alone = np.exp(log_alone)
        if least := self.correction.counted_to:
            log_p = np.maximum(log_p, np.minimum(log_alone, np.log(least)))
            p = np.maximum(p, np.minimum(alone, least))
        if self.k > 1:  # a k-th highest score can lie in the tail that is not tested
            p = np.where(level > 0, p, 1)
            log_p = np.where(level > 0, log_p, 0)
        if self.k == 1 and not self.enhancer:  # only a location's own maximum bounds its own tail
            alone = np.minimum(alone, p)
        p = np.maximum(p, _TINY)
        alone = np.maximum(alone, _TINY)
        return _Judged(score=score, signed=signed, level=level, p=p, log_p=log_p, alone=alone)

    @property
    def _decisive(self) -> str:
        """The column that says whether a location is significant on its own."""
        return "peak_p" if self.cutoff is None else "peak_q"

    def _candidates(self, level: Array, values: dict[str, Array]) -> Array:
        """Tell which locations make up clusters."""
        if self.cluster_test is None:
            return values[self._decisive] <= self.p
        return level >= self.cluster_test.level

    def _clusters(
        self, signed: Array, level: Array, values: dict[str, Array]
    ) -> tuple[pd.DataFrame, Array]:
        """Return the table of significant clusters, and each location's label."""
        test = self.cluster_test
        above = self._candidates(level, values)
        tables: list[pd.DataFrame] = []
        cluster_numbers = np.full(len(level), -1)
        for sign in self.signs:
            members = np.flatnonzero(above)
            if len(self.signs) > 1:
                members = members[(signed[members] >= 0) == (sign > 0)]
            clusters = self.space.connect(members)
            table = tabulate(self.space, members, clusters, sign, values)
            if test is not None:
                weights = test.sizes[sign][members] if test.sizes else np.ones(len(members))
                extent = np.bincount(clusters, weights)
                mass = np.bincount(clusters, (level[members] - test.level) * weights).astype(float)
                table = table.assign(**test.judge(extent, mass))
            cluster_numbers[members] = clusters + sum(map(len, tables))
            tables.append(table)
        table = pd.concat(tables, ignore_index=True)
        decisive = self._decisive if test is None else test.decisive
        labels = np.zeros(len(table) + 1, dtype=np.int32)  # the last stands for no cluster
        table = rank(table[table[decisive] <= self.p], decisive)
        labels[table.index] = table["cluster"]
        return table.reset_index(drop=True), labels[cluster_numbers]
