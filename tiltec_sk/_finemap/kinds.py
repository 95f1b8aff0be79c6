"""Whether a reported focus is a place or a bundle, and which bundle."""

from typing import NamedTuple

import numpy as np

from tiltec_sk._compiled.focus_layout import CELL
from tiltec_sk._finemap.foci import Draws, Reported
from tiltec_sk._finemap.geometry.base import Geometry
from tiltec_sk._results.finemap import CREDIBLE_LEVEL
from tiltec_sk._utils.arrays import Array


class Kind(NamedTuple):
    """What the draws of one focus say of its kind.

    Attributes
    ----------
    chances : ndarray
        The probability that it is each of the geometry's bundles.
    draws : Draws
        Those in which it is of its likelier kind.
    """

    chances: Array
    draws: Draws

    @classmethod
    def of(cls, geometry: Geometry, draws: Draws) -> "Kind":
        """Count them."""
        numbers = draws.foci[:, CELL].astype(int) - geometry.n_places
        are_bundles = numbers >= 0
        chances = np.bincount(numbers[are_bundles], minlength=len(geometry.bundles)) / len(numbers)
        return cls(chances, draws.select(are_bundles == (chances.sum() > 1 / 2)))

    @property
    def bundle_probability(self) -> float:
        """The probability that it is any bundle."""
        return min(float(self.chances.sum()), 1.0)

    @property
    def is_bundle(self) -> bool:
        """Whether that is the likelier kind."""
        return self.bundle_probability > 1 / 2

    @property
    def credible(self) -> Array:
        """The fewest bundles that hold it at the credible level if it is one, the likeliest first.

        There are none if it is a place at that level.
        """
        if self.bundle_probability <= 1 - CREDIBLE_LEVEL:
            return np.empty(0, int)
        order = np.argsort(-self.chances, kind="stable")
        shares = np.cumsum(self.chances[order]) / self.chances.sum()
        return order[: np.searchsorted(shares, CREDIBLE_LEVEL) + 1]


def kinds_of(geometry: Geometry, reported: Reported | None) -> list[Kind]:
    """Return that of each focus that is reported."""
    return [] if reported is None else [Kind.of(geometry, own) for own in reported.draws_of_each()]


def bundle_probabilities(geometry: Geometry, reported: Reported | None) -> list[dict[str, float]]:
    """Return, for each focus, the probability that it is each of its credible bundles."""
    return [
        {geometry.bundles[number]: float(kind.chances[number]) for number in kind.credible}
        for kind in kinds_of(geometry, reported)
    ]
