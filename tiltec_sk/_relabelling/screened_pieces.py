"""Share the screening of a map's dense blocks out among the workers."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._relabelling.pieces import Piece, Unread
from tiltec_sk._relabelling.screening import (
    BEST_SHARE,
    FEWEST_SCREENED,
    Peaks,
    Screen,
    screen_block,
)
from tiltec_sk._relabelling.target import Target
from tiltec_sk._spaces.base import neighbours_within
from tiltec_sk._stacks.base import ArrayStack
from tiltec_sk._utils.arrays import Array


def screen_round(
    targets: Sequence[Target],
    pieces: Sequence[Piece],
    gates: Sequence[dict[int, list[Array]]],
    draws: slice,
    screen: Screen,
    peaks: Array,
) -> tuple[set[int], list[Array]]:
    """Raise the `peaks` of some `draws` in place, and return the numbers of the pieces so done.

    If any is left, each target's weights come too, as the other routes take them.
    """
    unread = {k: piece.source for k, piece in enumerate(pieces) if isinstance(piece.source, Unread)}
    runner = targets[0].field.runner
    rows = [target.plan.rows(draws, runner) for target in targets]
    # The largest come first, so that no worker is left with one at the end.
    numbers = sorted(unread, key=lambda number: -len(unread[number].block.block.columns))
    jobs = []
    for number in numbers:
        piece = pieces[number]
        source = unread[number]
        neighbours = {
            k: neighbours_within(targets[k].adjacency, at) for k, at in piece.positions.items()
        }
        jobs.append(partial(_screen, source, piece.scores, gates[number], neighbours, rows, screen))
    done = set()
    results = runner.run(jobs, "Screening", large_products=True)
    for number, own in zip(numbers, results, strict=True):
        if own is not None:
            np.maximum(peaks, own, out=peaks)
            done.add(number)
    if len(done) == len(pieces):
        return done, []
    return done, [target.plan.regrouped(rows[k], runner) for k, target in enumerate(targets)]


def _screen(
    source: Unread,
    scores: dict[int, Pointwise],
    gates: dict[int, list[Array]],
    neighbours: dict[int, Array],
    weights: Sequence[Array],
    screen: Screen,
) -> Array | None:
    """Return a block's peaks over all its targets; None if another route is quicker for any."""
    highest = np.full(len(weights[0]), -np.inf)
    for k, route in source.routes().items():
        is_small = len(neighbours[k]) < FEWEST_SCREENED
        product = route.rows_if_dearer(0 if is_small else BEST_SHARE)
        if product is None:
            return None
        x, used = product
        peaks = Peaks(scores[k], gates[k], len(highest))
        own_weights = _columns(weights[k], used, x.shape[1])
        if not screen_block(x, own_weights, neighbours[k], peaks, screen):
            return None
        np.maximum(highest, peaks.scores, out=highest)
    return highest


def _columns(weights: Array, used: Array, width: int) -> Array:
    """Return the columns that are `used`, filled up to a width with any that are finite."""
    if np.array_equal(used, np.arange(len(used))):
        return weights
    return ArrayStack(weights).take(np.resize(used, width))
