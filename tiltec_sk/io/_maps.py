"""Maps of any kind, one a file, with a table of what is known of each."""

from pathlib import Path
from typing import Any

import pandas as pd

from tiltec_sk._formats.paths import PathLike
from tiltec_sk._formats.table_files import read_table
from tiltec_sk.io._images import StudyImages
from tiltec_sk.io._matching import join_files
from tiltec_sk.io._selection import Keep, choose_files
from tiltec_sk.io._study import Exclusion, Names, Study, Variables, as_list, exclusion_table


def match_maps(
    maps: StudyImages,
    table: PathLike,
    *,
    outcome: Names = None,
    confounds: Names = None,
    groups: Names = None,
    event: str | None = None,
    moderator: str | None = None,
    subjects: str | None = None,
    id_column: str | None = None,
    keep: Any = None,
    session: str | None = None,
    categorical: Names = (),
    missing: Any = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Study:
    """Match maps to rows as `load_lesion_study` does. A test of their mean has no `outcome`."""
    variables = Variables.of(
        outcome,
        confounds,
        groups,
        decimal,
        missing,
        categorical,
        event=event,
        moderator=moderator,
        subjects=subjects,
        needs_outcome=False,
    )
    chosen = Keep.of(keep)
    wanted = [*variables.in_the_table, *as_list(id_column, "id_column"), *chosen.wanted]
    rows = read_table(table, wanted, encoding=encoding, sheet=sheet)
    files = list(maps.paths)
    others: list[Exclusion] = []
    if session is not None:
        files, others = choose_files(files, session)
    files, values, ids, excluded = join_files(
        files, rows, variables, id_column, chosen, others, session=session
    )
    return variables.assemble(_among(maps, files), values, ids, excluded)


def maps_of_session(maps: StudyImages, session: str) -> tuple[StudyImages, pd.DataFrame]:
    """Return the maps of one session, and a table of the others."""
    files, others = choose_files(list(maps.paths), session)
    return _among(maps, files), exclusion_table(others)


def _among(maps: StudyImages, files: list[Path]) -> StudyImages:
    """Return the maps of some files, in their order."""
    places = {path: place for place, path in enumerate(maps.paths)}
    return maps[[places[file] for file in files]]
