"""The parts that the pages of all kinds of result share."""

import base64
import json
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from tiltec_sk.report._html import folded, table, tag

if TYPE_CHECKING:
    from tiltec_sk.report._figures import Picture

_TITLES = {
    "cluster": "#",
    "stat": "Z",
    "tfce": "TFCE",
    "peak_stat": "peak Z",
    "volume_mm3": "mm³",
    "credible_mm3": "credible mm³",
    "area_mm2": "mm²",
    "peak_tfce": "peak TFCE",
    "n_tested": "tested",
    "n_significant": "significant",
    "main_share": "its share",
    "peak_0": "index 0",
    "peak_1": "index 1",
    "peak_2": "index 2",
}
_WORDS = (
    *("outcome", "part", "hemisphere", "region", "peak_region", "main_region"),
    *("region_a", "region_b", "from", "to", "bundle"),
)
_PIXELS_PER_INCH = 100
MOST_ROWS = 500  # of a table in the page; files and the result hold them all


def headed(sections: dict[str, str]) -> list[str]:
    """Put each section that is not empty under its name."""
    return [tag("h2", name) + section for name, section in sections.items() if section]


def warning_list(texts: Iterable[str]) -> str:
    """List each warning once."""
    items = "".join(tag("li", text) for text in dict.fromkeys(texts))
    return f'<ul class="warnings">{items}</ul>' if items else ""


def viewer_note(name: str | None) -> str:
    """Name the viewer's file, if there is one."""
    return tag("p", f"To click through the slices, open {name}, beside this file.") if name else ""


def all_settings(result: Any) -> str:
    """Return a table that opens on a click."""
    rows = [(name, json.dumps(v, ensure_ascii=False)) for name, v in result.settings.items()]
    return folded("All settings", table(pd.DataFrame(rows, columns=["setting", "value"])))


def figure(picture: "Picture") -> str:
    """Return a picture with its caption."""
    if not picture.width:
        return tag("p", picture.caption)
    source = "data:image/png;base64," + base64.b64encode(picture.png).decode()
    size = f"{picture.width * _PIXELS_PER_INCH:.0f}"
    text = escape(picture.caption)
    image = f'<img width="{size}" alt="{text}" src="{source}">'
    return f"<figure>{image}{tag('figcaption', picture.caption)}</figure>"


def titled(cells: pd.DataFrame) -> str:
    """Return a table of text, with its columns' names in print."""
    titles = [_TITLES.get(name, str(name).replace("_", " ")) for name in cells]
    return table(cells.set_axis(titles, axis=1), [name not in _WORDS for name in cells])


def columns_read(rows: Sequence[dict[str, str]]) -> str:
    """Return the table of how each of a study's columns was read."""
    if not rows:
        return ""
    cells = pd.DataFrame(list(rows))
    return table(cells, [False] * cells.shape[1])


def exclusions(excluded: pd.DataFrame | None) -> str:
    """Count the reasons why rows were left out, and list the rows."""
    if excluded is None:
        return ""
    if excluded.empty:
        return tag("p", "No row, trial or file was left out.")
    counts = ""
    if "reason" in excluded:
        counts = table(
            excluded["reason"].value_counts().head(MOST_ROWS).reset_index(), [False, True]
        )
    rows = table(excluded.head(MOST_ROWS).fillna("")) + note_cut(excluded)
    return counts + folded(f"All {len(excluded):,} left out", rows)


def note_cut(rows: pd.DataFrame) -> str:
    """Say so if a page shows only the first rows."""
    if len(rows) <= MOST_ROWS:
        return ""
    text = f"These are the first {MOST_ROWS} of {len(rows):,}. The saved tables hold them all."
    return tag("p", text, "note")
