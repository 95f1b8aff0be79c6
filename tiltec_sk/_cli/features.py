"""What ``tiltec map`` takes in place of maps: a table of regions, or a matrix a person."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from tiltec_sk._cli.messages import show
from tiltec_sk._cli.usage import is_region_table
from tiltec_sk._formats.cifti import PCONN_SUFFIX
from tiltec_sk._formats.images import MAP_SUFFIXES
from tiltec_sk._formats.matrices import TEXT_SUFFIXES
from tiltec_sk._formats.paths import find_files
from tiltec_sk._formats.table_files import read_table
from tiltec_sk._input.connections import MATRIX_SUFFIXES, MatrixFiles, MatrixReading
from tiltec_sk._input.features import is_named_table
from tiltec_sk._results.wording import counted
from tiltec_sk._utils.messages import quote
from tiltec_sk.io._region_tables import RegionRows, read_region_rows
from tiltec_sk.io._selection import Keep
from tiltec_sk.io._study import Variables

_MOST_NAMED = 30  # regions on the terminal; regions.tsv has them all


def open_features(args: Namespace) -> Any:
    """Return the rows of a table of regions, or the files of matrices; None for maps."""
    if is_region_table(args):
        return _open_table(args)
    if args.matrices or _are_matrix_files(args):
        return _open_matrices(args)
    if args.symmetrize or args.region_names:
        raise ValueError("--symmetrize and --region-names describe matrices. Add --matrices.")
    return None


def table_of(args: Namespace, maps: Any) -> dict[str, Any]:
    """Return the table of outcomes, if any, as arguments of `match_maps`."""
    if args.table is None and isinstance(maps, RegionRows):
        return {"table": maps.table, "id_column": maps.id_column}
    return {} if args.table is None else {"table": args.table}


def _people_files(args: Namespace, suffixes: tuple[str, ...]) -> list[Path]:
    """List the files, less the table and the names, which may lie in the same folder."""
    others = [Path(file).expanduser().resolve() for file in (args.table, args.region_names) if file]
    return [file for file in find_files(args.files, suffixes) if file.resolve() not in others]


def _are_matrix_files(args: Namespace) -> bool:
    """Tell whether each person has a file that can hold no image: text, or CIFTI's matrix."""
    if args.mesh or not (args.one_sample or args.outcome):
        return False
    try:
        files = _people_files(args, (*MAP_SUFFIXES, *TEXT_SUFFIXES))
    except FileNotFoundError:
        return False
    endings = (*TEXT_SUFFIXES, PCONN_SUFFIX)
    return len(files) > 1 and all(file.name.lower().endswith(endings) for file in files)


def _open_matrices(args: Namespace) -> MatrixFiles:
    files = _people_files(args, MATRIX_SUFFIXES)
    if len(files) < 2:
        raise ValueError(
            f"--matrices needs a file for each person, but there is {len(files)}. Save each "
            "person's matrix in a file of its own."
        )
    show(
        f"Reading {counted(len(files), 'file')} as connectivity matrices. The diagonal is not "
        "tested, and in symmetric matrices each connection is tested once."
    )
    reading = MatrixReading(args.region_names, args.symmetrize, args.variable, args.encoding)
    return MatrixFiles(tuple(files), reading)


def _open_table(args: Namespace) -> RegionRows:
    outcomes = args.outcome and [args.outcome, *args.more_outcome]
    variables = Variables.of(
        outcomes,
        args.confounds,
        args.groups,
        args.decimal,
        args.missing or (),
        args.categorical,
        event=args.event,
        moderator=args.moderator,
        subjects=args.subjects,
        needs_outcome=False,
    )
    used = [*variables.names, *Keep.of(args.keep).wanted]
    has_outcomes = args.table is None
    wanted = [*used, *filter(None, [args.id_column])] if has_outcomes else []
    sheet = args.sheet if has_outcomes else None
    rows = read_region_rows(
        read_table(args.files[0], wanted, encoding=args.encoding, sheet=sheet),
        variables,
        used=used,
        id_column=args.id_column,
        columns=args.columns,
        skip_columns=args.skip_columns or (),
        has_outcomes=has_outcomes,
    )
    titles = rows.values.columns
    if args.regions or is_named_table(rows.values):
        header = titles.rename("region")
        show(f"Testing {counted(len(titles), 'column')} as regions: {quote(titles, _MOST_NAMED)}.")
    else:
        header = _axis(titles)
        show(
            f"The columns count from {titles[0]!r} to {titles[-1]!r}, so they are tested as a "
            "profile, in which they are neighbours. If they are regions, add --regions."
        )
    if rows.texts:
        show(f"Not tested, since they hold no numbers: {quote(rows.texts, _MOST_NAMED)}.")
    return replace(rows, values=rows.values.set_axis(header, axis=1))


def _axis(titles: pd.Index) -> pd.Index:
    """Return titles that are all numbers as such, so that they label the profile's axis."""
    numbers = pd.to_numeric(titles, errors="coerce")
    return titles if numbers.hasnans else numbers.rename("column")
