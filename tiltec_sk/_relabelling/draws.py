"""Relabellings: drawn in seeded batches, or listed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tiltec_sk._compiled.layout import SINGLES, empty, rounded_up
from tiltec_sk._model.base import Design
from tiltec_sk._relabelling.together import Donors
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import CACHE_VALUES, Runner, batches

# Labels in one batch, and its draws. Each batch has its own seed, so these fix a seeded result.
_LABEL_VALUES = 2**21
_BATCH_RANGE = (256, 1024)
_ROUND_VALUES = 2**25  # labels held at once, in 128 MiB; the images are read once for each round
_HELD_OUTCOMES = 8  # each have a round of that size; more of them share the room
_SAME_LABEL = 1e-5  # labels have a variance of one, and are listed in single precision


@dataclass(frozen=True)
class Relabellings:
    """Null labels in batches, each drawn from its own seed. `donors` tie outcomes together."""

    design: Design
    seed: int
    count: int
    listed: Array | None = None
    donors: Donors | None = None

    @classmethod
    def plan(cls, design: Design, count: int, seed: int) -> "Relabellings":
        """Draw `count` of them, or list them all if there are no more than that."""
        listed = design.arrangements(count)
        return cls(design, seed, count if listed is None else len(listed), listed)

    @classmethod
    def plan_each(
        cls, designs: Sequence[Design], groups: Array, count: int, seed: int
    ) -> list["Relabellings"]:
        """Plan those of some outcomes, of images in `groups`. Several are drawn together."""
        if len(designs) == 1:
            return [cls.plan(designs[0], count, seed)]
        each = zip(designs, Donors.of_each(designs, groups, seed), strict=True)
        return [cls(design, seed, count, donors=donors) for design, donors in each]

    @property
    def is_mirrored(self) -> bool:
        """Whether all are listed, and the negated labels are among them, as with sign flips."""
        if self.listed is None:
            return False
        return bool(np.abs(self.listed + self.design.observed).max(axis=1).min() < _SAME_LABEL)

    def rounds(self, most: float, n_outcomes: int = 1) -> list[slice]:
        """Cut them into runs of whole batches, of about `most` at most."""
        most = min(most, _ROUND_VALUES / self._n_images) / max(n_outcomes / _HELD_OUTCOMES, 1)
        return batches(self.count, max(int(most) // self._batch, 1) * self._batch)

    def weights(self, draws: slice, runner: Runner) -> Array:
        """Return `Design.weigh` of a round, ``(groups, images, lanes)``, filled up with zeros."""
        size = draws.stop - draws.start
        shape = rounded_up(size, SINGLES) // SINGLES, self.design.n_weights, SINGLES
        weights = empty(*shape, dtype=np.float32)
        parts = batches(size, self._batch)
        weights[-1] = 0
        tasks = [partial(self._weigh, draws.start, part) for part in parts]
        for part, drawn in zip(parts, runner.run(tasks, "Drawing labels"), strict=True):
            for own in _by_group(part):
                group, lane = divmod(own.start, SINGLES)
                tile = drawn[own.start - part.start : own.stop - part.start].T
                weights[group, :, lane : lane + tile.shape[1]] = tile
        return weights

    def rows(self, draws: slice, runner: Runner) -> Array:
        """Return the same with one row a relabelling, filled up with zeros."""
        size = draws.stop - draws.start
        rows = empty(size, self.design.n_weights, dtype=np.float32)
        rows[:, self.design.n_weights :] = 0
        parts = batches(size, self._batch)
        tasks = [partial(self._fill, rows[part], draws.start + part.start) for part in parts]
        runner.run_here(tasks, "Drawing labels")
        return rows

    def regrouped(self, rows: Array, runner: Runner) -> Array:
        """Return the `weights` of a round, given its `rows`."""
        parts = batches(len(rows), SINGLES)
        weights = empty(len(parts), self.design.n_weights, SINGLES, dtype=np.float32)
        weights[-1] = 0
        copies = []
        for group, part in zip(weights, parts, strict=True):
            turned = rows[part, : len(group)].T
            copies.append(partial(np.copyto, group[:, : turned.shape[1]], turned))
        runner.run_here(copies, "Drawing labels")
        return weights

    @property
    def _batch(self) -> int:
        return int(np.clip(_LABEL_VALUES // self._n_images, *_BATCH_RANGE))

    @property
    def _n_images(self) -> int:
        return len(self.donors.groups if self.donors else self.design.order)

    def _weigh(self, first: int, part: slice) -> Array:
        """Return ``(relabellings, images)`` weights, for a part of the round from `first`."""
        weights = np.empty((part.stop - part.start, self.design.n_weights), np.float32, "F")
        self._fill(weights, first + part.start)
        return weights

    def _fill(self, weights: Array, start: int) -> None:
        """Draw the batch that begins at `start`, and give each relabelling's row its weights."""
        size = len(weights)
        rng = np.random.default_rng([self.seed, start])
        if self.listed is not None:
            labels = self.listed[start : start + size]
        elif self.donors:
            labels = self.donors.draw(self.design, rng, size)
        else:
            labels = self.design.draw(rng, size)
        for rows in batches(size, max(CACHE_VALUES // weights.shape[1], SINGLES)):
            weights[rows, : self.design.n_weights] = self.design.weigh(labels[rows])


def _by_group(part: slice) -> list[slice]:
    """Cut some relabellings where one group of lanes ends and the next begins."""
    groups = batches(part.stop, SINGLES, part.start - part.start % SINGLES)
    return [slice(max(group.start, part.start), group.stop) for group in groups]
