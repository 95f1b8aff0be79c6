"""Maps of any kind, one a file, with a table of what is known of each."""

from typing import Any

from tiltec_sk._formats.paths import PathLike
from tiltec_sk._formats.table_files import read_table
from tiltec_sk.io._images import StudyImages
from tiltec_sk.io._matching import join_files
from tiltec_sk.io._selection import Keep
from tiltec_sk.io._study import Names, Study, Variables, as_list


def match_maps(
    maps: StudyImages,
    table: PathLike,
    *,
    outcome: str | None = None,
    confounds: Names = None,
    groups: Names = None,
    id_column: str | None = None,
    keep: Any = None,
    missing: Any = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Study:
    """Match maps to rows as `load_lesion_study` does. A test of their mean has no `outcome`."""
    variables = Variables.of(outcome, confounds, groups, decimal, missing, needs_outcome=False)
    chosen = Keep.of(keep)
    wanted = [*variables.names, *as_list(id_column, "id_column"), *chosen.wanted]
    rows = read_table(table, wanted, encoding=encoding, sheet=sheet)
    files, values, ids, excluded = join_files(list(maps.paths), rows, variables, id_column, chosen)
    places = {path: place for place, path in enumerate(maps.paths)}
    return variables.assemble(maps[[places[file] for file in files]], values, ids, excluded)
