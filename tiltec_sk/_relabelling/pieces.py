"""Cut the work into tasks: by blocks of locations or, if smoothing comes last, by relabellings."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tiltec_sk._compiled.layout import SINGLES
from tiltec_sk._design.base import Design
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.shared import SharedBlock, share_blocks
from tiltec_sk._relabelling.blur import Blur
from tiltec_sk._relabelling.routes import Direct, Route, Smoothed
from tiltec_sk._relabelling.search import Search
from tiltec_sk._relabelling.sums import MOST_ROUNDING, WIDEST_SCALES
from tiltec_sk._relabelling.target import Target
from tiltec_sk._stacks.base import Stack
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import batches

_GROUPS_IN_A_TASK = 8  # of smoothed relabellings: enough to repay making room for them
# A blur's bound has all roundings point one way, which leaves it far above what they come to.
_MOST_BOUND = 3 * math.sqrt(MOST_ROUNDING)


@dataclass(frozen=True)
class Piece(ABC):
    """Some locations, with the positions and scores of each numbered target that has any."""

    positions: dict[int, Array]
    scores: dict[int, Pointwise]

    @abstractmethod
    def cut(self, n_groups: int) -> list[slice]:
        """Return the groups of relabellings that make one task each."""

    @abstractmethod
    def routes(self) -> dict[int, Route]:
        """Return each target's route, within a task."""


@dataclass(frozen=True)
class _BlockPiece(Piece):
    block: SharedBlock
    models: dict[int, tuple[Design, Array]]

    def cut(self, n_groups: int) -> list[slice]:
        return [slice(0, n_groups)]

    def routes(self) -> dict[int, Route]:
        return {k: Direct(share, *self.models[k]) for k, share in self.block.shares().items()}


@dataclass(frozen=True)
class _SmoothedPiece(Piece):
    smoothed: dict[int, Route]

    def cut(self, n_groups: int) -> list[slice]:
        return batches(n_groups, _GROUPS_IN_A_TASK)

    def routes(self) -> dict[int, Route]:
        return self.smoothed


@dataclass(frozen=True)
class Task:
    """The `number`-th piece, with each target's weights for some `lanes` of a round."""

    number: int
    piece: Piece
    lanes: slice
    weights: dict[int, Array]

    def searches(self) -> dict[int, Search]:
        """Return each target's search. They share one reading of the images."""
        piece = self.piece
        return {
            k: Search(route, piece.positions[k], piece.scores[k], self.weights[k])
            for k, route in piece.routes().items()
        }


def cut_tasks(pieces: Sequence[Piece], weights: Sequence[Array]) -> list[Task]:
    """Cover some pieces and each target's ``(groups, images, lanes)`` weights."""
    tasks = []
    for number, piece in enumerate(pieces):
        for groups in piece.cut(len(weights[0])):
            lanes = slice(groups.start * SINGLES, groups.stop * SINGLES)
            tasks.append(Task(number, piece, lanes, {k: weights[k][groups] for k in piece.scores}))
    return tasks


def cut_pieces(targets: Sequence[Target]) -> list[Piece]:
    """Cover the positions of all targets, part by part and layer by layer."""
    pieces, starts = list[Piece](), np.zeros(len(targets), np.int32)
    for name in targets[0].field.parts:
        fields = [target.field.parts[name] for target in targets]
        layers = fields[0].stack.layers()
        insides = np.array([field.space.inside for field in fields])
        for layer, inside in zip(layers, np.split(insides, len(layers), axis=1), strict=True):
            if inside.any():
                pieces += _smoothed(layer, inside, starts, targets) or _blocks(
                    layer, inside, starts, targets
                )
            starts += inside.sum(axis=1)
    return pieces


def _scores(positions: dict[int, Array], targets: Sequence[Target]) -> dict[int, Pointwise]:
    return {k: targets[k].pointwise.take(at) for k, at in positions.items()}


def _blocks(stack: Stack, insides: Array, starts: Array, targets: Sequence[Target]) -> list[Piece]:
    """Cover a layer, in which each target has a row of `insides` whose positions have a start."""
    pieces = list[Piece]()
    for block in share_blocks(stack, insides):
        positions = {k: at + starts[k] for k, at in block.positions.items()}
        models = {
            k: (targets[k].field.design, targets[k].factors[at]) for k, at in positions.items()
        }
        pieces.append(_BlockPiece(positions, _scores(positions, targets), block, models))
    return pieces


def _smoothed(
    stack: Stack, insides: Array, starts: Array, targets: Sequence[Target]
) -> list[Piece]:
    """Do so in one piece that is smoothed last; in none if that is slower, or less precise."""
    sizes, wanted = insides.sum(axis=1), np.asarray(insides.any(axis=0))
    positions = {k: starts[k] + np.arange(size) for k, size in enumerate(sizes) if size}
    factors = {k: targets[k].factors[at] for k, at in positions.items()}
    least, unit, greatest = np.quantile(np.concatenate(list(factors.values())), [0, 1 / 2, 1])
    if greatest > WIDEST_SCALES * least:
        return []
    blur = Blur.plan(stack, wanted.reshape(stack.shape), unit, targets[0].field.runner)
    if blur is None:
        return []
    routes: dict[int, Route] = {}
    for k, own in factors.items():
        picked, order = insides[k, wanted], targets[k].field.design.order
        if (blur.rounding[picked] * own / unit).max() > _MOST_BOUND:
            return []
        routes[k] = Smoothed.of(blur, picked, own / unit, order, stack.n_images)
    return [_SmoothedPiece(positions, _scores(positions, targets), routes)]
