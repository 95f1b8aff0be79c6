"""The law of each person's score under a fitted cumulative model, and draws of their classes."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from tiltec_sk._model.cumulative import CumulativeFit, Ranges
from tiltec_sk._model.ordinal_terms import OrdinalTerms
from tiltec_sk._utils.arrays import Array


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
    rises : ndarray
        How much the expected score grows from one true class to the next.
    """

    below: Array
    follow_up: Array | None
    scores: Array
    chances: Array
    rises: Array

    @classmethod
    def of(cls, fit: CumulativeFit, follow_up: Array | None) -> "ScoreLaws":
        """Combine the chances of each class with those of seeing it."""
        below = expit(fit.logits)
        scores = below[:, :-1] + below[:, 1:] - 1
        chances = np.diff(below)
        if follow_up is None:
            return cls(below, None, scores, chances, np.diff(scores))
        lost = follow_up[:, :-1]
        seen = np.maximum(1 - np.cumsum(lost, axis=1), 0)
        censored_scores = below[:, :-1]
        expected = seen * scores + np.cumsum(lost * censored_scores, axis=1)
        return cls(
            below=below,
            follow_up=follow_up,
            scores=np.hstack([scores, censored_scores]),
            chances=np.hstack([chances * seen, lost * (1 - below[:, :-1])]),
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

    def ranges_at(self, standings: Array, rng: np.random.Generator) -> Ranges:
        """Return what is seen of people at ``(people, studies)`` quantiles of their own laws."""
        classes = _count_reached(standings, self.below[:, 1:-1])
        if self.follow_up is None:
            return Ranges(classes, classes + 1)
        ended = np.cumsum(self.follow_up, axis=1)[:, :-1]
        spans = _count_reached(rng.random(standings.shape), ended)
        n_classes = self.below.shape[1] - 1
        return Ranges(np.minimum(classes, spans), np.where(classes < spans, classes + 1, n_classes))


def _count_reached(standings: Array, limits: Array) -> Array:
    """Count how many of each person's limits each of their standings has reached."""
    counts = np.zeros(standings.shape, np.int8)
    for limit in limits.T:
        counts += standings >= limit[:, None]
    return counts
