"""The pieces of our HTML pages. Every text passes through `tag`, which escapes it."""

from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from tiltec_sk import __version__

_MARK = '<meta name="generator" content="tiltec_sk">'
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SCRIPTS = "; script-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem } h2 { font-size: 1.2rem; margin-top: 2.2rem }
figure { margin: 1.5rem 0; text-align: center; break-inside: avoid } img { max-width: 100% }
figcaption, .note { color: #555; font-size: .875rem }
.tested { font-size: 1.1rem } summary { cursor: pointer; margin: .6rem 0 }
.warnings { background: #fff6e0; border-left: 4px solid #d99000; padding: .6rem 1rem .6rem 2rem }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: .8rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .5rem; text-align: left; border-bottom: 1px solid #ddd }
th { border-bottom: 2px solid #444 } .number { text-align: right }
td.number { white-space: nowrap } iframe { border: 0; width: 100% }
"""


def document(title: str, body: Iterable[str], *, scripts: bool = False) -> bytes:
    """Return a page that can load nothing from elsewhere."""
    policy = _POLICY + _SCRIPTS if scripts else _POLICY
    lines = [
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">{_MARK}',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        f"{tag('title', title)}<style>{_STYLE}</style></head><body>",
        tag("h1", title),
        *body,
        tag("p", f"Written by tiltec_sk {__version__}.", "note"),
        "</body></html>\n",
    ]
    return "\n".join(lines).encode(errors="backslashreplace")


def is_ours(file: Path) -> bool:
    """Tell whether a file is a page that `document` made."""
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return _MARK.encode() in stream.readline(len(_STYLE))


def tag(name: str, text: Any, style: str = "") -> str:
    """Return an element that holds some text."""
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(str(text))}</{name}>"


def paragraphs(texts: Iterable[str], style: str = "") -> str:
    """Return a paragraph for each text that is not empty, with its signs in print."""
    return "".join(tag("p", text.replace("<=", "≤"), style) for text in texts if text)


def folded(summary: str, body: str) -> str:
    """Return an element that opens on a click."""
    return f"<details>{tag('summary', summary)}{body}</details>"


def table(cells: pd.DataFrame, numbers: Iterable[bool] | None = None) -> str:
    """Return a table. Columns of `numbers` are set to the right."""
    styles = ["number" if flag else "" for flag in numbers or [False] * cells.shape[1]]
    rows = [("th", cells.columns), *(("td", row) for row in cells.to_numpy())]
    lines = (
        "".join(tag(name, cell, style) for cell, style in zip(row, styles, strict=True))
        for name, row in rows
    )
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="table"><table>{body}</table></div>'
