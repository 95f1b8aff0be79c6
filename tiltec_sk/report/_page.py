"""One self-contained HTML page about a result."""

import base64
import json
import os
from collections.abc import Iterable
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._results import ThresholdResult, check_result
from .._results.wording import describe, headline, is_fdr, location_name, plural, question
from .._spaces import flat
from ._atomic import check_writable, staging, write_file
from ._methods import REFERENCE, methods_paragraph
from ._summary import readable_table

if TYPE_CHECKING:
    from ._figures import Picture

_OPEN_ROWS = 10
_TITLES = {
    "cluster": "#",
    "peak_stat": "peak Z",
    "volume_mm3": "mm³",
    "area_mm2": "mm²",
    "peak_tfce": "peak TFCE",
    "main_share": "its share",
    "peak_0": "index 0",
    "peak_1": "index 1",
    "peak_2": "index 2",
}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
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
td.number { white-space: nowrap }
"""


def save_report(
    result: ThresholdResult,
    path: str | os.PathLike[str],
    *,
    thresholder: Any = None,
    background: Any = "auto",
    excluded: pd.DataFrame | None = None,
    comparison: pd.DataFrame | None = None,
    warnings: Iterable[Any] = (),
    title: str = "Analysis report",
    overwrite: bool = False,
) -> None:
    """Write one HTML file with the figures, the table, exclusions, warnings and methods.

    Parameters
    ----------
    result : ThresholdResult
    path : path
        The file to write. It needs no other file and no network.
    thresholder : TiltedECThresholder or PermutationThresholder, optional
        The fitted estimator that gave the result. It adds the diagnostic figures.
    background : optional
        As in `tiltec_sk.plotting.plot_result`.
    excluded : pandas.DataFrame, optional
        A study's ``excluded``.
    comparison : pandas.DataFrame, optional
        From `tiltec_sk.compare_methods`, at the result's ``p``.
    warnings : list, optional
        Warnings beyond the result's own, such as those from reading the files: strings, or what
        ``warnings.catch_warnings(record=True)`` collects.
    title : str, default="Analysis report"
    overwrite : bool, default=False
        Replace the file if it exists.

    Examples
    --------
    >>> import tempfile
    >>> from tiltec_sk import TiltedECThresholder
    >>> images = np.random.default_rng(0).normal(size=(80, 12, 12))
    >>> result = TiltedECThresholder().fit_transform(images, images[:, 3, 4])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_report(result, f"{folder}/report.html", title="Simulated noise")
    ...     os.listdir(folder)
    ['report.html']
    """
    from ._figures import draw_diagnostics, draw_findings

    check_result(result)
    _check_source(result, thresholder)
    if not (excluded is None or isinstance(excluded, pd.DataFrame)):
        raise TypeError("excluded must be a DataFrame, such as a study's `excluded`.")
    file = Path(path).expanduser()
    _check_file(file, overwrite)
    findings = draw_findings(result, background)
    diagnostics = draw_diagnostics(result, thresholder, comparison, background)
    given = [warnings] if isinstance(warnings, str) else warnings
    notes = [str(getattr(warning, "message", warning)) for warning in given]
    page = render_page(result, title, findings, diagnostics, excluded, notes)
    with staging(file.parent, file) as stage:
        write_file(stage / file.name, page)
        _check_file(file, overwrite)
        os.replace(stage / file.name, file)


def render_page(
    result: ThresholdResult,
    title: str,
    findings: list["Picture"],
    diagnostics: list["Picture"],
    excluded: pd.DataFrame | None,
    notes: Iterable[str] = (),
) -> bytes:
    """Return the page. Every text passes through `_tag`, which escapes it."""
    warnings = "".join(_tag("li", text) for text in dict.fromkeys([*notes, *result.warnings]))
    settings = [(name, json.dumps(v, ensure_ascii=False)) for name, v in result.settings.items()]
    methods = methods_paragraph(result)
    sections = {
        "Warnings": warnings and f'<ul class="warnings">{warnings}</ul>',
        "Result": "".join(map(_figure, findings)),
        "Clusters": _clusters(result),
        "Exclusions": "" if excluded is None else _exclusions(excluded),
        "Diagnostics": "".join(map(_figure, diagnostics)),
        "Methods": _tag("p", methods)
        + _tag("p", REFERENCE, "note") * ("Chamandy" in methods)
        + _folded("All settings", _table(pd.DataFrame(settings, columns=["setting", "value"]))),
    }
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"{_tag('title', title)}<style>{_STYLE}</style></head><body>",
        _tag("h1", title),
        _tag("p", f"Tested: {result.description}.", "tested"),
        _tag("p", headline(result).replace("<=", "≤"), "tested"),
        *(_tag("p", text) for text in [question(result.settings)] if text),
        *(_tag("h2", name) + body for name, body in sections.items() if body),
        _tag("p", f"Report written by tiltec_sk {version('tiltec_sk')}.", "note"),
        "</body></html>\n",
    ]
    return "\n".join(lines).encode(errors="backslashreplace")


def _check_file(file: Path, overwrite: bool) -> None:
    if file.is_dir():
        raise IsADirectoryError(f"{file} is a folder. Name a file, such as {file / 'report.html'}.")
    if os.path.lexists(file) and not overwrite:
        raise FileExistsError(f"{file} exists. Choose another name, or pass overwrite=True.")
    check_writable(file.parent)


def _check_source(result: ThresholdResult, thresholder: Any) -> None:
    if thresholder is not None and not (
        getattr(thresholder, "threshold_", None) == result.threshold
        and np.array_equal(flat(thresholder.mask_), flat(result.mask))
    ):
        raise ValueError(
            "thresholder is not the fitted estimator that gave this result, so its diagnostics "
            "would describe another analysis. Pass that one, or none."
        )


def _tag(name: str, text: Any, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(str(text))}</{name}>"


def _figure(picture: "Picture") -> str:
    source = "data:image/png;base64," + base64.b64encode(picture.png).decode()
    image = (
        f'<img width="{picture.width * 100:.0f}" alt="{escape(picture.caption)}" src="{source}">'
    )
    return f"<figure>{image}{_tag('figcaption', picture.caption)}</figure>"


def _folded(summary: str, body: str) -> str:
    return f"<details>{_tag('summary', summary)}{body}</details>"


def _table(table: pd.DataFrame, numbers: Iterable[bool] | None = None) -> str:
    styles = ["number" * flag for flag in numbers or [False] * table.shape[1]]
    rows = [("th", table.columns), *(("td", row) for row in table.to_numpy())]
    lines = (
        "".join(_tag(name, cell, style) for cell, style in zip(cells, styles, strict=True))
        for name, cells in rows
    )
    return (
        f'<div class="table"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'
    )


def _clusters(result: ThresholdResult) -> str:
    table = readable_table(result)
    if table.empty:
        return ""
    words = result.clusters.select_dtypes(exclude="number").columns
    numbers = [name not in words for name in table]
    table.columns = [_TITLES.get(name, str(name).replace("_", " ")) for name in table]
    body = _table(table.head(_OPEN_ROWS), numbers)
    if len(table) > _OPEN_ROWS:
        rest = table.iloc[_OPEN_ROWS:]
        body += _folded(f"{len(rest):,} more", _table(rest, numbers))
    unit = location_name(result)
    place = "in mm; negative x is left" if "x" in table else "as indices from zero"
    note = (
        f"Sizes are in {plural(unit)}. Coordinates are the peak's, {place}."
        if unit != "region"
        else f"Coordinates are those of a voxel in the middle of the region, {place}."
    )
    note += f" {_meaning_of_p(result.settings)} {_meaning_of_sign(result.settings)}"
    if result.settings.get("search_fwhm"):
        note += " A cluster's size adds up its parts at all widths, and fwhm is its peak's."
    return body + _tag("p", note, "note")


def _meaning_of_p(settings: dict[str, Any]) -> str:
    if is_fdr(settings):
        return (
            "The false discovery rate, q, decides significance; p is family-wise, for comparison."
        )
    if (k := settings.get("k", 1)) > 1:
        return f"P-values are for {k:,} or more false locations, so up to {k - 1:,} may be false."
    return "P-values are family-wise."


def _meaning_of_sign(settings: dict[str, Any]) -> str:
    if settings.get("first_level"):
        return f"The sign is +1 for {describe(settings | {'alternative': 'greater'})}."
    outcome, classes = settings["outcome"], settings["classes"]
    if outcome is None:
        return "The sign is +1 above zero, and -1 below."
    end = f"{outcome} being {classes[1]} rather than {classes[0]}" if classes else outcome
    return f"The sign is +1 where image values rise with {end}, and -1 where they fall."


def _exclusions(excluded: pd.DataFrame) -> str:
    if excluded.empty:
        return _tag("p", "No row, trial or file was left out.")
    counts = ""
    if "reason" in excluded:
        counts = _table(excluded["reason"].value_counts().reset_index(), [False, True])
    return counts + _folded(f"All {len(excluded):,} left out", _table(excluded.fillna("")))
