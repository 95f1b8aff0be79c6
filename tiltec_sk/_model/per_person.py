"""An outcome of people with several rows, reduced to the mean or the slope of each."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from tiltec_sk._model.base import NothingToTestError
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.terms import independent_terms
from tiltec_sk._model.visits import Visits
from tiltec_sk._utils.arrays import Array
from tiltec_sk._validation.outcomes import Labels

_ROUNDING = 1e-9  # of a column's size; what differs by less after a reduction is the same
PRECISION = "how often each person was seen"


@dataclass(frozen=True)
class PerPerson:
    """An outcome with one row a person.

    Attributes
    ----------
    outcome : Outcome
    weights : csr_array of shape (people, rows)
        What makes each person's mean or, with a moderator that changes, their slope on it.
    precisions : ndarray of shape (people,)
        Of that mean or slope, in units of one row's.
    fitted : tuple of Labels
        For slopes of the outcome, each person's fitted value at the moderator's two `levels`.
    """

    outcome: Outcome
    weights: csr_array
    precisions: Array
    fitted: tuple[Labels, ...] = ()

    @classmethod
    def of(cls, outcome: Outcome, visits: Visits) -> "PerPerson":
        """Reduce every column alike. The groups, and any event, must not change within people."""
        means = visits.mean_weights()
        moderator = outcome.moderator
        changes = moderator is not None and visits.vary(moderator.labels.values).any()
        weights = means
        precisions = visits.counts
        names = list(outcome.names)
        confounds = _reduce(means, outcome.confounds)
        if moderator is not None and changes:
            weights, precisions = visits.slope_weights(moderator.labels.values)
            times = _reduce(means, moderator.labels.values[:, None])
            confounds = np.hstack([confounds, _reduce(weights, outcome.confounds), times])
            names += [f"the change in {name}" for name in outcome.names]
            names.append(f"the mean of {moderator.labels.name}")

        labels = outcome.labels.take(visits.firsts)
        fitted: tuple[Labels, ...] = ()
        if visits.vary(outcome.labels.values).any():
            what = f"{labels.name} being {labels.classes[1]}" if labels.classes else labels.name
            name = f"the mean of {what}"
            if moderator is not None and changes:
                name = f"the change in {what} {moderator.change}"
                for level in moderator.levels:
                    at_level = means + weights.multiply(level - times)
                    fitted += (_reduced_labels(outcome.labels, at_level, labels.name),)
            labels = _reduced_labels(outcome.labels, weights, name)
            if not np.ptp(labels.values):
                raise NothingToTestError(f"There is nothing to test: {name} is the same in all.")

        is_fixed = [not visits.vary(term).any() for term in outcome.confounds.T]
        reduced = replace(
            outcome,
            labels=labels,
            confounds=confounds,
            names=names,
            groups=outcome.groups[visits.firsts],
            factors=[factor for factor in outcome.factors if all(is_fixed[k] for k in factor)],
            event=None if outcome.event is None else outcome.event[visits.firsts],
            classes=None if outcome.classes is None else outcome.classes[visits.firsts],
            moderator=None if moderator is None or changes else moderator.take(visits.firsts),
        )
        return cls(_independent(reduced), weights, precisions, fitted)

    def allowing_for_precision(self) -> Outcome:
        """Return the outcome with one more confound, unless all were seen equally often.

        Those who drop out differ from the others, and their means and slopes are noisier. The
        families let both the level and the spread of an outcome follow a confound.
        """
        logs = np.round(np.log(self.precisions / self.precisions.max()) / _ROUNDING) * _ROUNDING
        confounds = np.column_stack([self.outcome.confounds, logs])
        names = [*self.outcome.names, PRECISION]
        return _independent(replace(self.outcome, confounds=confounds, names=names))


def _reduce(weights: csr_array, columns: Array) -> Array:
    """Apply the weights, and round so that people who are alike stay exactly so."""
    step = _ROUNDING * np.abs(weights.data).max() * np.abs(columns).max(axis=0, initial=0)
    step = np.exp2(np.floor(np.log2(np.where(step > 0, step, 1))))  # keeps whole numbers whole
    return np.round(weights @ columns / step) * step


def _reduced_labels(labels: Labels, weights: csr_array, name: str) -> Labels:
    values, given = _reduce(csr_array(weights), np.column_stack([labels.values, labels.given])).T
    return Labels(values, name, None, given)


def _independent(outcome: Outcome) -> Outcome:
    """Leave out the terms that add nothing between people, such as a visit that all had."""
    rows = np.arange(len(outcome.groups))
    return outcome.with_terms(independent_terms(outcome.confounds, rows, outcome.groups))
