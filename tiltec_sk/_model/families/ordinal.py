"""An outcome of which only the order counts: grades, any number, two classes or a censored time.

The outcome is fitted once, without the images, by `_model.cumulative`. A location's statistic is
the sum of its values times the people's scores, both freed of the terms. Its law follows from each
person's chance of each class, and other studies are drawn by `_model.like_studies`.

The spread follows the sites, each confound's normal scores and the total's ranks; two classes have
none. The sites' effects are normal, with a variance that is estimated (Schall 1991, Biometrika 78,
719-727), and weak normal priors keep the rest finite.

Values are freed by least squares. Their weights are the scores' variances over the spreads, so that
an error in a coefficient does not move the statistic. No weight is below a tenth of the mean, or
values would be extrapolated to people whose class is certain. The statistic is scaled by the size
of the scores that are left, as a correlation is. Large lesions count more in that size, since they
weigh more in the map.

The approach is that of Bi, W. et al. (2021), American Journal of Human Genetics 108, 825-839.
"""

from functools import cached_property

import numpy as np

from tiltec_sk._compiled.layout import as_rows
from tiltec_sk._model.base import Design, NothingToTestError, Summary
from tiltec_sk._model.classes import cut_into_classes
from tiltec_sk._model.cumulative import CumulativeFit, Ranges
from tiltec_sk._model.dominated import score_ceilings
from tiltec_sk._model.exchangeable import ExchangeableDesign
from tiltec_sk._model.like_studies import LikeStudies
from tiltec_sk._model.nuisance import Nuisance
from tiltec_sk._model.odds import OddsRatios
from tiltec_sk._model.ordinal_terms import OrdinalTerms
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.score_laws import ScoreLaws, fit_follow_up
from tiltec_sk._saddlepoint.independent import Bernoulli
from tiltec_sk._saddlepoint.law import Law
from tiltec_sk._saddlepoint.permutation import lobatto_rule
from tiltec_sk._saddlepoint.scores import N_NODES, Kinds, ScoreSum
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import warn
from tiltec_sk._utils.parallel import batches

LEAST_VARIANCE = 1e-6  # of a score; it keeps the weights of people who are certain positive
# Of the mean. Without weight, the largest lesions' values are extrapolated from all others, and can
# come out fifty times as large. One unexpected class among them would then outweigh the study.
_LEAST_WEIGHT = 0.1
_NOTHING = 1e-24  # of a sum of squared scores: rounding
_FARTHEST_STANDING = 1e-9  # from zero and one, so that its normal score is finite
_DRAWN_VALUES = 2**16  # people times studies that are fitted together, in the cache
_FEWEST_DRAWN = 32  # with fewer, NumPy's calls cost more than their work


def ordinal_design(outcome: Outcome) -> Design:
    """Fit the model or, if there is nothing to adjust for, shuffle the scores."""
    fit, laws, ranges, terms = fit_ordinal(outcome)
    if terms.are_none:
        return RankExchange(laws, ranges, terms.order)
    if laws.scores.shape[1] == 2:
        return TwoScores(fit, laws, ranges, terms)
    return OrdinalDesign(fit, laws, ranges, terms)


def fit_ordinal(outcome: Outcome) -> tuple[CumulativeFit, ScoreLaws, Ranges, OrdinalTerms]:
    """Return the fit without any location, each person's law and class, and the terms."""
    terms = OrdinalTerms.of(outcome)
    event = np.ones(len(terms.order), bool)
    if outcome.event is not None:
        event = outcome.event[terms.order]
    ranges, n_classes = cut_into_classes(outcome.labels.values[terms.order], event)
    if ranges.lower.max() < ranges.upper.min():
        raise NothingToTestError(
            "No outcome is known to be higher than another, so there is nothing to test. Check "
            "that the events are marked, and not the censored times."
        )
    fit = CumulativeFit.of(terms.model(n_classes), ranges)
    if terms.are_none:
        return fit, ScoreLaws.of(fit, None), ranges, terms
    _warn_of_separation(fit, ranges)
    follow_up = None if event.all() else fit_follow_up(terms, ranges, event, n_classes)
    return fit, ScoreLaws.of(fit, follow_up), ranges, terms


def _warn_of_separation(fit: CumulativeFit, ranges: Ranges) -> None:
    medians = np.count_nonzero(fit.logits[:, 1:-1] < 0, axis=1)
    if ((ranges.lower <= medians) & (medians < ranges.upper)).all():
        warn(
            "The confounds, groups or totals predict every outcome. This complete separation "
            "leaves almost nothing for the images to explain, so an empty map says little. Use "
            "fewer confounds, or an outcome with more grades."
        )


class OrdinalDesign(Design):
    """Independent scores, each with its own law.

    The statistic is scaled by the size of the scores that are left, as a correlation is, in the
    data and in every draw. So it hardly depends on how well the model knows their size. Each
    image counts in that size by its load, since the model can be wrong for large lesions alone.
    """

    def __init__(
        self, fit: CumulativeFit, laws: ScoreLaws, ranges: Ranges, terms: OrdinalTerms
    ) -> None:
        self.name = "ordinal model" if laws.follow_up is None else "censored ordinal model"
        self.two_classes = fit.model.n_classes == 2
        self.fit = fit
        self.laws = laws
        self.ranges = ranges
        self.order = terms.order
        self.unit = 1.0
        self.variances = np.maximum(laws.variances, LEAST_VARIANCE)
        self.gains = self.variances
        # A shift of the latent value moves a score by its variance over its spread.
        weights = np.maximum(self.variances, _LEAST_WEIGHT * self.variances.mean()) / fit.spreads
        self.nuisance = Nuisance(terms.sizes, terms.projected, weights)
        self._loads = terms.loads
        self._expected_square = self._loads @ (self.variances * (1 - self.nuisance.leverages))
        residuals = self.weigh(laws.observed(ranges)[None])[0]
        self._enlargement = float(self._enlargements(residuals))
        self.observed = residuals * self._enlargement

    @cached_property
    def _kinds(self) -> Kinds:
        return Kinds.of(self.laws.scores, self.laws.chances)

    @cached_property
    def _odds(self) -> OddsRatios:
        return OddsRatios.of(self._kinds, self.laws.below[:, 1:-1], self.laws.rises)

    @cached_property
    def _studies(self) -> LikeStudies:
        return LikeStudies(self.fit, self.laws, self.ranges)

    def compress(self, tiles: Array) -> Array:
        rule = self._kinds.compress(tiles)
        return rule.reshape(-1, rule.shape[-1]).T

    def law(self, compressed: Array) -> Law:
        return ScoreSum(self._kinds, *_nodes_and_counts(compressed))

    def effects(self, summary: Summary, tiles: Array) -> Array:
        compressed = summary.compressed if summary.compressed.size else self.compress(tiles)
        sums = summary.statistic / self._enlargement
        return self._odds.estimate(sums, *_nodes_and_counts(compressed)) * summary.factor

    def ceilings(self, values: Array) -> Array:
        return score_ceilings(values, self.order, self.laws)

    def log_extreme(self, x: Array, sign: int) -> Array:
        return np.full(len(x), -np.inf)  # the law's own points already end where the scores do

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self._scores_at(rng.random((size, len(self.order))), rng)

    def standings(self, rng: np.random.Generator) -> Array:
        lower, upper = self.laws.ends(self.ranges)
        standings = lower + rng.random(len(lower)) * (upper - lower)
        return np.clip(standings, _FARTHEST_STANDING, 1 - _FARTHEST_STANDING)

    def deal(self, ranks: Array, rng: np.random.Generator) -> Array:
        return self._scores_at(self.nuisance.uniform_at(ranks, rng), rng)

    def _scores_at(self, standings: Array, rng: np.random.Generator) -> Array:
        """Return null versions of `observed`, from each person's standing in their own law."""
        drawn = np.empty(standings.shape, np.float32)
        for part in batches(len(drawn), max(_DRAWN_VALUES // len(self.order), _FEWEST_DRAWN)):
            residuals = self.weigh(self._studies.scores(standings[part], rng))
            drawn[part] = residuals * self._enlargements(residuals)[:, None]
        return drawn

    def _enlargements(self, residuals: Array) -> Array:
        """Return the factor that gives each study's residuals their expected size."""
        return np.sqrt(self._expected_square / np.maximum(residuals**2 @ self._loads, _NOTHING))


class TwoScores(OrdinalDesign):
    """Two classes, none censored: each person keeps their own law.

    Such laws differ too much to be pooled. Among a few damaged patients, scores would come out
    too high by about one.
    """

    def compress(self, tiles: Array) -> Array:
        return as_rows(tiles, np.ones(len(self.order)))

    def law(self, compressed: Array) -> Law:
        chances = self.laws.chances[:, 1].clip(LEAST_VARIANCE, 1 - LEAST_VARIANCE)
        return Bernoulli(compressed, chances, np.ones(len(chances)))

    def effects(self, summary: Summary, tiles: Array) -> Array:
        return super().effects(summary._replace(compressed=super().compress(tiles)), tiles)


def _nodes_and_counts(compressed: Array) -> Array:
    return compressed.T.reshape(2, -1, N_NODES, len(compressed))


class RankExchange(ExchangeableDesign):
    """Nothing to adjust for: the scores are ranks, and are shuffled, as in Wilcoxon's test."""

    def __init__(self, laws: ScoreLaws, ranges: Ranges, order: Array) -> None:
        scores = laws.observed(ranges)
        one_stratum = Nuisance(np.array([len(order)]), np.empty((len(order), 0)))
        super().__init__(scores, order, one_stratum, 1 / scores.var())
        self.name = "rank exchange"
        self._deviation = scores.std(ddof=1)
        one_kind = Kinds.of(laws.scores, laws.chances, most=1)
        seen = scores.var() / laws.variances[0]  # less than one where some are censored
        self._odds = OddsRatios.of(one_kind, laws.below[:, 1:-1], laws.rises * seen)

    def effects(self, summary: Summary, tiles: Array) -> Array:
        nodes, counts = lobatto_rule(tiles, N_NODES, np.array([[0, len(self.order)]]))
        return self._estimate(summary, nodes, counts)

    def counted_effects(self, summary: Summary, counts: Array) -> Array:
        sizes = np.array([len(self.order) - counts, counts])
        nodes = np.array([-sizes[1], sizes[0]]) / np.sqrt(len(self.order) * sizes.prod(axis=0))
        return self._estimate(summary, nodes[None], sizes[None])

    def _estimate(self, summary: Summary, nodes: Array, counts: Array) -> Array:
        sums = summary.statistic * self._deviation
        return self._odds.estimate(sums, nodes, counts) * summary.factor
