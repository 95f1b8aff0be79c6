"""Cut the map into pieces, and choose the route to each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiltec_sk._model.base import Design
from tiltec_sk._nulls.field import Field
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.shared import SharedBlock, share_blocks
from tiltec_sk._relabelling.blur import Blur
from tiltec_sk._relabelling.routes import Direct, Listed, Route, Smoothed
from tiltec_sk._relabelling.sums import BLOCKS_AT_ONCE, MOST_ROUNDING, MOST_STEPS, WIDEST_SCALES
from tiltec_sk._relabelling.target import Target
from tiltec_sk._stacks.base import Stack
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner, batches

# A blur's bound has all roundings point one way, which leaves it far above what they come to.
_MOST_BOUND = 3 * math.sqrt(MOST_ROUNDING)


@dataclass(frozen=True)
class Unread:
    """A block, with each numbered target's design and factors, and whether it holds masks."""

    block: SharedBlock
    models: dict[int, tuple[Design, Array]]
    masks: bool

    def routes(self) -> dict[int, Direct]:
        """Return each target's route. They share one reading of the images."""
        return {k: Direct(share, *self.models[k]) for k, share in self.block.shares().items()}

    def listed(self) -> dict[int, Listed] | None:
        """Return routes that need the images no more, if every target has one."""
        routes = {k: listed for k, route in self.routes().items() if (listed := route.listed())}
        return routes if len(routes) == len(self.models) else None


@dataclass(frozen=True)
class Piece:
    """Some locations, with the positions, scores and route of each numbered target that has any."""

    positions: dict[int, Array]
    scores: dict[int, Pointwise]
    source: Mapping[int, Route] | Unread

    def routes(self) -> Mapping[int, Route]:
        """Return each target's route, within a task."""
        return self.source.routes() if isinstance(self.source, Unread) else self.source


def cut_pieces(targets: Sequence[Target], share: float = 1.0) -> list[Piece]:
    """Cover the positions of all targets, part by part and layer by layer.

    A block of dense images is expected to cost a `share` of its matrix product.
    """
    pieces = list[Piece]()
    starts = np.zeros(len(targets), np.int32)
    for name in targets[0].field.parts:
        fields = [target.field.parts[name] for target in targets]
        layers = fields[0].stack.layers()
        insides = np.array([field.space.inside for field in fields])
        for layer, inside in zip(layers, np.split(insides, len(layers), axis=1), strict=True):
            if inside.any():
                smoothed = _smoothed(layer, inside, starts, targets, share)
                pieces += smoothed or _blocks(layer, inside, starts, targets, fields[0])
            starts += inside.sum(axis=1)
    return _hold(pieces, targets[0].field.runner)


def _hold(pieces: list[Piece], runner: Runner) -> list[Piece]:
    """List the differences of masks once and for all, for as long as they fit in memory."""
    sources = enumerate(piece.source for piece in pieces)
    unread = [(k, source) for k, source in sources if isinstance(source, Unread) and source.masks]
    held = list(pieces)
    steps = 0
    for some in batches(len(unread), BLOCKS_AT_ONCE):
        listings = runner.run([source.listed for _, source in unread[some]], "Listing changes")
        for (k, _), routes in zip(unread[some], listings, strict=True):
            if routes:
                held[k] = replace(pieces[k], source=routes)
                steps += sum(len(route.recipe.sums.slots) for route in routes.values())
        if steps > MOST_STEPS:
            break
    return held


def _scores(positions: dict[int, Array], targets: Sequence[Target]) -> dict[int, Pointwise]:
    return {k: targets[k].pointwise.take(at) for k, at in positions.items()}


def _blocks(
    stack: Stack, insides: Array, starts: Array, targets: Sequence[Target], field: Field
) -> list[Piece]:
    """Cover a layer, in which each target has a row of `insides` whose positions have a start."""
    pieces = list[Piece]()
    masks = field.signature is not None
    for block in share_blocks(stack, insides, field.space.neighbourly_order(), to_and_fro=masks):
        positions = {k: at + starts[k] for k, at in block.positions.items()}
        models = {
            k: (targets[k].field.design, targets[k].factors[at]) for k, at in positions.items()
        }
        pieces.append(Piece(positions, _scores(positions, targets), Unread(block, models, masks)))
    return pieces


def _smoothed(
    stack: Stack, insides: Array, starts: Array, targets: Sequence[Target], share: float
) -> list[Piece]:
    """Do so in one piece that is smoothed last; in none if that is slower, or less precise."""
    if not all(target.field.design.is_linear for target in targets):
        return []
    sizes = insides.sum(axis=1)
    wanted = np.asarray(insides.any(axis=0))
    positions = {k: starts[k] + np.arange(size) for k, size in enumerate(sizes) if size}
    factors = {k: targets[k].factors[at] for k, at in positions.items()}
    least, unit, greatest = np.quantile(np.concatenate(list(factors.values())), [0, 1 / 2, 1])
    if greatest > WIDEST_SCALES * least:
        return []
    blur = Blur.plan(stack, wanted.reshape(stack.shape), unit, targets[0].field.runner, share)
    if blur is None:
        return []
    routes: dict[int, Route] = {}
    for k, own in factors.items():
        picked = insides[k, wanted]
        order = targets[k].field.design.order
        if (blur.rounding[picked] * own / unit).max() > _MOST_BOUND:
            return []
        routes[k] = Smoothed.of(blur, picked, own / unit, order, stack.n_images)
    return [Piece(positions, _scores(positions, targets), routes)]
