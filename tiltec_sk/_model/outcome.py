"""One outcome, on the images that have it, and what it would be if no place mattered."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tiltec_sk._model.base import Design
from tiltec_sk._model.contrasts import Contrast, Moderator
from tiltec_sk._model.study import CheckedStudy
from tiltec_sk._model.terms import check_independent, independent_terms
from tiltec_sk._utils.arrays import Array
from tiltec_sk._validation.outcomes import Labels

Family = Callable[["Outcome"], Design]


@dataclass(frozen=True)
class Outcome:
    """The labels, all that they may follow but a place, and the family that models them.

    Attributes
    ----------
    labels : Labels
        Finite; zeros and ones for two classes. A family that uses only their order gets ranks.
    family : callable
        One of `families`, which takes this object and returns its fitted null.
    confounds : ndarray of shape (n, n_terms)
        Finite, with no constant column.
    names : list of str
        One a term, for messages.
    groups : ndarray of shape (n,)
        Integer codes, from zero.
    factors : list of list of int
        For each confound that holds classes, the terms that are its indicators. One class has
        none, and neither has a class that the groups and the terms before it account for.
    totals : ndarray of shape (parts, n), or None
        The images' totals, if they are adjusted for.
    event : ndarray of bool of shape (n,), or None
        False where a label is censored: the true one is higher. None if none is.
    classes : ndarray of shape (n,), or None
        Integer codes, if the labels set one of several classes against the rest.
    sample : ndarray of shape (locations, n), or None
        Some of the images' values, for a family that needs to know how they scatter.
    moderator : Moderator or None
        What the images' effect is tested for depending on.
    within_people : bool
        Whether each group is a person, whose rows depend on each other.
    of_changes : bool
        Whether the images are people's changes, which go both ways from a usual zero.
    """

    labels: Labels
    family: Family
    confounds: Array
    names: list[str]
    groups: Array
    factors: list[list[int]] = field(default_factory=list)
    totals: Array | None = None
    event: Array | None = None
    classes: Array | None = None
    sample: Array | None = None
    moderator: Moderator | None = None
    within_people: bool = False
    of_changes: bool = False

    @classmethod
    def of(cls, contrast: Contrast, study: CheckedStudy, family: Family) -> "Outcome":
        """Give the labels of some images those images' columns."""
        places = np.zeros(len(study), int)  # the other images get any values, and are dropped
        places[contrast.rows] = np.arange(len(contrast.rows))
        whole = cls(
            labels=contrast.labels.take(places),
            family=family,
            confounds=study.terms.matrix,
            names=study.terms.names,
            groups=study.groups,
            factors=study.terms.factors,
            event=study.event,
            classes=None if contrast.classes is None else contrast.classes[places],
            moderator=contrast.moderator and contrast.moderator.take(places),
        )
        if len(contrast.rows) == len(study) and study.visits is None:
            return whole
        # Redundant terms are dropped, but one that is redundant in the whole study is a slip.
        check_independent(whole.confounds, whole.names, whole.groups)
        return whole if len(contrast.rows) == len(study) else whole.among(contrast.rows)

    @property
    def class_codes(self) -> Array:
        """A number for each image's class, among all classes and not only the two compared."""
        return self.labels.values if self.classes is None else self.classes

    def among(self, rows: Array) -> "Outcome":
        """Return that of some images alone, without the terms that add nothing among them."""
        some = replace(
            self,
            labels=self.labels.take(rows),
            confounds=self.confounds[rows],
            groups=pd.factorize(self.groups[rows])[0],
            totals=None if self.totals is None else self.totals[:, rows],
            event=None if self.event is None else self.event[rows],
            classes=None if self.classes is None else self.classes[rows],
            moderator=self.moderator and self.moderator.take(rows),
        )
        # In one sample the labels are all alike, and yet every image is compared.
        compared = some.labels.values if np.ptp(self.labels.values) else np.arange(len(rows))
        return some.with_terms(independent_terms(some.confounds, compared, some.groups))

    def with_terms(self, kept: list[int]) -> "Outcome":
        """Return it with only some of the confounds' terms."""
        factors = [[kept.index(k) for k in factor if k in kept] for factor in self.factors]
        return replace(
            self,
            confounds=self.confounds[:, kept],
            names=[self.names[k] for k in kept],
            factors=[factor for factor in factors if factor],
        )

    def unadjusted(self) -> "Outcome":
        """Return it with its groups, but without confounds and totals."""
        return replace(self, confounds=self.confounds[:, :0], names=[], factors=[], totals=None)

    def fit(self) -> Design:
        """Fit the null model."""
        return self.family(self)
