"""The main pass over the images: the statistic and, if asked, its law at every location."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri_exp

from tiltec_sk._design import Design
from tiltec_sk._discrete.detect import count_two_valued, spans_from_nodes
from tiltec_sk._field import Field
from tiltec_sk._input.blocks import Block
from tiltec_sk._parallel import batches
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._saddlepoint.walk import LAST_SCORE
from tiltec_sk._types import Array

_CHUNK_VALUES = 2**23  # raw values copied out of a block at once
_WALK_VALUES = 2**17  # compressed values that walk together: long enough vectors, still in cache
_FEWEST_WALKERS = 2**11  # with fewer, NumPy's calls cost more than their work
_HIGHEST_THRESHOLD = 7.0  # Bonferroni's for 10**8 locations at p = 0.0001
_DEAR_WALKS = (1.5, 5.4)  # where solves are dear: an untested tail; just past the usual thresholds
_NEAR_SHARE, _NEAR_MARGIN = 0.6, 1.5  # of the reach, and below a walk's end: near the extreme
_LARGE_STUDY = 1000  # images, beyond which the extreme is too far out to be worth a walk

_RECORD = np.dtype(
    [
        ("statistic", float),
        ("slope", float),
        ("span", float),
        ("bounds", np.float32, 2),
        ("count", np.int32),
        ("row", np.int32),
    ]
)


@dataclass
class Scan:
    """What the pass found.

    Attributes
    ----------
    records : structured ndarray, one a location
        ``statistic``; ``slope``, the effect that a statistic of one stands for; ``span``, the
        step between the statistic's values if they are few, else zero; ``bounds``, from
        `Design.bounds`; ``count``, how many images hold the higher of two values, where that alone
        sets the law; otherwise ``row``, the location's row in `tables` and column in `cumulants`.
    """

    records: Array
    tables: list[ScoreTable]
    cumulants: Array


def scan(field: Field, signs: tuple[int, ...] | None) -> tuple[Field, Scan]:
    """Return the field without the locations that do not vary, and the scan of the rest.

    With `signs`, the tails that are tested, laws are tabulated too.
    """
    blocks = field.blocks()
    tasks = [partial(_scan_block, block, field.design, signs) for block in blocks]
    records = np.zeros(len(field.space), _RECORD)
    tables, cumulants, n_rows = [], [np.empty((2, 0))], 0
    for block, found in zip(blocks, field.runner.run(tasks, "Fitting"), strict=True):
        found.records["row"] += n_rows
        records[block.positions] = found.records
        tables += found.tables
        cumulants.append(found.cumulants)
        n_rows += found.cumulants.shape[1]
    varies = records["slope"] > 0
    field = replace(field, space=field.space.select(varies))
    return field, Scan(records[varies], tables, np.hstack(cumulants))


def _scan_block(block: Block, design: Design, signs: tuple[int, ...] | None) -> Scan:
    records = np.zeros(len(block.columns), _RECORD)
    compressed, raw = [], []
    for part, values in block.read(_CHUNK_VALUES):
        mine = records[part]
        rest = count_two_valued(values, design, mine)
        if not rest.size:
            continue
        values = values if len(rest) == len(mine) else values.take(rest, axis=1)
        mine["statistic"][rest], slope, rules = design.summarize(values, signs is not None)
        mine["slope"][rest], varies = slope, slope > 0
        if signs is not None and varies.any():
            mine["span"][rest] = np.maximum(mine["span"][rest], spans_from_nodes(rules, design))
            mine["bounds"][rest] = design.bounds(values, slope, rules).T
            compressed.append(rules if varies.all() else rules[varies])
            raw.append(values.T if varies.all() else values.T[varies])
    if signs is None or not compressed:
        return Scan(records, [], np.empty((2, 0)))
    general = (records["slope"] > 0) & (records["count"] == 0)
    records["row"][general] = np.arange(general.sum())
    statistic = records["statistic"][general]
    table, cumulants = _tabulate(design, np.concatenate(compressed), statistic, signs)
    _limit_to_extremes(table, statistic, raw, design, signs)
    for sign, bound in zip((-1, 1), records["bounds"][general].T, strict=True):
        rows = np.flatnonzero(np.isfinite(bound))
        table.limit(sign, rows, sign * table.score(sign * bound[rows].astype(float), rows))
    return Scan(records, [table], cumulants)


def _walk_length(design: Design, tested: bool) -> float:
    """Return the score out to which a tail is solved, unless the data lie farther out."""
    if not design.is_plain:
        return _DEAR_WALKS[tested]
    return LAST_SCORE if len(design.order) <= _LARGE_STUDY else _HIGHEST_THRESHOLD


def _tabulate(
    design: Design, compressed: Array, statistic: Array, signs: tuple[int, ...]
) -> tuple[ScoreTable, Array]:
    lower, upper = (_walk_length(design, tested=sign in signs) for sign in (-1, 1))
    tables, cumulants = [], []
    size = max(_WALK_VALUES // compressed.shape[1], _FEWEST_WALKERS)
    n_parts = max(round(len(compressed) / size), 1)
    for part in batches(len(compressed), -(-len(compressed) // n_parts)):
        law = design.law(compressed[part])
        tables.append(ScoreTable.from_law(law, (lower, upper), statistic[part]))
        cumulants.append(law.cumulants())
    return ScoreTable.concatenate(tables), np.hstack(cumulants)


def _limit_to_extremes(
    table: ScoreTable, statistic: Array, raw: list[Array], design: Design, signs: tuple[int, ...]
) -> None:
    """Let no score claim less than the exact probability of the most extreme relabelling.

    That takes a sort, so it is done only where the threshold or the data come near the extreme.
    """
    score = table.score(statistic, np.arange(len(statistic)))
    last = _walk_length(design, tested=True)
    for sign in (-1, 1):
        reach = sign * table.reach[int(sign > 0)]
        near = sign * score > np.minimum(_NEAR_SHARE * reach, last - _NEAR_MARGIN)
        near |= (sign in signs) & (reach < _HIGHEST_THRESHOLD)
        start = 0
        for values in raw:
            rows = np.flatnonzero(near[start : start + len(values)])
            if rows.size:
                log_p = design.log_extreme(design.standardize(values[rows])[0], sign)
                table.limit(sign, start + rows, -ndtri_exp(log_p))
            start += len(values)
