"""The page that links the reports of several outcomes, and so says which folders are a run's."""

import re
from html import escape
from pathlib import Path
from urllib import parse

from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import headline, sample
from tiltec_sk.report._html import document, is_ours, paragraphs, tag
from tiltec_sk.report._manifest import REPORT

# Every release has written these. The opening tells an index from a report that has its name.
_OPENING = re.compile(r'<h1>\d+ outcomes</h1>\s*<p class="tested">The error rate of \S+ is held')
_LINK = re.compile(rf'<h2><a href="([^"/]+)/{re.escape(REPORT)}">')


def index_entry(outcome: str, folder: str, result: ThresholdResult | str) -> str:
    """Sum up an outcome's result and link to its report, or give the reason why there is none."""
    if isinstance(result, str):
        return tag("h2", outcome) + paragraphs([f"Not analysed. {result}"])
    link = f'<a href="{escape(parse.quote(folder))}/{REPORT}">{escape(outcome)}</a>'
    finding = headline(result)
    if result.warnings:
        finding += f" Its report has {len(result.warnings)} warning(s)."
    tested = f"{sample(Settings.of(result))}. Tested: {result.description}."
    return f"<h2>{link}</h2>{paragraphs([tested, finding])}"


def render_index(entries: list[str], p: float) -> bytes:
    """Return the page, given each outcome's entry."""
    count = len(entries)
    rate = (
        f"The error rate of {p:g} is held for each outcome on its own, not for all {count} "
        f"together. To hold it for all, run again with --joint. Each outcome keeps the "
        "patients or trials that have a value for it, so the maps may rest on different ones."
    )
    return document(f"{count} outcomes", [paragraphs([rate], "tested"), *entries])


def linked_folders(file: Path) -> set[str]:
    """Name the folders that an index links. Any other file gives none."""
    if not is_ours(file):
        return set()
    page = file.read_text(encoding="utf-8", errors="replace")
    if not _OPENING.search(page):
        return set()
    return {parse.unquote(link) for link in _LINK.findall(page)}
