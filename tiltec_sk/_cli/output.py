"""Write a command's folder, and sum it up on the terminal."""

from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._results import ThresholdResult
from .._results.absence import explain_absence
from .._results.wording import headline, question, sample
from ..report import name_regions
from ..report._folder import EXTRAS, check_folder, file_names, write_folder
from ..report._page import Contents, render_page
from ..report._summary import Summary
from ..report._tsv import to_tsv
from ..report._viewer import VIEWER, has_slices, render_viewer
from .messages import show, wording

_FIGURES = ("figure.png", "unthresholded.png")


@dataclass(frozen=True)
class Analysis:
    """What a command found. `each_image` is "patient" or "trial", if the command knows."""

    result: ThresholdResult
    thresholder: Any
    title: str
    background: Any
    excluded: pd.DataFrame | None = None
    atlas: Any = None
    each_image: str | None = None


def check_output(args: Namespace, kind: str) -> None:
    """Refuse the output folder now, rather than after the fit."""
    unneeded = {"regions.tsv": not getattr(args, "atlas", None), VIEWER: kind != "nifti"}
    extras = [name for name in EXTRAS if not unneeded.get(name)]
    check_folder(args.out, args.overwrite, [*file_names(kind), *extras])


def publish(args: Namespace, analysis: Analysis, notes: list[str]) -> ThresholdResult:
    """Save the result with every warning so far, its figures and its report; and return it."""
    result = analysis.result
    atlas = analysis.atlas if result.region_map is None else None
    settings = result.settings | {"each_image": analysis.each_image}
    result = replace(result, warnings=tuple(notes), settings=settings)
    result = result if atlas is None else name_regions(result, atlas)
    summary = Summary.of(result, atlas)
    _summarise(result, summary, atlas)
    tables = {
        "peaks.tsv": summary.all_peaks,
        "regions.tsv": summary.all_regions,
        "excluded.tsv": analysis.excluded,
    }
    extras = _pages(replace(analysis, result=result, atlas=atlas), summary)
    extras |= {
        n: to_tsv(t).encode(errors="backslashreplace") for n, t in tables.items() if t is not None
    }
    write_folder(result, args.out, args.overwrite, extras)
    show(f"Saved the maps and the full tables in {args.out}. Open {args.out / 'report.html'}")
    return result


def _pages(analysis: Analysis, summary: Summary) -> dict[str, bytes]:
    from ..report._figures import draw_diagnostics, draw_findings

    result, title, background = analysis.result, analysis.title, analysis.background
    findings, viewer = draw_findings(result, background), VIEWER if has_slices(result) else None
    diagnostics = draw_diagnostics(result, analysis.thresholder, None, background)
    contents = Contents(
        title,
        summary,
        findings,
        diagnostics,
        analysis.atlas,
        analysis.excluded,
        viewer,
        word=wording,
    )
    files = {name: picture.png for name, picture in zip(_FIGURES, findings, strict=False)}
    files |= {viewer: render_viewer(result, title, background)} if viewer else {}
    return files | {"report.html": render_page(result, contents)}


def _summarise(result: ThresholdResult, summary: Summary, atlas: Any) -> None:
    count = sample(result.settings)
    lines = [count and f"{count}.", f"Tested: {result.description}.", question(result.settings)]
    lines += [headline(result), *map(wording, explain_absence(result, atlas))]
    for table, rest in (
        (summary.clusters, summary.other_clusters),
        (summary.regions, summary.other_regions),
    ):
        lines += ["\n" + table.to_string(index=False), rest] * bool(len(table))
    show("\n".join(filter(None, lines)))
