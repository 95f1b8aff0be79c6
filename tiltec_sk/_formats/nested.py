"""Tables from the nested values of JSON and MATLAB files."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from tiltec_sk._formats.matlab import UNREADABLE, Letters
from tiltec_sk._formats.table import Table, absent, find_column, fold, missing_columns
from tiltec_sk._utils.messages import quote

_REUSED = 5  # times, on average
_INDEX = re.compile(r"(.+)\(\s*(?::\s*,\s*(\d+)|(\d+)\s*,\s*:)\s*\)")  # log(:,3) or log(3,:)


def read_json(text: str, source: str, wanted: Sequence[str]) -> Table:
    """Read records, JSON lines, an object of columns, or blocks of columns under ``block``."""
    tree = _parse_json(text, source)
    blocks = tree.get("block") if isinstance(tree, dict) else None
    blocks = [blocks] if isinstance(blocks, dict) else blocks  # MATLAB unwraps a lone block
    if not _is_records(blocks) or not all("dependentVariables" in block for block in blocks or ()):
        return tabulate(tree, source, wanted)
    tables = [
        tabulate({**tree, **block, "block": number}, f"{source}, block {number}", wanted)
        for number, block in enumerate(blocks or (), 1)
    ]
    columns: list[Sequence[Any]] = [
        [cell for table in tables for cell in table[name]] for name in wanted
    ]
    return Table(source, list(wanted), columns, range(1, len(columns[0]) + 1), "entry")


def tabulate(tree: Any, source: str, wanted: Sequence[str], length: int | None = None) -> Table:
    """Line up the wanted fields. The first sets the number of rows, unless `length` does."""
    fields = _flatten(tree)
    indexed = {
        name: index_match
        for name in absent(fields, wanted)
        if (index_match := _INDEX.fullmatch(name))
    }
    bare = [indexed[name][1] if name in indexed else name for name in wanted]
    for name in absent(fields, bare):  # the end of a dotted name will do, if it is unique
        paths = [path for path in fields if fold(path).endswith("." + fold(name))]
        if len(paths) > 1:
            raise ValueError(f"{name!r} in {source} could be {quote(paths)}. Give the full name.")
        fields.update((name, fields[path]) for path in paths)
    if names := absent(fields, bare):
        error = missing_columns(list(fields), names, source)
        if any(value is UNREADABLE for value in fields.values()):
            raise ValueError(f"{error} Save MATLAB tables with writetable or table2struct.")
        raise error
    titles = list(fields)
    values = [fields[titles[find_column(titles, name, source)]] for name in bare]
    for place, name in enumerate(wanted):
        if name in indexed:
            values[place] = _line_of(values[place], indexed[name], source)
    if length is None:
        if isinstance(values[0], np.ndarray) and values[0].ndim > 1:
            raise ValueError(
                f"{wanted[0]!r} in {source} is a matrix of shape {values[0].shape}. Name one of "
                f"its columns as MATLAB does, as in '{wanted[0]}(:,1)'."
            )
        length = (
            len(values[0]) if isinstance(values[0], list | Letters) else int(np.size(values[0]))
        )
    columns = [
        _entries(value, length, f"{name!r} in {source}")
        for name, value in zip(wanted, values, strict=True)
    ]
    return Table(source, list(wanted), columns, range(1, length + 1), "entry")


def _line_of(matrix: Any, index: re.Match[str], source: str) -> list[Any]:
    """Return the column or the row that MATLAB's notation names."""
    cells = np.asarray(matrix, dtype=object)
    axis = 1 if index[2] else 0
    number = int(index[2] or index[3])
    if cells.ndim != 2 or not 0 < number <= cells.shape[axis]:
        raise ValueError(
            f"{index[1]!r} in {source} has shape {cells.shape}, so there is no {index[0]}. Columns "
            "and rows count from 1."
        )
    return cells.take(number - 1, axis).tolist()


def _parse_json(text: str, source: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(fields := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            raise ValueError(f"{source} repeats the key {max(keys, key=keys.count)!r}. Keep one.")
        return fields

    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        try:
            lines = [line for line in text.split("\n") if line.strip()]
            documents = [json.loads(line, object_pairs_hook=unique) for line in lines]
        except json.JSONDecodeError:
            raise ValueError(f"{source} is not valid JSON: {error}.") from None
    items = []
    for document in documents:
        items += document if isinstance(document, list) else [document]
    return items


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)


def _flatten(tree: Any, prefix: str = "") -> dict[str, Any]:
    """Give each field a dotted name; a field of records becomes a list."""
    if _is_records(tree):
        records = [_flatten(record, prefix) for record in tree]
        names = dict.fromkeys(name for record in records for name in record)
        fields = {name: [record.get(name) for record in records] for name in names}
        return {**fields, prefix: tree} if prefix else fields
    if isinstance(tree, dict):
        fields = {}
        for key, branch in tree.items():
            fields |= _flatten(branch, f"{prefix}.{key}" if prefix else key)
        return fields
    return {prefix: tree}


def _is_by_band(value: Any, length: int) -> bool:
    """Tell whether this is a few lists, each with one entry a trial."""
    if not isinstance(value, list) or len(value) in (0, length) or length == 1:
        return False
    return all(isinstance(item, list) and len(item) == length for item in value)


def _entries(value: Any, length: int, what: str) -> Sequence[Any]:
    if value is UNREADABLE:
        raise ValueError(f"{what} is a MATLAB object. Save it as a numeric or cell array.")
    # A word that goes with every trial does not use its few letters over and over.
    if isinstance(value, Letters) and (
        len(value) == length or len(value) > _REUSED * len(set(value))
    ):
        value = list(value)
    if _is_by_band(value, length):
        value = list(map(list, zip(*value, strict=True)))
    shape = (len(value),) if isinstance(value, list) else np.shape(value)
    if not shape or (length == 1 and shape != (1,)):
        return [value] * length
    if shape.count(length) != 1:
        problem = "more than one axis" if length in shape else "no axis"
        raise ValueError(
            f"{what} has shape {shape}, with {problem} as long as the {length:,} outcomes. "
            "Save it as a list or cell array with one entry a trial."
        )
    if scipy.sparse.issparse(value):
        value = value.astype(bool).toarray() if (value.data == 1).all() else value.toarray()
    return value if isinstance(value, list) else list(np.moveaxis(value, shape.index(length), 0))
