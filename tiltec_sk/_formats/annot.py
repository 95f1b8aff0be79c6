"""FreeSurfer's ``.annot`` files: a colour at each vertex, and a table that names the colours.

nibabel returns the names without their indices, which may have gaps and come in any order.
"""

from io import BytesIO
from pathlib import Path

import numpy as np

from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import quote, warn

UNLABELLED = -1
_NO_COLOUR = (0, -1)  # as FreeSurfer marks a vertex without a label
_TABLE_WITH_INDICES = -2  # the version, negated; the first one has its number of entries here


def read_annot(path: Path) -> tuple[Array, dict[int, str]]:
    """Return each vertex's index in the colour table, and the name of each index."""
    stream = BytesIO(path.read_bytes())
    n_vertices = _number(stream)
    vertices, listed = _numbers(stream, 2 * n_vertices).reshape(-1, 2).T
    if vertices.min(initial=0) < 0 or vertices.max(initial=0) >= n_vertices:
        raise ValueError(f"it lists a vertex beyond its {n_vertices:,}")
    colours = np.zeros(n_vertices, np.int64)
    colours[vertices] = listed

    entries = _colour_table(stream)
    names = {index: name for same in entries.values() for index, name in same.items()}
    labels = np.full(n_vertices, UNLABELLED)
    strays = 0
    for colour in np.unique(colours).tolist():
        if colour in entries:
            index = min(entries[colour])  # FreeSurfer too takes the first
            labels[colours == colour] = index
            if colour not in _NO_COLOUR:
                names[index] = _one_name(entries[colour], path)
        elif colour not in _NO_COLOUR:
            strays += int(np.count_nonzero(colours == colour))
    if strays:
        warn(f"{strays:,} vertices of {path} have colours that its table lacks, and so no region.")
    return labels, names


def _one_name(same_colour: dict[int, str], path: Path) -> str:
    names = list(dict.fromkeys(same_colour.values()))
    if len(names) > 1:
        warn(
            f"The colour table of {path} gives {quote(names)} one colour, so the file cannot tell "
            "their vertices apart. They count as one region. Save it with a colour for each."
        )
    return " or ".join(names)


def _colour_table(stream: BytesIO) -> dict[int, dict[int, str]]:
    """Return the names by index, under each colour."""
    if not any(stream.read(4)):
        raise ValueError("it has no colour table, which would name its regions")
    count = _number(stream)
    has_indices = count == _TABLE_WITH_INDICES
    if count < 0 and not has_indices:
        raise ValueError(f"its colour table has the unknown version {-count}")
    if has_indices:
        _number(stream)  # one more than the highest index
    _text(stream)  # the file that the table came from
    if has_indices:
        count = _number(stream)
    entries: dict[int, dict[int, str]] = {}
    for position in range(count):
        index = _number(stream) if has_indices else position
        name = _text(stream)
        red, green, blue, _ = _numbers(stream, 4).tolist()
        entries.setdefault(red + (green << 8) + (blue << 16), {})[index] = name
    return entries


def _bytes(stream: BytesIO, count: int) -> bytes:
    content = stream.read(count)
    if len(content) != count:
        raise EOFError("it ends early")
    return content


def _numbers(stream: BytesIO, count: int) -> Array:
    return np.frombuffer(_bytes(stream, 4 * count), ">i4")


def _number(stream: BytesIO) -> int:
    return int(_numbers(stream, 1)[0])


def _text(stream: BytesIO) -> str:
    return _bytes(stream, _number(stream)).partition(b"\0")[0].decode(errors="replace")
