"""Several outcomes of one study: a folder each, and a page that links them."""

import os
import re
from argparse import Namespace
from collections.abc import Callable
from html import escape
from urllib.parse import quote

from .._results import ThresholdResult
from .._results.wording import headline, sample
from ..io._once import reading_once
from ..io._table import fold
from ..report._atomic import check_writable, list_folder, staging, write_file
from ..report._folder import MANIFEST
from ..report._html import document, is_ours, paragraphs, tag
from .messages import show, showing_warnings, wording

INDEX = "index.html"
_LONGEST_NAME = 60  # characters of an outcome's name that go into its folder's
Prepare = Callable[[Namespace], Callable[[list[str]], ThresholdResult]]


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
