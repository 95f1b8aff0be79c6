"""The main pass over the images: the statistic and, if asked, its law at every location."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri_exp

from tiltec_sk._design import Design, ExchangeableDesign
from tiltec_sk._input.stack import Stack
from tiltec_sk._nulls.field import Field, read_columns
from tiltec_sk._parallel import CACHE_VALUES, batches
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._saddlepoint.walk import LAST_SCORE
from tiltec_sk._types import Array

_CHUNK_VALUES = 2**23
_WALK_VALUES = 2**17  # compressed values that walk together: long enough vectors, still in cache
_FEWEST_WALKERS = 2**11
_HIGHEST_THRESHOLD = 7.0
_LARGE_STUDY = 1000  # images, beyond which the extreme is too far out to be worth a walk

_RECORD = np.dtype(
    [
        ("statistic", float),
        ("slope", float),
        ("step", float),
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
        ``statistic``; ``slope``, the effect that a statistic of one stands for; ``step``, the
        spacing of the statistic's values if they lie on a lattice, else zero; ``bounds``, from
        `Design.bounds`; ``count``, how many images hold the higher of two values, where that alone
        sets the law; otherwise ``row``, the location's row in `table` and column in `cumulants`.
    """

    records: Array
    table: ScoreTable | None
    cumulants: Array


def scan(field: Field, signs: tuple[int, ...] | None) -> tuple[Field, Scan]:
    """Return the field without the locations that do not vary, and the scan of the rest.

    With `signs`, the tails that are tested, laws are tabulated too.
    """
    blocks = field.blocks()
    tasks = [
        partial(_scan_block, stack, columns, field.design, signs) for stack, columns, _ in blocks
    ]
    records = np.zeros(len(field.locations), _RECORD)
    tables, cumulants, n_rows = [], [np.empty((2, 0))], 0
    for (*_, positions), block in zip(blocks, field.runner.run(tasks, "Fitting"), strict=True):
        block.records["row"] += n_rows
        records[positions] = block.records
        if block.table is not None:
            tables.append(block.table)
            cumulants.append(block.cumulants)
            n_rows += block.cumulants.shape[1]
    varies = records["slope"] > 0
    mask = field.mask.copy()
    mask[field.mask] = varies
    table = ScoreTable.concatenate(tables) if tables else None
    return replace(field, mask=mask), Scan(records[varies], table, np.hstack(cumulants))


def _scan_block(
    stack: Stack, columns: Array, design: Design, signs: tuple[int, ...] | None
) -> Scan:
    records = np.zeros(len(columns), _RECORD)
    compressed, raw = [], []
    for part, values in read_columns(stack, columns, _CHUNK_VALUES):
        mine = records[part]
        rest, on_lattice = _two_valued(values, design, mine)
        if not rest.size:
            continue
        values = values if len(rest) == len(mine) else values.take(rest, axis=1)
        mine["statistic"][rest], slope, rules = design.summarize(values, signs is not None)
        mine["slope"][rest] = slope
        if signs is not None:
            mine["step"][rest] = design.lattice_steps(rules)
            mine["bounds"][rest] = design.bounds(values, slope, rules).T
        if on_lattice.any():
            mine["step"][rest[on_lattice]] = _lattice_step(values.T[on_lattice], design)
        if slope.any():
            varies = slope > 0
            compressed.append(rules if varies.all() else rules[varies])
            raw.append(values.T if varies.all() else values.T[varies])
    if signs is None or not compressed:
        return Scan(records, None, np.empty((2, 0)))
    general = (records["slope"] > 0) & (records["count"] == 0)
    records["row"][general] = np.arange(general.sum())
    statistic = records["statistic"][general]
    table, cumulants = _tabulate(design, np.concatenate(compressed), statistic, signs)
    _limit_to_extremes(table, statistic, raw, design, signs)
    for sign, bound in zip((-1, 1), records["bounds"][general].T, strict=True):
        rows = np.flatnonzero(np.isfinite(bound))
        table.limit(sign, rows, sign * table.score(sign * bound[rows].astype(float), rows))
    return Scan(records, table, cumulants)


def _two_valued(values: Array, design: Design, records: Array) -> tuple[Array, Array]:
    """Fill the records of two-valued locations where one count sets the law.

    Returns the other locations, and which of those are two-valued all the same.
    """
    everything, two = np.arange(values.shape[1]), np.zeros(values.shape[1], dtype=bool)
    if not isinstance(design, ExchangeableDesign) or not (design.is_plain or design.gap):
        return everything, two
    if len(design.order) < len(values):
        values = values[np.sort(design.order)]
    # Images with many values are found out from their first few.
    if not _is_two_valued(values[:64])[0].any():
        return everything, two
    two, high, span = _is_two_valued(values)
    if not design.is_plain or len(values) < 4:
        return everything, two
    n = len(values)
    weights = np.stack([design.observed, np.ones(n)])
    sums = np.zeros((2, len(two)))
    for part in batches(n, 2 * CACHE_VALUES // len(two)):
        sums += weights[:, part] @ high[part].astype(float)
    found = two & (span > 0)
    total, count = sums[:, found]
    spread = np.sqrt(count * (1 - count / n))
    records["statistic"][found], records["count"][found] = total / spread, count
    records["slope"][found] = design.unit / spread / span[found]
    records["step"][found] = design.gap / spread
    return everything[~two], two[~two]


def _is_two_valued(values: Array) -> tuple[Array, Array, Array]:
    low, high = values.min(axis=0), values.max(axis=0)
    is_high, span = values == high, high.astype(float) - low
    if values.dtype.kind in "iu" and span.max() <= 1:
        return np.ones(len(span), dtype=bool), is_high, span
    return (is_high | (values == low)).all(axis=0), is_high, span


def _lattice_step(values: Array, design: Design) -> Array:
    """Return the spacing of the statistic for two-valued ``(locations, images)`` values."""
    assert isinstance(design, ExchangeableDesign)
    x, starts = design.standardize(values)[0], design.nuisance.starts
    spans = np.maximum.reduceat(x, starts, axis=1) - np.minimum.reduceat(x, starts, axis=1)
    return design.gap * spans.max(axis=1)


def _walk_length(design: Design, tested: bool) -> float:
    """Return the score out to which a tail is solved, unless the data lie farther out."""
    if not design.is_plain:  # a solve is dear, so stop once past the thresholds
        return 5.4 if tested else 1.5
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
    for sign in (-1, 1):
        reach = sign * table.reach[int(sign > 0)]
        near = sign * score > np.minimum(0.6 * reach, _walk_length(design, tested=True) - 1.5)
        near |= (sign in signs) & (reach < _HIGHEST_THRESHOLD)
        start = 0
        for values in raw:
            rows = np.flatnonzero(near[start : start + len(values)])
            if rows.size:
                log_p = design.log_extreme(design.standardize(values[rows])[0], sign)
                table.limit(sign, start + rows, -ndtri_exp(log_p))
            start += len(values)
