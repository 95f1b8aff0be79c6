"""Lists of numbers in table cells, as Python, NumPy, JavaScript and MATLAB print them."""

import json
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._values import as_text

_WRAPPERS = re.compile(r"(?:np\.|numpy\.)?(?:float|u?int)\d+\(([^()]*)\)")
_ARRAY = re.compile(r"(?:np\.|numpy\.)?array\(([^()]*?)(?:,\s*(?:dtype|shape)=[^)]*)?\)")


def as_numbers(cell: Any) -> NDArray[np.float64] | None:
    """Read a cell as an array, or None if it is missing. A ValueError says what is wrong."""
    if isinstance(cell, str) or not np.iterable(cell):
        text = as_text(cell)
        if text.casefold() in ("", "none", "undefined"):
            return None
        cell = parse_list(text)
    try:
        array = np.asarray(cell)
        if array.dtype.kind in "iufOU" or (
            array.dtype.kind == "b" and isinstance(cell, np.ndarray)
        ):
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise ValueError("it is not a regular list of numbers")


def parse_list(text: str) -> Any:
    """Read text as nested lists, which need not be regular."""
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        if "..." in text:
            raise ValueError("NumPy shortened it when it was saved; save array.tolist()") from None
    text = _ARRAY.sub(r"\1", _WRAPPERS.sub(r"\1", text)).translate(str.maketrans("()", "[]"))
    if not text.startswith("["):
        text = f"[{text}]"
    if ";" in text:  # MATLAB's rows
        text = "[" + text.replace(";", "] [" if "," not in text else "],[") + "]"
    if "," not in text:
        text = re.sub(r"(?<=[\w.\]])\s+(?=[^\s\]])", ",", text)
    text = re.sub(r",\s*\]", "]", text)
    text = re.sub(r"(?<=\d)\.(?!\d)", ".0", re.sub(r"(?<!\d)\.(?=\d)", "0.", text))
    try:
        return json.loads(text.replace("nan", "NaN"))
    except json.JSONDecodeError:
        raise ValueError("it is not a list of numbers such as [1.5, 2]") from None
