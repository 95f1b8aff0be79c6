"""MATLAB files, as plain dicts, lists, strings and arrays."""

import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from tiltec_sk._utils.messages import Message, advise, import_extra
from tiltec_sk._utils.values import as_binary

UNREADABLE = object()  # a table, string or other class that only MATLAB can decode


class Letters(str):
    """A char vector: one word, or one letter a trial."""


def read_mat(path: Path, wanted: Sequence[str]) -> dict[str, Any]:
    """Read variables, with axes of length one dropped."""
    roots = {re.split(r"[.(]", name)[0] for name in wanted}
    with path.open("rb") as stream:
        try:
            if scipy.io.matlab.matfile_version(stream)[0] == 2:
                return _read_hdf5(path, roots)
            return {
                name: _from_scipy(value)
                for name, value in scipy.io.loadmat(stream, simplify_cells=True).items()
                if not name.startswith("__")
            }
        except (scipy.io.matlab.MatReadError, OSError, ValueError, IndexError, zlib.error) as error:
            raise ValueError(
                f"{path} is damaged or not a MATLAB file ({error}). Save it again."
            ) from error


def read_matrix(path: Path, name: str | None, *, mask: bool = False) -> Any:
    """Read the variable of this name, or the only array of numbers, or the only `mask`."""
    matrices = {
        key: value
        for key, value in read_mat(path, [name or ""]).items()
        if isinstance(value, np.ndarray) and value.size > 1
    }
    fix = advise("Name the map with {variable}.")
    if mask:
        fix = Message("Save the mask in a file of its own.")
        matrices = {key: v for key, v in matrices.items() if as_binary(v) is not None} or matrices
    if name not in matrices and (name is not None or len(matrices) != 1):
        raise ValueError(f"{path} holds the arrays {list(matrices)}. " + fix)
    return matrices[name or next(iter(matrices))]


def _from_scipy(value: Any) -> Any:
    if isinstance(value, scipy.io.matlab.mat_struct):
        value = {name: field for name, field in vars(value).items() if name != "_fieldnames"}
    if isinstance(value, dict):
        return {name: _from_scipy(field) for name, field in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.names:
        return UNREADABLE
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind in "OU"):
        return [_from_scipy(item) for item in value] if getattr(value, "ndim", 1) else UNREADABLE
    return Letters(value) if isinstance(value, str) else value


def _read_hdf5(path: Path, roots: set[str]) -> dict[str, Any]:
    h5py = import_extra("h5py", extra="matlab", purpose="Reading MATLAB 7.3 files")
    with h5py.File(path, "r") as file:
        names = roots if roots <= set(file) else [n for n in file if not n.startswith("#")]
        return {name: _from_hdf5(file[name]) for name in names}


def _from_hdf5(node: Any) -> Any:
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if "MATLAB_sparse" in node.attrs:
        starts = node["jc"][()]
        values, rows = (np.asarray(node.get(part, [])) for part in ("data", "ir"))
        shape = (int(node.attrs["MATLAB_sparse"]), len(starts) - 1)
        return scipy.sparse.csc_array((values, rows, starts), shape=shape)
    if node.attrs.get("MATLAB_empty"):  # its data are its dimensions
        return np.empty(0)
    if hasattr(node, "keys"):
        # A field of a struct array comes out as a list with one entry an element.
        return {name: _from_hdf5(field) for name, field in node.items()}
    if kind not in ("logical", "char") and "MATLAB_object_decode" in node.attrs:
        return UNREADABLE
    array = np.asarray(node[()]).T  # HDF5 lists MATLAB's axes in reverse
    if kind == "char":
        texts = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in array]
        return Letters(texts[0]) if len(texts) == 1 else texts
    if array.dtype.kind == "O":
        return _follow(np.squeeze(array), node.file)
    return np.squeeze(array)[()]


def _follow(references: Any, file: Any) -> Any:
    if np.ndim(references) == 0:
        return _from_hdf5(file[np.asarray(references).item()])
    return [_follow(reference, file) for reference in references]
