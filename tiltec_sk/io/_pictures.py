"""A study whose images are picture files."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tiltec_sk._formats.paths import Files, PathLike, find_files
from tiltec_sk._formats.pictures import PICTURE_SUFFIXES, read_picture
from tiltec_sk._formats.table_files import read_table
from tiltec_sk._utils.limits import check_memory
from tiltec_sk._utils.messages import recording, warn
from tiltec_sk.io._matching import join_files
from tiltec_sk.io._selection import Keep
from tiltec_sk.io._study import Names, Study, Variables, as_list


def load_picture_study(
    pictures: Files,
    table: PathLike | pd.DataFrame,
    *,
    outcome: str | Sequence[str],
    confounds: Names = None,
    id_column: str | None = None,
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
    """Match grey PNG or TIFF pictures, such as bubble masks, to a table by name.

    Parameters
    ----------
    pictures : path, glob or list of paths
        A folder or files, all of one size and bit depth.
    table : path or pandas.DataFrame
        One row a picture.
    outcome : str or list of str
        The column to explain, or several; a row is then kept if it has any of them.
    confounds : str or list of str, optional
        Columns of nuisance variables.
    id_column : str, optional
        The column of file names or identifiers: ``7`` matches ``trial07.png``. By default, the one
        that evidently is.
    groups : str or list of str, optional
        Columns that define strata, such as the observer.
    event : str, optional
        The column that is 1 where the outcome is the time of an event, and 0 where it is censored.
    moderator : str, optional
        The column that an effect may depend on, such as sex or the visit.
    subjects : str, optional
        The column that says whose each row is, if people have several.
    keep : dict or list of str, optional
        Analyse only the rows with these values, as in ``["emotion=fear"]``.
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
        Its ``images`` is an ``(n, rows, columns)`` array of the stored values, at most 4 GiB.

    Examples
    --------
    >>> import tempfile
    >>> from skimage.io import imsave
    >>> table = pd.DataFrame({"trial": [2, 1], "correct": [True, False]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for trial in (1, 2):
    ...         imsave(f"{folder}/mask{trial}.png", np.eye(5, dtype=np.uint8) * 100 * trial)
    ...     study = load_picture_study(folder, table, outcome="correct", id_column="trial")
    >>> study.images[:, 0, 0]
    array([200, 100], dtype=uint8)
    """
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
    )
    files = find_files(pictures, PICTURE_SUFFIXES)
    chosen = Keep.of(keep)
    wanted = [*variables.in_the_table, *as_list(id_column, "id_column"), *chosen.wanted]
    rows = read_table(table, wanted, encoding=encoding, sheet=sheet)
    files, values, ids, excluded = join_files(
        files, rows, variables, id_column, chosen, are_trials=True
    )
    return variables.assemble(_stack(files), values, ids, excluded)


def _stack(files: list[Path]) -> NDArray[Any]:
    first = read_picture(files[0])
    fix = "Downsample them, or give the estimator a skimage.io.ImageCollection."
    check_memory(len(files) * first.nbytes, f"{len(files):,} pictures of {first.shape}", fix)
    stack = np.empty((len(files), *first.shape), dtype=first.dtype)
    others = []
    for place, file in enumerate(files):
        with recording(silent=True) as notes:
            picture = read_picture(file) if place else first
        others += notes
        if (picture.shape, picture.dtype) != (first.shape, first.dtype):
            raise ValueError(
                f"{file} is {picture.shape} {picture.dtype}, but {files[0]} is {first.shape} "
                f"{first.dtype}. Save all pictures at one size and bit depth."
            )
        stack[place] = picture
    if others:  # one program wrote them all, so one message will do
        warn(f"{others[0]} There are {len(others):,} such remarks on these pictures.")
    return stack
