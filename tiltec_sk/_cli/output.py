"""Write a command's folder, and sum it up on the terminal."""

import os
import re
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from html import escape
from typing import Any
from urllib.parse import quote

import pandas as pd

from tiltec_sk._cli.messages import show, showing_warnings, wording
from tiltec_sk._formats.table import fold
from tiltec_sk._results.absence import explain_absence
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.wording import headline, question, sample
from tiltec_sk.io._masks import reading_once
from tiltec_sk.report._atomic import check_writable, list_folder, staging, write_file
from tiltec_sk.report._files import to_tsv
from tiltec_sk.report._folder import EXTRAS, MANIFEST, check_folder, file_names, write_folder
from tiltec_sk.report._html import document, is_ours, paragraphs, tag
from tiltec_sk.report._page import Contents, render_page
from tiltec_sk.report._regions import name_regions
from tiltec_sk.report._summary import Summary
from tiltec_sk.report._viewer import VIEWER, has_slices, render_viewer

_FIGURES = ("figure.png", "unthresholded.png")
INDEX = "index.html"
_LONGEST_NAME = 60  # characters of an outcome's name that go into its folder's
Prepare = Callable[[Namespace], Callable[[list[str]], ThresholdResult]]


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
    from tiltec_sk.report._figures import draw_diagnostics, draw_findings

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


def run_outcomes(args: Namespace, notes: list[str], prepare: Prepare) -> None:
    """Analyse each outcome. `prepare` reads its table and returns the slow rest of the work."""
    if not args.more_outcome:
        prepare(args)(notes)
        return
    each, jobs, rows, failed = _one_each(args), [], [], []
    _check_root(args)
    with reading_once():  # every table is checked before the first fit
        for own in each:
            with showing_warnings(own.outcome) as early:
                jobs.append((prepare(own), early))
    for own, (finish, early) in zip(each, jobs, strict=True):
        show(f"\n== {own.outcome} ==")
        try:
            with showing_warnings(own.outcome, [*notes, *early]) as own_notes:
                rows.append(_row(own, finish(own_notes)))
        except ValueError as error:  # the other outcomes are still worth having
            failed.append(f"{own.outcome}: {wording(error)}")
            rows.append(tag("h2", own.outcome) + paragraphs([f"Not analysed. {wording(error)}"]))
    if len(failed) < len(each):
        with staging(args.out, args.out / INDEX) as stage:
            write_file(
                stage / INDEX, document(f"{len(each)} outcomes", [_rate(args.p, len(each)), *rows])
            )
            os.replace(stage / INDEX, args.out / INDEX)
        show(f"\nThe error rate holds for each outcome on its own. Open {args.out / INDEX}")
    if failed:
        raise ValueError(
            f"{len(failed)} of {len(each)} outcomes could not be analysed. " + " ".join(failed)
        )


def _one_each(args: Namespace) -> list[Namespace]:
    outcomes = [args.outcome, *args.more_outcome]
    if len(set(map(fold, outcomes))) < len(outcomes):
        raise ValueError("--outcome names a column twice. Give each once.")
    folders = [re.sub(r"[^\w-]+", "_", name).strip("_")[:_LONGEST_NAME] for name in outcomes]
    if not all(folders) or len({name.casefold() for name in folders}) < len(folders):
        folders = [f"{number}_{name}" for number, name in enumerate(folders, 1)]
    ends = [getattr(args, "worse", None), *getattr(args, "more_worse", ())]
    ends *= len(outcomes) // len(ends)
    return [
        Namespace(**vars(args) | {"outcome": outcome, "worse": worse, "out": args.out / folder})
        for outcome, worse, folder in zip(outcomes, ends, folders, strict=True)
    ]


def _check_root(args: Namespace) -> None:
    check_writable(args.out)
    present = list_folder(args.out)[0]
    if present and not args.overwrite:
        raise FileExistsError(
            f"{args.out} exists and is not empty. Choose another folder, or pass --overwrite."
        )
    if MANIFEST in present or (INDEX in present and not is_ours(args.out / INDEX)):
        raise FileExistsError(
            f"{args.out} holds the result of one outcome, or another {INDEX}. Choose a new folder."
        )


def _row(args: Namespace, result: ThresholdResult) -> str:
    link = f'<a href="{escape(quote(args.out.name))}/report.html">{escape(args.outcome)}</a>'
    warnings = f"Its report has {len(result.warnings)} warning(s)." * bool(result.warnings)
    lines = [
        f"{sample(result.settings)}. Tested: {result.description}.",
        f"{headline(result)} {warnings}",
    ]
    return f"<h2>{link}</h2>{paragraphs(lines)}"


def _rate(p: float, count: int) -> str:
    text = (
        f"The error rate of {p:g} is held for each outcome on its own, not for all {count} "
        f"together. To hold it for all, run again with --p {p / count:.3g}. Each outcome keeps the "
        "patients or trials that have a value for it, so the maps may rest on different ones."
    )
    return paragraphs([text], "tested")
