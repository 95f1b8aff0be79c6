"""Write a command's folder, and sum it up on the terminal."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import pandas as pd

from .._results import ThresholdResult
from .._results.wording import headline, question
from ..report._folder import EXTRAS, check_folder, file_names, write_folder
from ..report._page import render_page
from ..report._summary import readable_table
from ..report._tsv import to_tsv
from .messages import show

_ROWS_SHOWN = 10


def check_output(args: Namespace, kind: str) -> None:
    """Refuse the output folder now, rather than after the fit."""
    check_folder(args.out, args.overwrite, [*file_names(kind), *EXTRAS])


def publish(
    args: Namespace,
    result: ThresholdResult,
    thresholder: Any,
    *,
    title: str,
    background: Any,
    excluded: pd.DataFrame | None,
    notes: list[str],
) -> None:
    """Save the result with every warning so far, its figure and its report."""
    from ..report._figures import draw_diagnostics, draw_findings

    result = replace(result, warnings=tuple(notes))
    _summarise(result)
    findings = draw_findings(result, background)
    diagnostics = draw_diagnostics(result, thresholder, None, background)
    extras = {
        "report.html": render_page(result, title, findings, diagnostics, excluded),
        "figure.png": findings[0].png,
    }
    if excluded is not None:
        extras["excluded.tsv"] = to_tsv(excluded).encode(errors="backslashreplace")
    write_folder(result, args.out, args.overwrite, extras)
    show(f"Saved the maps and the table in {args.out}. Open {args.out / 'report.html'}")


def _summarise(result: ThresholdResult) -> None:
    count = result.settings["n_images"]
    what = "observers" if result.settings.get("first_level") else "images"
    sample = f" in {count:,} {what}" if count else ""
    show(f"Tested{sample}: {result.description}.")
    if whom := question(result.settings):
        show(whom)
    show(headline(result))
    table = readable_table(result).drop(columns=["main_region", "main_share"], errors="ignore")
    if len(table):
        show(table.head(_ROWS_SHOWN).to_string(index=False))
    if len(table) > _ROWS_SHOWN:
        show(f"... and {len(table) - _ROWS_SHOWN:,} more in clusters.tsv.")
