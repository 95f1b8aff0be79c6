"""Share the pieces of a map and a round of relabellings out among the workers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from tiltec_sk._compiled.layout import SINGLES
from tiltec_sk._relabelling.pieces import Piece, Unread
from tiltec_sk._relabelling.search import Search
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner, batches

T = TypeVar("T")
_GROUPS_IN_A_TASK = 8  # of relabellings, at most: enough to repay setting a task up
_TASKS_FOR_A_WORKER = 4  # at least, so that none waits long for the last


@dataclass(frozen=True)
class Task:
    """Some numbered pieces, with each target's weights for some `lanes` of a round."""

    pieces: dict[int, Piece]
    lanes: slice
    weights: Sequence[Array]

    def searches(self, each_piece: dict[int, dict[int, T]]) -> Iterator[tuple[int, Search, T]]:
        """Yield each search, between its target's number and that target's entry for its piece."""
        for number, piece in self.pieces.items():
            for k, route in piece.routes().items():
                search = Search(route, piece.positions[k], piece.scores[k], self.weights[k])
                yield k, search, each_piece[number][k]

    def share(self, each_piece: Sequence[T]) -> dict[int, T]:
        """Return the entries that belong to this task's pieces."""
        return {number: each_piece[number] for number in self.pieces}


def cut_tasks(
    pieces: Sequence[Piece], weights: Sequence[Array], runner: Runner, *, chained: bool = False
) -> list[Task]:
    """Cover some pieces and each target's ``(groups, images, lanes)`` weights.

    A piece that has to be read meets all relabellings in one task, and any other a few at a time.
    If those are `chained` they share their tasks, so that each starts from the peaks of the last.
    """
    tasks = []
    n_groups = len(weights[0])
    chains: list[dict[int, Piece]] = []
    for number, piece in enumerate(pieces):
        if isinstance(piece.source, Unread):
            tasks.append(Task({number: piece}, slice(0, n_groups * SINGLES), weights))
        elif chained and chains:
            chains[0][number] = piece
        else:
            chains.append({number: piece})
    size = math.ceil(n_groups * len(chains) / (_TASKS_FOR_A_WORKER * runner.n_workers))
    for chain in chains:
        for groups in batches(n_groups, min(size, _GROUPS_IN_A_TASK)):
            lanes = slice(groups.start * SINGLES, groups.stop * SINGLES)
            tasks.append(Task(chain, lanes, [own[groups] for own in weights]))
    return tasks
