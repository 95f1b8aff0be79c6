"""The main pass over the images: the statistic and, if asked, its law at every location."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri_exp

from tiltec_sk._compiled.layout import rounded_up
from tiltec_sk._model.base import Design
from tiltec_sk._nulls.discrete import count_two_valued, spans_from_nodes
from tiltec_sk._nulls.field import Field
from tiltec_sk._nulls.shared import Kept, share_blocks
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._saddlepoint.walk import OBSERVED_ONLY, Goal
from tiltec_sk._stacks.base import ArrayStack, Block
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import batches

_SORTED_VALUES = 2**19  # standardised and sorted at once, in the cache
_WALK_VALUES = 2**18  # compressed values that walk together: long enough vectors, still in cache
_FEWEST_WALKERS = 2**11  # with fewer, NumPy's calls cost more than their work
HIGHEST_THRESHOLD = 7.0  # Bonferroni's for 10**8 locations at p = 0.0001
HIGHEST_LEVEL = 30.0  # the normal tail nearly underflows there, so no higher reach is told apart
# How far to walk where solves are dear: the latter is just past the usual thresholds.
_DEAR_UNTESTED = 1.5
_DEAR_TESTED = 5.4
# A score is near the extreme beyond this share of the reach, or this near to a walk's end.
_NEAR_SHARE = 0.6
_NEAR_MARGIN = 1.5
_LARGE_STUDY = 1000  # images, beyond which the extreme is too far out to be worth a walk

_RECORD = np.dtype(
    [
        ("statistic", float),
        ("slope", float),
        ("factor", float),
        ("effect", float),
        ("span", float),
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
        ``statistic``, ``slope``, ``factor`` and ``effect``, as in a `Summary`; ``span``, the
        step between the statistic's values if they are few, else zero;
        ``count``, how many images hold the higher of two values, where that alone
        sets the law; otherwise ``row``, the location's row in `tables` and column in `cumulants`.
    """

    records: Array
    tables: list[ScoreTable]
    cumulants: Array

    @property
    def varies(self) -> Array:
        """Whether each location has a statistic."""
        return self.records["slope"] > 0


def scan(
    fields: Sequence[Field], signs: Sequence[tuple[int, ...] | None], kept: Kept
) -> list[Scan]:
    """Scan some fields of one stack. With `signs`, the tails tested, laws are tabulated too.

    If no tail is tested, the tables hold only for the statistics that were observed. `kept`
    gets the values that it wants.
    """
    each = enumerate(zip(fields, signs, strict=True))
    jobs = {k: partial(_scan_block, design=field.design, signs=own) for k, (field, own) in each}
    insides, twins = zip(*map(_distinct, fields), strict=True)
    blocks = share_blocks(fields[0].stack, np.array(insides))
    blocks.sort(key=lambda shared: -len(shared.block.columns))  # so that workers end together
    records = [np.zeros(np.count_nonzero(inside), _RECORD) for inside in insides]
    pieces: list[list[Scan]] = [[] for _ in fields]
    n_rows = [0] * len(fields)
    union = np.flatnonzero(np.any(insides, axis=0))
    places = [union[shared.block.positions] for shared in blocks]
    columns = [np.flatnonzero(kept.wanted[own]) for own in places]
    tasks = [partial(block.run, jobs, own) for block, own in zip(blocks, columns, strict=True)]
    results = fields[0].runner.run(tasks, "Fitting")
    for block, at, own, (scans, values) in zip(blocks, places, columns, results, strict=True):
        kept.add(at[own], values)
        for k, block_scan in scans.items():
            block_scan.records["row"] += n_rows[k]
            n_rows[k] += block_scan.cumulants.shape[1]
            records[k].put(block.positions[k], block_scan.records)
            pieces[k].append(replace(block_scan, records=records[k]))
    return [_join(own.take(at), mine) for own, at, mine in zip(records, twins, pieces, strict=True)]


def _distinct(field: Field) -> tuple[Array, Array]:
    """Mark the first of each set of equal locations, and give every position that one's number."""
    first, twins = field.twins()
    return field.space.select(first).inside, twins


def _join(records: Array, pieces: list[Scan]) -> Scan:
    tables = [table for piece in pieces for table in piece.tables]
    cumulants = np.hstack([np.empty((2, 0)), *(piece.cumulants for piece in pieces)])
    return Scan(records, tables, cumulants)


def _scan_block(block: Block, design: Design, signs: tuple[int, ...] | None) -> Scan:
    records = np.zeros(len(block.columns), _RECORD)
    read = block.read()
    values = design.filled(read)
    nothing = Scan(records, [], np.empty((2, 0)))
    rest = count_two_valued(values, design, records)
    if not rest.size:
        return nothing
    values = values if len(rest) == len(records) else ArrayStack(values).take(rest)
    summary = design.summarize(values, signs is not None)
    if design.has_gaps:
        summary = design.among_available(summary, ~np.isnan(read[:, rest]))
    for key in ("statistic", "slope", "factor", "effect"):
        records[key][rest] = getattr(summary, key)
    statistic, slope, factor, rules, _ = summary
    varying = np.flatnonzero(slope > 0)
    if signs is None or not varying.size:
        return nothing
    records["span"][rest] = np.maximum(records["span"][rest], spans_from_nodes(rules, design))
    records["row"][rest[varying]] = np.arange(len(varying))
    rules = rules if slope.all() else rules[varying]
    statistic = statistic[varying]
    table, cumulants = _tabulate(design, rules, statistic, signs)
    bounds = design.bounds(values, factor) if signs else np.full((2, len(factor)), np.inf)
    ceilings = design.ceilings(values)[:, varying]
    last = _goal(design, tested=True).score
    for sign, bound, ceiling in zip((-1, 1), bounds[:, varying], ceilings, strict=True):
        rows = _near_extreme(table, statistic, sign, last, sign in signs)
        for part in batches(len(rows), _SORTED_VALUES // len(values)):
            x = design.standardize(ArrayStack(values).take(varying[rows[part]]).T)
            table.limit(sign, rows[part], -ndtri_exp(design.log_extreme(x, sign)))
        rows = np.flatnonzero(np.isfinite(bound))
        table.limit(sign, rows, sign * table.score(sign * bound[rows], rows))
        rows = np.flatnonzero(np.isfinite(ceiling))
        table.limit(sign, rows, ceiling[rows])
    return Scan(records, [table], cumulants)


def _goal(design: Design, tested: bool) -> Goal:
    """Return how far out a tail is solved."""
    if not design.is_plain:
        return Goal(_DEAR_TESTED if tested else _DEAR_UNTESTED)
    if len(design.order) > _LARGE_STUDY:
        return Goal(HIGHEST_THRESHOLD)
    score = HIGHEST_LEVEL if tested else HIGHEST_THRESHOLD
    return Goal(score, ordinary=score / 2)


def _tabulate(
    design: Design, compressed: Array, statistic: Array, signs: tuple[int, ...]
) -> tuple[ScoreTable, Array]:
    goals = [_goal(design, tested=sign in signs) if signs else OBSERVED_ONLY for sign in (-1, 1)]
    tables = []
    cumulants = []
    size = max(_WALK_VALUES // compressed.shape[1], _FEWEST_WALKERS)
    n_parts = max(round(len(compressed) / size), 1)
    for part in batches(len(compressed), rounded_up(-(-len(compressed) // n_parts))):
        law = design.law(compressed[part])
        tables.append(ScoreTable.from_law(law, goals, statistic[part]))
        cumulants.append(law.cumulants())
    return ScoreTable.concatenate(tables), np.hstack(cumulants)


def _near_extreme(
    table: ScoreTable, statistic: Array, sign: int, last: float, tested: bool
) -> Array:
    """Return the rows where the data or the threshold come near the most extreme relabelling.

    No score may claim less than its exact probability, but finding that takes a sort.
    """
    score = sign * table.score(statistic, np.arange(len(statistic)))
    reach = sign * table.reach[int(sign > 0)]
    near = score > np.minimum(_NEAR_SHARE * reach, last - _NEAR_MARGIN)
    return np.flatnonzero(near | tested & (reach < HIGHEST_THRESHOLD))
