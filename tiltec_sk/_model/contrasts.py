"""What is asked of the images: one outcome, several, some classes, or their differences."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from tiltec_sk._columns.column import Column
from tiltec_sk._columns.words import shown
from tiltec_sk._model.terms import indicators_of
from tiltec_sk._spaces.parts import ByOutcome, ByPart
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_outcome_count
from tiltec_sk._utils.messages import Message, advise, concerning, quote, warn
from tiltec_sk._validation.categories import check_classes
from tiltec_sk._validation.outcomes import Labels, read_labels

_PILED_UP = 0.2  # of the images at one end; that flattens a score where it matters most
_SAME_OUTCOME = 1e-6  # standard deviations, within which a difference is rounding
_TIED_DIGITS = 9  # differences that agree this far are tied
_REST = "another class"


@dataclass(frozen=True)
class Moderator:
    """Its `labels` are a number, or zeros and ones. Any several `classes` are coded."""

    labels: Labels
    classes: Array | None

    def take(self, rows: Array) -> "Moderator":
        """Keep some rows."""
        classes = None if self.classes is None else self.classes[rows]
        return Moderator(self.labels.take(rows), classes)

    @property
    def terms(self) -> Array:
        """What its own effect on the outcome needs."""
        return self.labels.values[:, None] if self.classes is None else indicators_of(self.classes)

    @property
    def is_high(self) -> Array:
        """Whether each row is on its higher side: the cut that parts the rows most evenly."""
        levels, counts = np.unique(self.labels.values, return_counts=True)
        highest_low = np.abs(np.cumsum(counts) - counts.sum() / 2).argmin()
        return self.labels.values > levels[min(highest_low, len(levels) - 2)]

    @property
    def levels(self) -> Array:
        """A low and a high value at which to state an effect: the median of each side."""
        values = self.labels.values
        return np.array([np.median(values[~self.is_high]), np.median(values[self.is_high])])

    @property
    def change(self) -> str:
        """The words that follow "the change in" something."""
        if self.labels.classes is None:
            return f"with {self.labels.name}"
        low, high = self.labels.classes
        return f"from {self.labels.name} {low} to {high}"


@dataclass(frozen=True)
class Contrast:
    """The labels of the images in `rows`, and the direction in which they are tested.

    `kind` says what its fellows are: "outcomes", "classes", "differences" or "pairs of classes".
    Where one class is set against the rest, `classes` numbers each image's own. The classes of a
    `moderator` make the kinds "levels" and "pairs of levels".
    """

    labels: Labels
    rows: Array
    alternative: str
    kind: str | None = None
    classes: Array | None = None
    moderator: Moderator | None = None


def one_contrast(
    column: Column, alternative: str = "greater", *, by_order: bool = False
) -> ByPart[Contrast]:
    """Ask about a lone outcome, which every image has."""
    labels = read_labels(column, by_order=by_order)
    return ByOutcome({None: Contrast(labels, np.arange(len(column)), alternative)})


def against_zero(n_images: int) -> ByPart[Contrast]:
    """Ask about the mean of one sample. Each image's label is its sign: plus one."""
    labels = Labels(np.ones(n_images), "the sign", None)
    return ByOutcome({None: Contrast(labels, np.arange(n_images), "greater")})


def read_contrasts(
    outcomes: dict[Any, Column], alternative: Any, pairwise: bool, *, by_order: bool
) -> ByPart[Contrast]:
    """Say what is asked of some outcomes. `alternative` is one for all, or a dict.

    `by_order`, ranks stand for numbers, so that no increasing recoding can change an answer.
    """
    if None not in outcomes and pairwise:
        return _differences(outcomes, alternative, by_order)
    if None not in outcomes:
        return _outcomes(outcomes, alternative, by_order)
    column = outcomes[None]
    if column.is_nominal:
        return class_contrasts(column, alternative, pairwise)
    if pairwise or isinstance(alternative, Mapping):
        option = advise("{pairwise:True}") if pairwise else Message("A dict as alternative")
        raise ValueError(
            option + " needs several outcomes, or three or more classes, but there is one outcome."
        )
    return one_contrast(column, alternative, by_order=by_order)


def piled_up(values: Array) -> tuple[str, float] | None:
    """Return "floor" or "ceiling" and the share of the values there, if that is many."""
    shares = {"floor": np.mean(values == values.min()), "ceiling": np.mean(values == values.max())}
    end = max(shares, key=shares.__getitem__)
    if shares[end] >= _PILED_UP and shares[end] * len(values) > 2:
        return end, float(shares[end])
    return None


def warn_of_floor(labels: Labels) -> None:
    """Point out an outcome whose end can make its difference from another."""
    if pile := piled_up(labels.values):
        end, share = pile
        warn(
            f"{share:.0%} of the values of {labels.name} are at its {end}. An outcome cannot "
            "show an effect beyond that, so it can seem to dissociate from one that the same "
            "tissue drives. Rely on differences in both directions, or on a test with more range."
        )


def _directions(alternative: Any, names: list[Any]) -> list[str]:
    if not isinstance(alternative, Mapping):
        return [alternative] * len(names)
    if set(alternative) != set(names):
        raise ValueError(
            f"alternative has the keys {quote(alternative)}, but the outcomes are {quote(names)}. "
            "Give one value for each, or one for all."
        )
    return [alternative[name] for name in names]


def _read_columns(outcomes: dict[Any, Column], by_order: bool) -> dict[Any, tuple[Labels, Array]]:
    """Return each outcome's labels, and the images that have them."""
    read = {}
    for name, column in outcomes.items():
        rows = np.flatnonzero(~column.missing)
        title = f"outcome {name}" if isinstance(name, int) else name
        with concerning("outcome", name):
            if not rows.size:
                raise ValueError("Every value is missing. Leave this outcome out.")
            present = replace(column, values=column.values.iloc[rows].infer_objects())
            read[name] = read_labels(present.named(title), by_order=by_order), rows
    return read


def _outcomes(outcomes: dict[Any, Column], alternative: Any, by_order: bool) -> ByPart[Contrast]:
    sides = _directions(alternative, list(outcomes))
    contrasts = ByOutcome[Contrast]()
    read = _read_columns(outcomes, by_order)
    for (name, (labels, rows)), side in zip(read.items(), sides, strict=True):
        contrasts[name] = Contrast(labels, rows, side, "outcomes")
    return contrasts


def _differences(outcomes: dict[Any, Column], alternative: Any, by_order: bool) -> ByPart[Contrast]:
    """Subtract each outcome from those before it, among the images that have both.

    A dict by outcome says which way each one points, and the differences are then two-sided.
    """
    pairs = _pairs(list(outcomes))
    signs = dict.fromkeys(outcomes, 1)
    if isinstance(alternative, Mapping) and set(alternative) == set(outcomes):
        signs = {name: -1 if alternative[name] == "less" else 1 for name in outcomes}
        alternative = "two-sided"
    read = _read_columns(outcomes, by_order)
    members = {name: rows[own.values == 1] for name, (own, rows) in read.items() if own.classes}
    exclusive = [key for key, pair in pairs.items() if _are_exclusive(pair, members)]
    if len(exclusive) == len(pairs):  # they are the dummies of some classes
        return _pairs_of_classes(members, "the label", alternative)
    if exclusive:
        warn(
            f"Nobody has both outcomes of {quote(exclusive)}. If they are dummies of one set of "
            "classes, any other class can make them seem to differ: compare them in a call of "
            "their own, without other outcomes."
        )

    scores = {}
    for name, (labels, rows) in read.items():
        warn_of_floor(labels)
        title = labels.name if signs[name] > 0 else f"reversed {labels.name}"
        scores[name] = pd.Series(signs[name] * labels.values, rows, name=title)

    differences = ByOutcome[Contrast]()
    for (key, pair), side in zip(pairs.items(), _directions(alternative, list(pairs)), strict=True):
        both = pd.concat([scores[name] for name in pair], axis=1, join="inner")
        if by_order:
            both = both.rank()
        first, second = ((both - both.mean()) / both.std()).to_numpy().T
        if not np.std(first - second) > _SAME_OUTCOME:  # which is NaN if either is constant
            raise ValueError(
                f"The difference {key} does not vary among the {len(both):,} images that have "
                "both outcomes. Leave one of them out."
            )
        difference = first - second
        if by_order:
            difference = rankdata(np.round(difference, _TIED_DIGITS))
        labels = Labels(difference, " - ".join(both.columns), None)
        differences[key] = Contrast(labels, both.index.to_numpy(), side, "differences")
    return differences


def _are_exclusive(pair: tuple[Any, Any], members: dict[Any, Array]) -> bool:
    """Tell whether two outcomes are each a yes or no, and nobody has both."""
    if not all(name in members for name in pair):
        return False
    return not np.intersect1d(members[pair[0]], members[pair[1]]).size


def _pairs(names: list[Any]) -> dict[str, tuple[Any, Any]]:
    count = len(names) * (len(names) - 1) // 2
    check_outcome_count(count)
    pairs = {f"{a} - {b}": (a, b) for a, b in itertools.combinations(names, 2)}
    if len(pairs) < count:
        raise ValueError(f"Two pairs of {quote(names)} would have one name. Rename them.")
    return pairs


def class_contrasts(column: Column, alternative: Any, pairwise: bool) -> ByPart[Contrast]:
    """Set each of three or more classes against the rest or, `pairwise`, against each other."""
    names = column.values.astype(object).map(shown)
    check_classes(names, "y" if column.name is None else str(column.name))
    levels = list(map(shown, column.levels()))
    check_outcome_count(len(levels))
    title = str(column.name or "the label")
    if pairwise:
        members = {name: np.flatnonzero(names == name) for name in levels}
        return _pairs_of_classes(members, title, alternative)
    codes = pd.factorize(names)[0]
    contrasts = ByOutcome[Contrast]()
    for name, side in zip(levels, _directions(alternative, levels), strict=True):
        labels = Labels((names == name).to_numpy(float), title, (_REST, name))
        contrasts[name] = Contrast(labels, np.arange(len(names)), side, "classes", codes)
    return contrasts


def _pairs_of_classes(members: dict[Any, Array], title: str, alternative: Any) -> ByPart[Contrast]:
    """Compare each two classes on their own images, whose rows `members` holds."""
    pairs = _pairs(list(members))
    contrasts = ByOutcome[Contrast]()
    for key, side in zip(pairs, _directions(alternative, list(pairs)), strict=True):
        first, second = pairs[key]
        rows = np.union1d(members[first], members[second])
        is_first = np.isin(rows, members[first]).astype(float)
        labels = Labels(is_first, title, (str(second), str(first)))
        contrasts[key] = Contrast(labels, rows, side, "pairs of classes")
    return contrasts
