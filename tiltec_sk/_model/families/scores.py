"""Each person's share in a score, whose sign is flipped: for interactions, and within people.

At a location, let x be the image value and e the outcome, both freed of the terms. A row's share is
w r. To test x itself, w is x and r is e. To test its interaction with a moderator m, w is x m and r
is e, each freed of x as well, so that an effect of x which all have in common leaves no trace. With
c the sum of a person's shares, and h their leverage on the terms,

    Z = sum(c) / sqrt(sum(c**2 / (1 - h)))

Each person keeps their own size, so spreads may differ. Without h, small studies are lax.

Within people, where most images never change, as in masks, w is x less the person's own mean, and h
is zero. The sum is the same, since e is freed of the terms. But those who did not change then have
no share: theirs would be flipped freely, though together they only cancel the others' trend.

In x m, the moderator is freed of the total, since a place can matter less in the larger lesions of
one class. The ordinal family supplies its scores in place of the outcome, with their information as
weights, and x is then fitted by one step.

Hemerik, J., Goeman, J. J. and Finos, L. (2020). Robust testing in generalized linear models by sign
flipping score contributions. Journal of the Royal Statistical Society B 82, 841-864.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.stats import spearmanr

from tiltec_sk._compiled.layout import padded, tiled
from tiltec_sk._model.base import Design, NothingToTestError
from tiltec_sk._model.families.signs import FlippedDesign
from tiltec_sk._model.gaps import fill_gaps
from tiltec_sk._model.nuisance import LEAST_FREEDOM, Nuisance, shrinkage_of
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.sparse_shares import SparseShares
from tiltec_sk._model.working import WorkingModel
from tiltec_sk._utils.arrays import TINY, Array
from tiltec_sk._utils.messages import UNADJUSTED
from tiltec_sk._utils.parallel import batches

_EXPLAINED = 1e-5  # of the largest value: a smaller residual is rounding
_ALIKE = 0.9  # of the variance of a moderator's ranks; a total that explains more is that moderator
_CACHED_VALUES = 2**16  # a few arrays of so many doubles stay in the cache


def score_design(outcome: Outcome) -> Design:
    """Flip the scores of a linear model, so that effects are on the outcome's own scale."""
    return ScoreDesign(outcome, WorkingModel.linear(outcome))


def ordinal_score_design(outcome: Outcome) -> Design:
    """Flip the scores of the ordinal model, so that effects are on the scale of log odds."""
    return ScoreDesign(outcome, WorkingModel.ordinal(outcome))


class _Shares(NamedTuple):
    """``(locations, people)`` shares, and for each location what turns their sum into a slope.

    `main` is the slope of the outcome on the image value at the moderator's mean. The values were
    multiplied by `scale`. `shrinkage` is the root of 1 - h, for all locations or for each.
    """

    shares: Array
    to_slope: Array
    main: Array
    scale: Array
    shrinkage: Array


class ScoreDesign(FlippedDesign):
    """The `rows` are the images of the model; `order` holds the first of each person's."""

    name = "flipped scores"
    two_classes = False
    is_linear = False

    def __init__(self, outcome: Outcome, model: WorkingModel) -> None:
        self.rows = model.order
        self._within = outcome.within_people
        self._moderator = None
        terms = model.terms
        if outcome.moderator is not None:
            moderator = outcome.moderator.labels.values[self.rows]
            self._centre = moderator.mean()
            self._range = np.ptp(moderator) or 1.0
            moderator = (moderator - self._centre) / self._range
            self._moderator = _beyond_totals(moderator, model)
            terms = np.hstack([terms, model.trends * moderator[:, None]])
        self.nuisance = Nuisance(model.sizes, terms, model.weights)
        self._people = Nuisance(model.sizes, terms[:, :0], model.weights)
        if self.nuisance.freedom - 1 < LEAST_FREEDOM:
            raise NothingToTestError(
                f"{len(self.rows)} images are too few for {self.nuisance.rank} terms and "
                f"{len(model.sizes)} group means. Use fewer confounds or groups."
            )
        self._residuals = self.nuisance.residual(model.responses)
        if np.abs(self._residuals).max() <= _EXPLAINED * np.abs(model.responses).max():
            raise NothingToTestError(
                "The confounds and the moderator explain the outcome exactly, and leave nothing "
                "for the images to explain. Check that the outcome is not among them."
            )

        leverages = self.nuisance.leverages
        firsts = self.rows
        if self._within:  # a person's own mean takes nothing from the sum of their shares
            leverages = self._by_person(leverages - self.nuisance.shares)
            firsts = self.rows[self.nuisance.starts]
        super().__init__(firsts)
        self.unit = model.unit
        self.observed = shrinkage_of(leverages)
        self.gains = np.ones(len(firsts))
        self._sparse = None
        if self._moderator is not None and not self._within:
            gains = model.weights / self.observed
            sparse = SparseShares(self.nuisance, self._residuals, self._moderator, gains)
            if sparse.is_compact:  # or they could never save anything
                self._sparse = sparse

    @property
    def freedom(self) -> float:
        return len(self.order)

    def renumber(self, numbers: Array) -> None:
        super().renumber(numbers)
        self.rows = numbers[self.rows]

    @property
    def n_weights(self) -> int:
        return len(self.order) + (len(self._sparse.features) if self._sparse else 0)

    def weigh(self, labels: Array) -> Array:
        return np.hstack([labels, labels @ self._sparse.features.T]) if self._sparse else labels

    def sparse_terms(self, values: Array, most: float) -> csr_array | None:
        if self._sparse is None or self.has_gaps:
            return None
        if np.count_nonzero(values) + len(self._sparse.features) * values.shape[1] > most:
            return None
        return self._sparse.terms(values[self.rows].T)

    def spans(self, compressed: Array) -> Array:
        if self._moderator is None:
            return super().spans(compressed)
        return np.zeros(len(compressed))  # leverages keep the statistic off any lattice

    def filled(self, values: Array) -> Array:
        return values  # x and its product are each filled on their own

    def weighable(self, values: Array) -> Array:
        return self._terms(values.T)[0]

    def slopes_at(self, values: Array, levels: Array) -> Array:
        """Return ``(levels, locations)`` slopes of the outcome on the image value.

        `values` are ``(images, locations)``, and the `levels` are the moderator's.
        """
        shares, to_slope, main, _, _ = self._shares(values)
        rises = np.outer(levels - self._centre, shares.sum(axis=1) * to_slope)
        return self.unit * (main + rises)

    def _standardize(self, values: Array) -> tuple[Array, Array]:
        terms, facts = self._terms(values)
        return tiled(terms.T, np.arange(len(self.order))), padded(facts)

    def _terms(self, values: Array) -> tuple[Array, Array]:
        """Return ``(locations, people)`` terms whose squares sum to one; Z, slope and factor."""
        terms = np.empty((values.shape[1], len(self.order)))
        facts = np.empty((3, len(terms)))
        for part in batches(len(terms), _CACHED_VALUES // len(self.rows)):
            shares, to_slope, _, scale, shrinkage = self._shares(values[:, part])
            sums = shares.sum(axis=1)
            shares /= shrinkage
            sizes = np.sqrt(np.einsum("lp,lp->l", shares, shares))
            slopes = sizes * to_slope
            to_one = (slopes > 0) / np.maximum(sizes, TINY)
            np.multiply(shares, to_one[:, None], out=terms[part])
            facts[:, part] = sums * to_one, slopes, to_one * scale
        return terms, facts

    def _shares(self, values: Array) -> _Shares:
        given = np.ascontiguousarray(values[self.rows].T)
        least = np.fmin.reduce(given, axis=1).astype(float)
        scale = 1 / np.fmax(np.fmax.reduce(given, axis=1) - least, TINY)  # against overflow
        raw = given - least[:, None]
        raw *= scale[:, None]
        if self._moderator is None:
            return self._of_the_image(raw, scale)
        return self._of_the_product(raw, scale, self._moderator)

    def _of_the_image(self, raw: Array, scale: Array) -> _Shares:
        weights = self.nuisance.weights
        changes = self._changes(raw)
        x = self._freed(raw)
        to_slope = scale / self._squares(x * weights, x)
        is_sparse = np.mean(self._by_person(np.abs(changes)) > 0, axis=1) < 1 / 2
        x[is_sparse] = changes[is_sparse]
        shares = self._by_person(x * (weights * self._residuals))
        shrinkage = np.where(is_sparse[:, None], 1, self.observed)
        return _Shares(shares, to_slope, shares.sum(axis=1) * to_slope, scale, shrinkage)

    def _of_the_product(self, raw: Array, scale: Array, moderator: Array) -> _Shares:
        weights = self.nuisance.weights
        w = self._freed(raw * moderator)
        x = self._freed(raw)
        weighted = x * weights
        x_squares = self._squares(weighted, x)
        main = weighted @ self._residuals / x_squares
        overlap = np.einsum("li,li->l", weighted, w) / x_squares
        w -= overlap[:, None] * x
        weighted = w * weights
        w_squares = self._squares(weighted, w)
        shares = self._by_person(weighted * (self._residuals - main[:, None] * x))
        at_mean = main - overlap * shares.sum(axis=1) / w_squares
        to_slope = np.isfinite(x_squares) * scale / w_squares / self._range
        return _Shares(shares, to_slope, at_mean * scale, scale, self.observed)

    def _changes(self, rows: Array) -> Array:
        """Return the values less each person's mean; exactly zero where they have no change."""
        filled = fill_gaps(rows.copy(), self._people) if self.has_gaps else rows.copy()
        changes = self._people.centre(filled)
        changes[np.abs(changes) < _EXPLAINED] = 0
        return changes

    def _freed(self, rows: Array) -> Array:
        return self.nuisance.remove(fill_gaps(rows, self.nuisance) if self.has_gaps else rows)

    def _squares(self, weighted: Array, rows: Array) -> Array:
        """Return each row's weighted sum of squares; infinity where only rounding is left."""
        squares = np.einsum("li,li->l", weighted, rows)
        return np.where(squares > _EXPLAINED**2 * self.nuisance.weights.sum(), squares, np.inf)

    def _by_person(self, values: Array) -> Array:
        if not self._within:
            return values
        return np.add.reduceat(values, self.nuisance.starts, axis=-1)


def _beyond_totals(moderator: Array, model: WorkingModel) -> Array:
    """Free a moderator of the images' totals.

    A place can matter less in a larger lesion. If one sex has larger lesions, that would otherwise
    pass for an interaction with sex.
    """
    if not moderator.any():
        raise NothingToTestError("The moderator is the same in all the images that are compared.")
    if any(spearmanr(moderator, total).statistic ** 2 > _ALIKE for total in model.totals.T):
        raise NothingToTestError(
            "The moderator is all but the images' total, which is adjusted for. Its own effect "
            "is allowed for in any case, so " + UNADJUSTED + "."
        )
    return Nuisance(np.array([len(moderator)]), model.totals).residual(moderator)
