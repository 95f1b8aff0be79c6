"""The images and confounds of patients whose outcomes are to be predicted."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from tiltec_sk._columns.column import Column
from tiltec_sk._formats.paths import Files, PathLike, relative_names
from tiltec_sk._formats.table_files import read_table
from tiltec_sk._utils.messages import advise, quote, warn
from tiltec_sk.io._images import find_people, open_volumes
from tiltec_sk.io._lesions import find_volumes
from tiltec_sk.io._matching import join_files
from tiltec_sk.io._reading import Reading
from tiltec_sk.io._selection import Keep, choose_files
from tiltec_sk.io._study import Exclusion, Variables, as_list


class NewPatients(NamedTuple):
    """Entry i of the first three is the same patient."""

    images: Any
    ids: list[str]
    confounds: dict[str, Column] | None
    excluded: list[Exclusion]


def load_new_patients(
    sources: Files,
    grid: Any,
    confounds: dict[str, list[str] | None],
    *,
    graded: bool,
    table: PathLike | None = None,
    id_column: str | None = None,
    missing: Iterable[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    threshold: float | None = None,
    lesion_labels: Iterable[int] | None = None,
    variable: str | None = None,
    session: str | None = None,
    resample: bool = False,
) -> NewPatients:
    """Read them as `load_lesion_study` would, for a fit on a `grid` with these `confounds`.

    Each confound comes with its classes, or None if it is a number.
    """
    if confounds and table is None:
        raise ValueError(
            f"The fine map was adjusted for {quote(confounds)}, and predicts from them too. "
            + advise("Give a {table} with each patient's identifier and those columns.")
        )
    reading = Reading.of(threshold, lesion_labels, graded, variable)
    surfaces = find_people(sources, grid.mesh) if grid.hemispheres else None
    files = list(surfaces.people) if surfaces else find_volumes(sources)
    excluded: list[Exclusion] = []
    if session is not None:
        files, excluded = choose_files(files, session)
    ids = relative_names(files)
    columns = None
    if table is not None:
        categorical = [name for name, classes in confounds.items() if classes]
        variables = Variables.of(
            None,
            list(confounds),
            None,
            decimal,
            missing,
            categorical,
            event=None,
            moderator=None,
            subjects=None,
            needs_outcome=False,
        )
        wanted = [*confounds, *as_list(id_column, "id_column")]
        rows = read_table(table, wanted, encoding=encoding, sheet=sheet)
        files, values, ids, excluded = join_files(
            files, rows, variables, id_column, Keep.of(None), excluded, session=session
        )
        columns = values.only(list(confounds)) or None
    if excluded:
        warn(f"Rows or files that are left out, and get no prediction: {len(excluded):,}.")
    if surfaces:
        return NewPatients(surfaces.open(files, reading), ids, columns, excluded)
    target = grid.wrap(np.zeros(grid.shape, np.uint8)) if resample else False
    return NewPatients(open_volumes(files, reading, target), ids, columns, excluded)
