"""A lesion study: masks, and a table of patients."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from .._input.files import VOLUME_SUFFIXES
from .._messages import advise
from ._delimited import OneColumnError
from ._formats import read_table
from ._masks import LesionMasks
from ._matching import join_files
from ._paths import Files, PathLike, find_files, natural_key, relative_names
from ._study import Names, Study, Variables, as_list
from ._table import Table, fold
from ._text import read_text

_FILE_COLUMN = "name of the mask file"


def load_lesion_study(
    lesions: Files,
    table: PathLike | pd.DataFrame,
    *,
    outcome: str,
    confounds: Names = None,
    id_column: str | None = None,
    groups: Names = None,
    threshold: float | None = None,
    resample: Any = False,
    match_by_order: bool = False,
    missing: Iterable[str | float] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Study:
    """Match lesion masks to a table of patients by identifier.

    ``sub-2`` matches ``wsub-02_lesion.nii.gz`` and not ``sub-21``; ``7`` matches ``patient07``.
    An ambiguous match is an error. Whoever lacks a mask, a row or a value is listed in
    ``excluded``, with one warning for all.

    Parameters
    ----------
    lesions : path, glob or list of paths
        A folder or files: ``.nii``, ``.nii.gz``, ``.voi`` or ``.hdr``/``.img``.
    table : path or pandas.DataFrame
        CSV, TSV, xlsx or MRIcron ``.val``, one row a patient.
    outcome : str
        The column to explain. Letter case is ignored in column names.
    confounds : str or list of str, optional
        Columns of nuisance variables.
    id_column : str, optional
        The column of identifiers or file names. By default, the one that evidently is.
    groups : str or list of str, optional
        Columns that define strata, such as the site.
    threshold : float, optional
        Count voxels above this value as lesion. Without it, a graded mask is an error.
    resample : bool, path or nibabel image, default False
        True brings masks on other grids to the commonest one, by nearest neighbour; an image
        brings all to its grid. Flips and axis swaps are always undone.
    match_by_order : bool, default False
        Read `table` as one score a line, without identifiers, in the order of the sorted file
        names, as LESYMAP does. `outcome` is then the name to give the scores.
    missing : list of str or float, optional
        Further values that mean missing, such as ``-999``.
    decimal : {".", ","}, optional
        The decimal mark, needed only where it is ambiguous.
    encoding : str, optional
        The encoding of a table that is neither UTF-8 nor UTF-16.
    sheet : str, optional
        The sheet of a workbook, needed only if several have the columns.

    Returns
    -------
    Study
        Its ``images`` is a sequence of uint8 0/1 images on one grid, each read when it is asked
        for. Only then is a damaged or graded file an error, and an empty mask a warning.

    Examples
    --------
    >>> import tempfile
    >>> import nibabel as nib
    >>> import numpy as np
    >>> table = pd.DataFrame({"patient": [21, 2], "nihss": [4, 17]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for number in (2, 21):
    ...         mask = np.zeros((4, 4, 4), dtype=np.uint8)
    ...         mask.flat[:number] = 255
    ...         nib.save(nib.Nifti1Image(mask, np.eye(4)), f"{folder}/sub-{number:02}.nii.gz")
    ...     study = load_lesion_study(folder, table, outcome="nihss")
    ...     [int(image.get_fdata().sum()) for image in study.images]
    [21, 2]
    >>> study.labels.tolist()
    [4.0, 17.0]
    """
    if threshold is not None and not 0 <= threshold < math.inf:
        raise ValueError(f"threshold must be zero or a positive number, not {threshold!r}.")
    variables = Variables.of(outcome, confounds, groups, decimal, missing)
    files = _one_file_a_pair(find_files(lesions, VOLUME_SUFFIXES))
    if match_by_order:
        if len(variables.names) > 1 or id_column or isinstance(table, pd.DataFrame):
            raise ValueError(
                advise("{match_by_order:True} reads a file of one score a line. For confounds, ")
                + "groups or identifiers, use a table with a column of file names."
            )
        rows, id_column = _scores_in_order(Path(table), files, outcome, encoding), _FILE_COLUMN
    else:
        try:
            wanted = [*variables.names, *as_list(id_column, "id_column")]
            rows = read_table(table, wanted, encoding=encoding, sheet=sheet)
        except OneColumnError:
            raise ValueError(
                f"{table} has no column of identifiers, and scores are not matched to masks by "
                "order unasked. Add identifiers and a header or, if it holds one score a line in "
                + advise("the order of the sorted file names, pass {match_by_order:True}.")
            ) from None
    files, values, ids, excluded = join_files(files, rows, variables, id_column)
    return variables.assemble(LesionMasks.open(files, threshold, resample), values, ids, excluded)


def _one_file_a_pair(files: list[Path]) -> list[Path]:
    names = [str(file).lower() for file in files]
    headers = {re.sub(r"\.hdr(\.gz)?$", ".img", name) for name in names if ".hdr" in name[-7:]}
    return [
        f for f, name in zip(files, names, strict=True) if name.removesuffix(".gz") not in headers
    ]


def _scores_in_order(path: Path, files: list[Path], outcome: str, encoding: str | None) -> Table:
    if not files == sorted(files, key=str) == sorted(files, key=natural_key):
        raise ValueError(
            advise("{match_by_order:True} needs files whose order is beyond doubt, but these ")
            + "are unsorted, or sort differently as text and as numbers (10 before 2). Sort the "
            "list, pad the numbers with zeros, or use a table with a column of file names."
        )
    text = read_text(path.expanduser(), encoding).rstrip()
    lines = [(n, line.strip().strip('"')) for n, line in enumerate(text.split("\n"), 1)]
    if fold(lines[0][1]) == fold(outcome):
        del lines[0]
    if len(lines) != len(files):
        raise ValueError(
            f"{path} has {len(lines):,} lines for {len(files):,} masks. To match by order it needs "
            "exactly one line a mask, with n/a for a missing score."
        )
    rows = ((n, [name, line]) for (n, line), name in zip(lines, relative_names(files), strict=True))
    return Table.from_rows(str(path), [_FILE_COLUMN, outcome], rows)
