"""The law of each person's score under a fitted cumulative model."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from tiltec_sk._model.cumulative import CumulativeFit, Ranges
from tiltec_sk._model.ordinal_terms import OrdinalTerms
from tiltec_sk._utils.arrays import Array

_LEAST_CHANCE = 1e-12  # of a class; a smaller one is lost in rounding


def fit_follow_up(terms: OrdinalTerms, ranges: Ranges, event: Array, n_classes: int) -> Array:
    """Return each person's chance to be followed through 0, 1, ... or all classes of the time.

    Follow-up is itself a censored time, known only to have outlasted any event, and gets the same
    model. Holding it at its known values would tie a person's law to their own score, and then one
    tail is too lax.
    """
    n_spans = int(ranges.upper[event].max()) + 1
    known = Ranges(ranges.lower + event, np.where(event, n_spans, ranges.lower + 1))
    fit = CumulativeFit.of(terms.model(n_spans), known)
    return np.pad(np.diff(expit(fit.logits)), [(0, 0), (0, n_classes + 1 - n_spans)])


class ScoreLaws(NamedTuple):
    """Each person's law, in a row.

    Attributes
    ----------
    below : ndarray
        The chance to lie below each cut, the infinite ones too.
    follow_up : ndarray or None
        As `fit_follow_up` gives it; None if nobody is censored.
    scores, chances : ndarray
        Of being seen in each class and then, with censoring, of being last seen at each cut.
    spread_scores : ndarray
        For each of those, the log likelihood's derivative in the log of the spread.
    rises : ndarray
        How much the expected score grows from one true class to the next.
    """

    below: Array
    follow_up: Array | None
    scores: Array
    chances: Array
    spread_scores: Array
    rises: Array

    @classmethod
    def of(cls, fit: CumulativeFit, follow_up: Array | None) -> "ScoreLaws":
        """Combine the chances of each class with those of seeing it."""
        below = expit(fit.logits)
        scores = below[:, :-1] + below[:, 1:] - 1
        chances = np.diff(below)
        moments = fit.logits * below * (1 - below)
        spread_scores = -np.diff(moments) / np.maximum(chances, _LEAST_CHANCE)
        if follow_up is None:
            return cls(below, None, scores, chances, spread_scores, np.diff(scores))
        lost = follow_up[:, :-1]
        seen = np.maximum(1 - np.cumsum(lost, axis=1), 0)
        censored_scores = below[:, :-1]
        expected = seen * scores + np.cumsum(lost * censored_scores, axis=1)
        return cls(
            below=below,
            follow_up=follow_up,
            scores=np.hstack([scores, censored_scores]),
            chances=np.hstack([chances * seen, lost * (1 - below[:, :-1])]),
            spread_scores=np.hstack([spread_scores, (fit.logits * below)[:, :-1]]),
            rises=np.maximum(np.diff(expected), 0),
        )

    @property
    def variances(self) -> Array:
        """The variance of each score, whose mean is zero."""
        return np.sum(self.chances * self.scores**2, axis=1)

    def ends(self, ranges: Ranges) -> tuple[Array, Array]:
        """Return each person's chance to lie below the lower and the upper end of their range."""
        people = np.arange(len(self.below))
        return self.below[people, ranges.lower], self.below[people, ranges.upper]

    def observed(self, ranges: Ranges) -> Array:
        """Return each person's score."""
        lower, upper = self.ends(ranges)
        return lower + upper - 1

    def columns_of(self, ranges: Ranges) -> Array:
        """Return the column of `scores` that holds what was seen of each person."""
        is_open = ranges.upper > ranges.lower + 1
        return ranges.lower + self._n_classes * is_open

    def columns_seen(self, classes: Array, spans: Array | None) -> Array:
        """Return the same for people of known `classes`, followed through so many of them."""
        if spans is None:
            return classes
        return np.where(classes < spans, classes, spans + self._n_classes)

    def draw_spans(self, rng: np.random.Generator, n_studies: int) -> Array | None:
        """Draw how many classes each person is followed through, ``(studies, people)``."""
        if self.follow_up is None:
            return None
        standings = rng.random((n_studies, len(self.follow_up)), np.float32)
        spans = np.zeros(standings.shape, np.int8)
        for ended in np.cumsum(self.follow_up, axis=1, dtype=np.float32).T[:-1]:
            spans += standings >= ended
        return spans

    def rising_classes(self, ranges: Ranges) -> Array:
        """Return everybody's classes in order. The censored are shared out by their chances."""
        classes = np.arange(self._n_classes)
        possible = (ranges.lower[:, None] <= classes) & (classes < ranges.upper[:, None])
        chances = np.maximum(np.diff(self.below), _LEAST_CHANCE) * possible
        sizes = np.sum(chances / chances.sum(axis=1, keepdims=True), axis=0)
        return np.searchsorted(np.cumsum(sizes), np.arange(len(chances)) + 1 / 2).astype(np.int8)

    @property
    def _n_classes(self) -> int:
        return self.below.shape[1] - 1
