"""A Bubbles experiment: trials, their bubbles and their outcomes."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tiltec_sk._columns.column import Column
from tiltec_sk._columns.typed_table import TypedTable, join_tables
from tiltec_sk._columns.words import is_opposite
from tiltec_sk._formats.paths import Files, find_files, relative_names
from tiltec_sk._formats.table import Table
from tiltec_sk._formats.table_files import TABLE_SUFFIXES, read_table
from tiltec_sk._input.trials import BubbleTrials, check_shape
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._utils.progress import track
from tiltec_sk._validation.centres import warn_of_fractions
from tiltec_sk._validation.subjects import FILE_COLUMN
from tiltec_sk.io._bands import Bands
from tiltec_sk.io._centers import Layout, Points
from tiltec_sk.io._selection import Keep
from tiltec_sk.io._study import Exclusion, Names, Study, Variables, as_list, check_any_kept
from tiltec_sk.io._trials import first_rows, read_trials


def load_bubbles_study(
    source: Files | pd.DataFrame,
    *,
    shape: Sequence[int] | Mapping[Any, Sequence[int]],
    outcome: str | ArrayLike,
    x: str | None = None,
    y: str | None = None,
    centers: str | None = None,
    matlab_indices: str | None = None,
    order: str | None = None,
    index_base: int | None = None,
    origin: str = "top-left",
    trial: Names = None,
    bands: int | Sequence[Any] | None = None,
    band_column: str | None = None,
    confounds: Names = None,
    groups: Names = None,
    event: str | None = None,
    moderator: str | None = None,
    subjects: str | None = None,
    keep: Any = None,
    categorical: Names = (),
    missing: Iterable[str | float] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Study:
    """Read bubble centres and outcomes from tables, JSON or MATLAB files.

    Name the bubbles in one of three ways: `x` and `y`, `centers`, or `matlab_indices`. Trials
    that lack their bubbles or a value are listed in ``excluded``, with one warning for all.

    Parameters
    ----------
    source : path, glob, list of paths or pandas.DataFrame
        CSV, TSV, xlsx, JSON or ``.mat``. Of several files, each becomes a group.
    shape : (int, int) or dict
        The ``(rows, columns)`` of the stimulus: height, then width. A dict gives each band's.
    outcome : str, list of str or array-like
        The column, field or variable to explain; nested ones have dotted names, and
        ``"log(:,3)"`` is the third column of a matrix. Different names in a list are several
        outcomes. For one file that holds no outcome, give the values themselves, one a row.
    x, y : str, optional
        The columns of horizontal and vertical positions in pixels: a list a cell, or a number.
    centers : str, optional
        The column of pairs in pixels.
    matlab_indices : str, optional
        The column of 1-based, column-major indices, or a logical trials-by-pixels matrix.
    order : {"xy", "yx"}
        Required with `centers`. ``(row, column)`` is ``"yx"``.
    index_base : {0, 1}
        The number of the first pixel. Required, but for `matlab_indices` and a central origin.
    origin : {"top-left", "bottom-left", "center"}, default "top-left"
        Where positions are measured from. With the last two, y grows upward.
    trial : str or list of str, optional
        For a table with one row a bubble, the columns that identify a trial within its group.
    bands : int or list, optional
        The names of the spatial-frequency bands; ``5`` stands for 1 to 5. Each trial then holds one
        list of centres a band, in this order. Or else each band has its own column, and ``{band}``
        stands for its name, as in ``centers="bubbles_{band}"``.
    band_column : str, optional
        For a table with `trial`, the column that gives each row's band. `bands` is then optional.
    confounds : str or list of str, optional
        Columns of nuisance variables.
    groups : str or list of str, optional
        Columns that define strata, such as the observer. They subdivide each file.
    event : str, optional
        The column that is 1 where the outcome is the time of an event, and 0 where it is censored.
    moderator : str, optional
        The column that an effect may depend on, such as sex or the visit.
    subjects : str, optional
        The column that says whose each row is, if people have several.
    keep : dict or list of str, optional
        Analyse only the trials with these values, as in ``{"emotion": ["fear", "joy"]}`` or
        ``["correct=1", "rt<2"]``. The others are listed in ``excluded``.
    categorical : str or list of str, optional
        Columns that hold classes, whatever they look like, such as sites that are numbered.
    missing : list of str or float, optional
        Further values that mean missing, such as ``-999``. ``"rt=0"`` is for one column alone.
    decimal : {".", ","}, optional
        The decimal mark, needed only where it is ambiguous.
    encoding : str, optional
        The encoding of a table that is neither UTF-8 nor UTF-16.
    sheet : str, optional
        The sheet of a workbook, needed only if several have the columns.

    Returns
    -------
    Study
        Its ``images`` is a `BubbleTrials`, or a dict with one a band.

    Examples
    --------
    >>> table = pd.DataFrame({"n": [1, 1, 2], "x": [8, 1, 3], "y": [1, 2, 4], "hit": [1, 1, 0]})
    >>> study = load_bubbles_study(
    ...     table, shape=(4, 8), outcome="hit", x="x", y="y", index_base=1, trial="n"
    ... )
    >>> study.images.centers[0]
    array([[0., 7.],
           [1., 0.]])
    """
    grids = list(shape.values()) or [()] if isinstance(shape, Mapping) else [shape]
    layout: Layout | Bands
    layout = Layout(check_shape(grids[0]), x, y, centers, matlab_indices, order, index_base, origin)
    if bands is not None or band_column is not None or isinstance(shape, Mapping):
        layout = Bands(layout, shape, bands, band_column)
    given = None if _are_names(outcome) else outcome
    columns: Any = outcome if given is None else str(getattr(outcome, "name", "") or "outcome")
    variables = Variables.of(
        columns,
        confounds,
        groups,
        decimal,
        missing,
        categorical,
        event=event,
        moderator=moderator,
        subjects=subjects,
    )
    keys = as_list(trial, "trial")
    chosen = Keep.of(keep)
    sources, names = _list_sources(source)
    if len(sources) > 1 and given is not None:
        raise ValueError("With several files, outcome must be the name of a column in each.")
    bubbles: list[Points] = []
    tables = {}
    ids = []
    excluded = []
    for item, file in track(zip(sources, names, strict=True), len(names), "Reading trials"):
        wanted = [*layout.names, *keys, *chosen.wanted]
        path = str(item) if file else ""
        table, others, reasons = chosen.split(
            _read(item, given, variables, wanted, encoding, sheet), variables
        )
        for row in first_rows(others, table, keys, variables.strata):
            excluded.append(
                (_name(file, f"{others.unit} {others.positions[row]}"), path, reasons[row])
            )
        if not len(table):
            continue
        points, values, places = read_trials(table, layout, variables, keys)
        kept, trial_ids, left_out = _select(points, variables.gaps(values), places, file, path)
        bubbles += [row_points for row in kept if (row_points := points[row]) is not None]
        if kept:
            tables[file] = _with_file(values.take(kept), file)
        ids += trial_ids
        excluded += left_out
    chosen.check_found()
    check_any_kept(ids, excluded)
    if len(sources) > 1:
        variables = replace(variables, groups=[FILE_COLUMN, *variables.groups])
    return variables.assemble(_trials(layout, bubbles), join_tables(tables), ids, excluded)


def _are_names(outcome: Any) -> bool:
    """Tell the names of columns from one value a trial, among which some word would repeat."""
    if not isinstance(outcome, list | tuple):
        return outcome is None or isinstance(outcome, str)
    are_words = all(isinstance(name, str) for name in outcome)
    if not are_words or len(set(outcome)) < len(outcome):
        return False
    return not any(is_opposite(*pair) for pair in itertools.permutations(outcome[:2], 2))


def _trials(layout: Layout | Bands, bubbles: list[Points]) -> Any:
    if isinstance(layout, Bands):
        parts = ByPart(layout.assemble(bubbles))
    else:
        parts = ByPart({None: BubbleTrials.from_centers(bubbles, layout.shape)})
    parts.apply(lambda trials: warn_of_fractions(trials.points, trials.shape))
    return parts.plain


def _name(file: str, place: str) -> str:
    return f"{file}, {place}" if file else place


def _list_sources(source: Files | pd.DataFrame) -> tuple[list[Any], list[str]]:
    if isinstance(source, pd.DataFrame):
        return [source], [""]
    files = find_files(source, TABLE_SUFFIXES)
    names = relative_names(files)
    stems: dict[Path, str] = {}
    for name in names:
        if (other := stems.setdefault(Path(name).with_suffix(""), name)) != name:
            raise ValueError(
                f"{other} and {name} look like one session saved twice, whose trials would count "
                'double. Choose one format with a glob such as "folder/*.csv".'
            )
    return files, names


def _read(
    source: Any,
    outcome: Any,
    variables: Variables,
    others: list[str],
    encoding: str | None,
    sheet: str | None,
) -> Table:
    if outcome is None:
        return read_table(source, variables.names + others, encoding=encoding, sheet=sheet)
    if np.ndim(outcome) != 1:
        raise ValueError("outcome must be a column's name, or a flat list with one value a row.")
    wanted = list(dict.fromkeys(others + variables.names[1:]))
    length = len(outcome)
    table = read_table(source, wanted, encoding=encoding, sheet=sheet, length=length)
    if len(table) != length:
        raise ValueError(
            f"outcome has {length:,} values, but {table.source} has {len(table):,} rows."
        )
    is_categorical = isinstance(getattr(outcome, "dtype", None), pd.CategoricalDtype)
    cells = pd.Categorical(outcome) if is_categorical else list(outcome)
    columns = [cells, *(table[name] for name in wanted)]
    return replace(table, header=[*variables.outcomes, *wanted], columns=columns)


def _select(
    points: list[Points | None], gaps: list[str], places: list[str], file: str, path: str
) -> tuple[list[int], list[str], list[Exclusion]]:
    kept = []
    ids = []
    excluded = []
    for row, place in enumerate(places):
        name = _name(file, place)
        if reason := "missing bubble positions" if points[row] is None else gaps[row]:
            excluded.append((name, path, reason))
        else:
            kept.append(row)
            ids.append(name)
    return kept, ids, excluded


def _with_file(values: TypedTable, file: str) -> TypedTable:
    files = Column(pd.Series([file] * values.n_rows, name=FILE_COLUMN), "classes")
    return replace(values, columns=values.columns | {FILE_COLUMN: files})
