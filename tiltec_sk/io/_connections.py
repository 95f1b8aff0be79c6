"""Connectivity matrices, one a person."""

import os
from typing import Any

import pandas as pd

from tiltec_sk._formats.paths import find_files, relative_names
from tiltec_sk._input.connections import MATRIX_SUFFIXES, MatrixReading, connection_table


def load_connections(
    matrices: Any,
    *,
    names: Any = None,
    symmetrize: bool = False,
    variable: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Turn one connectivity matrix a person into a table that every estimator takes as ``X``.

    The diagonal is left out. If all matrices are symmetric, or all fill the same one triangle, each
    connection gets one column. Otherwise each direction gets one, with a warning.

    Parameters
    ----------
    matrices : array of shape (n, n_regions, n_regions), list, folder or glob
        A list holds arrays, DataFrames or files: CSV, TSV or other text, with or without the
        regions' names; ``.npy``; ``.mat``; or CIFTI's ``.pconn.nii``. Named regions may be in any
        order in each matrix.
    names : sequence of str or path, optional
        The regions' names, in the order of the rows; or a file of them. By default those in the
        matrices, or else their numbers from one.
    symmetrize : bool, default=False
        Take the mean of the two directions of each connection.
    variable : str, optional
        The matrix, in ``.mat`` files that hold several.
    encoding : str, optional
        Of text that is neither UTF-8 nor UTF-16.

    Returns
    -------
    pandas.DataFrame
        A row a person, under the name of the file if there is one. The columns have the levels
        ``region_a`` and ``region_b``, or ``from`` (the row) and ``to``.

    Examples
    --------
    >>> import numpy as np
    >>> series = np.random.default_rng(0).normal(size=(20, 3, 50))
    >>> table = load_connections([np.corrcoef(own) for own in series], names=["a", "b", "c"])
    >>> table.columns.tolist()
    [('a', 'b'), ('a', 'c'), ('b', 'c')]
    """
    reading = MatrixReading(names, symmetrize, variable, encoding)
    is_path = isinstance(matrices, str | os.PathLike)
    sources = [matrices] if is_path else list(matrices)
    if not all(isinstance(source, str | os.PathLike) for source in sources):
        return connection_table(sources, reading)
    files = find_files(sources, MATRIX_SUFFIXES)
    return connection_table(files, reading).set_axis(relative_names(files))
