"""A lesion study: masks, and a table of patients."""

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from tiltec_sk._formats.hemispheres import split_side
from tiltec_sk._formats.paths import Files, PathLike, find_files, natural_key, relative_names
from tiltec_sk._formats.surfaces import SURFACE_SUFFIXES, is_surface_file, lacks_mesh
from tiltec_sk._formats.table import Table, fold
from tiltec_sk._formats.table_files import read_table
from tiltec_sk._formats.text import OneColumnError, read_text
from tiltec_sk._formats.volumes import NIFTI_SUFFIXES, VOLUME_SUFFIXES, load_image
from tiltec_sk._utils.messages import advise
from tiltec_sk._validation.subjects import check_one_each, session_advice
from tiltec_sk.io._images import find_people, open_volumes
from tiltec_sk.io._matching import join_files
from tiltec_sk.io._reading import Reading
from tiltec_sk.io._selection import Keep, choose_files
from tiltec_sk.io._study import Exclusion, Names, Study, Variables, as_list

_FILE_COLUMN = "name of the mask file"
_DATA_FILES = {".hdr": ".img", ".head": ".brik", ".par": ".rec"}  # by the suffix of the header


def load_lesion_study(
    lesions: Files,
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
    threshold: float | None = None,
    lesion_labels: int | Iterable[int] | None = None,
    graded: bool = False,
    session: str | int | None = None,
    resample: Any = False,
    mesh: Any = None,
    variable: str | int | None = None,
    match_by_order: bool = False,
    categorical: Names = (),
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
        A folder or files: NIfTI, ``.voi``, ``.mgz`` or another volume that nibabel reads.
    table : path or pandas.DataFrame
        CSV, TSV, xlsx, Stata, SPSS or MRIcron ``.val``, one row a patient or, with `subjects`, a
        visit.
    outcome : str or list of str
        The column to explain, or several; a row is then kept if it has any of them.
        Letter case is ignored in column names.
    confounds : str or list of str, optional
        Columns of nuisance variables.
    id_column : str, optional
        The column of identifiers or file names. By default, the one that evidently is.
    groups : str or list of str, optional
        Columns that define strata, such as the site.
    event : str, optional
        The column that is 1 where the outcome is the time of an event, and 0 where it is censored.
    moderator : str, optional
        The column that an effect may depend on, such as sex or the visit.
    subjects : str, optional
        The column that says whose each row is, if people have several. One file then serves all
        of a person's rows, or each row has its own. "session" and "run" may be named as columns
        even if only the files' names hold them, as in ``ses-2`` and ``run-1``.
    keep : dict or list of str, optional
        Analyse only the rows with these values, as in ``{"site": ["A", "B"]}`` or
        ``["visit=1", "age>=18", "site!=C"]``. The others are listed in ``excluded``.
    threshold : float, optional
        Count voxels above this value as lesion. A mask that is not binary needs this, or one of
        the next two.
    lesion_labels : int or list of int, optional
        In masks with several labels, those that count as lesion.
    graded : bool, default False
        Keep the values, as those of disconnection maps. A location with NaN is not tested.
    session : str or int, optional
        Take this session only, as ``1`` for ``ses-01``, by the names of the files and by the
        table's identifiers or its column ``session``. Two masks of one ``sub-`` are an error.
    resample : bool, path or nibabel image, default False
        True brings masks on other grids to the commonest one, grown to hold every lesion, by
        nearest neighbour; an image brings all to its grid. Flips and axis swaps are always undone.
    mesh : "fsaverage5", paths or nilearn PolyMesh, optional
        Read `lesions` as GIFTI or FreeSurfer files on this surface, one a hemisphere, with ``lh``
        and ``rh`` or ``hemi-L`` and ``hemi-R`` in their names. Thickness needs `graded`. A CIFTI
        ``.dscalar.nii`` holds one side or both; only its cortex is read. Parcellated CIFTI
        (``.pscalar.nii``) needs no mesh, and is read as named regions.
    variable : str or int, optional
        The name, or the number from one, of the map in CIFTI files that hold several.
    match_by_order : bool, default False
        Read `table` as one value a line, without identifiers, in the order of the sorted file
        names, as LESYMAP does. `outcome` is then the name to give the values.
    categorical : str or list of str, optional
        Columns that hold classes, whatever they look like, such as sites that are numbered.
    missing : list of str or float, optional
        Further values that mean missing, such as ``-999``. ``"mrs=9"`` is for one column alone.
    decimal : {".", ","}, optional
        The decimal mark, needed only where it is ambiguous.
    encoding : str, optional
        The encoding of a table that is neither UTF-8 nor UTF-16.
    sheet : str, optional
        The sheet of a workbook, needed only if several have the columns.

    Returns
    -------
    Study
        Its ``images`` is a sequence of images on one grid, uint8 0/1 unless `graded`, each read
        when it is asked for. Only then is a damaged or graded file an error, and an empty mask a
        warning.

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
    reading = Reading.of(threshold, lesion_labels, graded, variable)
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
    chosen = Keep.of(keep)
    lesions = lesions if isinstance(lesions, str | os.PathLike) else list(lesions)
    surfaces = find_people(lesions, mesh)
    if surfaces and resample is not False:
        raise ValueError(advise("{resample} is for volumes. Surface files must share the {mesh}."))
    if variable is not None and not surfaces:
        raise ValueError(
            advise("{variable} chooses a map of CIFTI files, which need their {mesh}.")
        )
    files = list(surfaces.people) if surfaces else find_volumes(lesions)
    others: list[Exclusion] = []
    if session is not None:
        files, others = choose_files(files, session)
    if match_by_order:
        if len(variables.names) > 1 or id_column or keep or isinstance(table, pd.DataFrame):
            raise ValueError(
                advise("{match_by_order:True} reads a file of one value a line. For confounds, ")
                + "groups, an event, identifiers or a choice of rows, use a table with a column of "
                "file names."
            )
        rows = _values_in_order(Path(table), files, variables.outcomes[0], encoding)
        id_column = _FILE_COLUMN
    else:
        try:
            wanted = [*variables.in_the_table, *as_list(id_column, "id_column"), *chosen.wanted]
            rows = read_table(table, wanted, encoding=encoding, sheet=sheet)
        except OneColumnError:
            raise ValueError(
                f"{table} has no column of identifiers, and outcomes are not matched to masks by "
                "order unasked. Add identifiers and a header or, if it holds one value a line in "
                + advise("the order of the sorted file names, pass {match_by_order:True}.")
            ) from None
    files, values, ids, excluded = join_files(
        files, rows, variables, id_column, chosen, others, session=session
    )
    strata = variables.units(values)
    for names in (relative_names(files), ids):
        fix = session_advice(names) or "Keep one mask a patient."
        if check_one_each(names, strata, who="patient", fix=fix, strict=True):
            break
    images = surfaces.open(files, reading) if surfaces else open_volumes(files, reading, resample)
    return variables.assemble(images, values, ids, excluded)


def find_volumes(source: Files) -> list[Path]:
    """List the volumes. If there are only files of surfaces, say that they need their mesh."""
    try:
        files = _one_file_each(find_files(source, VOLUME_SUFFIXES))
    except FileNotFoundError as error:
        with suppress(FileNotFoundError):
            if is_surface_file(first := find_files(source, SURFACE_SUFFIXES)[0]):
                raise lacks_mesh(first) from None
        raise error from None
    if split_side(files[0])[0]:  # its header tells, before two hemispheres can pass for a repeat
        load_image(files[0])
    return files


def _one_file_each(files: list[Path]) -> list[Path]:
    """Leave out the data file of a pair, and another format's twin of a NIfTI file."""
    parts = [_split_suffix(str(file).lower()) for file in files]
    pairs = {(stem, _DATA_FILES.get(suffix.removesuffix(".gz"))) for stem, suffix in parts}
    converted = {stem for stem, suffix in parts if suffix in NIFTI_SUFFIXES}
    return [
        file
        for file, (stem, suffix) in zip(files, parts, strict=True)
        if (stem, re.sub(r"\.(gz|bz2)$", "", suffix)) not in pairs
        and (suffix in NIFTI_SUFFIXES or stem not in converted)
    ]


def _split_suffix(name: str) -> tuple[str, str]:
    suffix = next((end for end in VOLUME_SUFFIXES if name.endswith(end)), "")
    return name.removesuffix(suffix), suffix


def _values_in_order(path: Path, files: list[Path], outcome: str, encoding: str | None) -> Table:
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
            "exactly one line a mask, with n/a for a missing value."
        )
    rows = ((n, [name, line]) for (n, line), name in zip(lines, relative_names(files), strict=True))
    return Table.from_rows(str(path), [_FILE_COLUMN, outcome], rows)
