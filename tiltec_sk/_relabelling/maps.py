"""Judge each relabelling by its whole map."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tiltec_sk._compiled.layout import SINGLES
from tiltec_sk._relabelling.pieces import cut_pieces
from tiltec_sk._relabelling.target import Target, rounds
from tiltec_sk._relabelling.tasks import Task, cut_tasks
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import batches

_MAP_VALUES = 2**27  # held at once, in 512 MiB; dense images are read once for each such set
_TASK_VALUES = 2**21  # of the maps that one task judges


def judge_relabellings(targets: Sequence[Target], judge: Callable[[list[Array]], float]) -> Array:
    """Return what a function makes of each relabelling's scores in its targets' tails.

    Ties count against the data.
    """
    pieces = cut_pieces(targets)
    runner = targets[0].field.runner
    verdicts = []
    centres = [target.pointwise.critical(0, 1) for target in targets]
    each = [{k: centres[k][at] for k, at in piece.positions.items()} for piece in pieces]
    ends = np.cumsum([len(target.field.space) for target in targets])
    starts = np.append(0, ends)
    size = ends[-1]
    signs = [target.signs for target in targets]
    listed = np.hstack([starts[k] + at for p in pieces for k, at in p.positions.items()])
    order = slice(None) if (np.diff(listed) > 0).all() else np.argsort(listed)
    for draws, weights in rounds(targets, np.inf):
        for groups in batches(len(weights[0]), _MAP_VALUES // (size * SINGLES)):
            tasks = cut_tasks(pieces, [own[groups] for own in weights], runner)
            tasks.sort(key=lambda task: min(task.pieces))
            jobs = [partial(_find_maps, task, task.share(each), signs) for task in tasks]
            maps = list(runner.run(jobs, "Relabelling", large_products=True))
            count = min(groups.stop * SINGLES, draws.stop - draws.start) - groups.start * SINGLES
            judging = [
                partial(_each, judge, _rows_of(tasks, maps, rows), order, ends[:-1])
                for group in batches(count, SINGLES)
                for rows in batches(group.stop, _TASK_VALUES // size, group.start)
            ]
            verdicts += list(runner.run(judging, "Judging maps"))
            del maps, judging
    return np.concatenate(verdicts)


def _find_maps(
    task: Task, each_centres: dict[int, dict[int, Array]], signs: list[tuple[int, ...]]
) -> list[Array]:
    return [search.maps(centres, signs[k]) for k, search, centres in task.searches(each_centres)]


def _rows_of(tasks: list[Task], maps: list[list[Array]], rows: slice) -> list[Array]:
    """Return, piece by piece, the maps of some relabellings that lie in one group."""
    pieces = []
    for task, shares in zip(tasks, maps, strict=True):
        if (first := task.lanes.start) <= rows.start < task.lanes.stop:
            pieces += [own[rows.start - first : rows.stop - first] for own in shares]
    return pieces


def _each(
    judge: Callable[[list[Array]], float], blocks: list[Array], order: Array | slice, cuts: Array
) -> Array:
    maps = (np.concatenate(rows)[order] for rows in zip(*blocks, strict=True))
    return np.array([judge(np.split(scores, cuts)) for scores in maps], dtype=float)
