"""What is relabelled."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tiltec_sk._nulls.base import JointNull
from tiltec_sk._nulls.field import JointField
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._relabelling.draws import Relabellings
from tiltec_sk._utils.arrays import Array


@dataclass(frozen=True)
class Target:
    """One outcome's field and relabellings, and what is kept of them in its tails `signs`.

    `factors` are those of the design's `Summary`. Clusters are formed at the score `forming`. Their
    extent sums a tail's `sizes`, or counts locations, and their mass sums the score in excess of
    `forming` with the same weights.
    """

    field: JointField
    factors: Array
    plan: Relabellings
    pointwise: Pointwise
    signs: tuple[int, ...]
    forming: float | None = None
    sizes: dict[int, Array] | None = None

    @classmethod
    def of(cls, null: JointNull, plan: Relabellings) -> "Target":
        """Keep the peaks of a fitted null's score."""
        return cls(null.field, null.factors, plan, null.pointwise, null.signs)

    @cached_property
    def adjacency(self) -> Array:
        """Each position's neighbours."""
        return self.field.space.adjacency()

    def unscored(self) -> "Target":
        """Keep the statistic itself, in place of its score."""
        return replace(self, pointwise=Pointwise.normal(len(self.factors)))

    def distinct(self) -> "Target":
        """Keep one of each set of equal locations, which is enough for the highest score."""
        firsts = self.field.parts.apply(lambda field: field.twins()[0])
        kept = np.concatenate(list(firsts.values()))
        parts = self.field.parts.apply(
            lambda field, first: replace(field, space=field.space.select(first)), firsts
        )
        pointwise = Pointwise(self.pointwise.table, self.pointwise.rows[kept])
        return replace(
            self, field=JointField(parts), factors=self.factors[kept], pointwise=pointwise
        )


def rounds(targets: Sequence[Target], most: float) -> Iterator[tuple[slice, list[Array]]]:
    """Yield the relabellings of each round, about `most` at most, and each target's weights."""
    for draws in targets[0].plan.rounds(most, len(targets)):
        yield draws, [target.plan.weights(draws, target.field.runner) for target in targets]
