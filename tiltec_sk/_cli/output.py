"""Run a command for each outcome, sum it up on the terminal, and have it saved."""

import re
from argparse import Namespace
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

from tiltec_sk._cli.messages import show, showing_warnings, wording
from tiltec_sk._formats.table import fold
from tiltec_sk._results.absence import explain_absence
from tiltec_sk._results.dissociations import dissociations
from tiltec_sk._results.finemap import FineMap, assumptions, count_foci, predictive_value
from tiltec_sk._results.layout import has_slices
from tiltec_sk._results.questions import study_notes
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import headline, question, route, sample
from tiltec_sk._validation.events import warn_of_event_as_outcome
from tiltec_sk.io._reading import reading_once
from tiltec_sk.report._folder import Run, check_folder, file_names, saving_run, write_folder
from tiltec_sk.report._index import index_entry, render_index
from tiltec_sk.report._manifest import (
    BUNDLES,
    EXTRAS,
    FINE_FOLDER,
    INDEX,
    MANIFEST,
    PREDICTIONS,
    REGIONS,
    REPORT,
    SHARES,
    VIEWER,
)
from tiltec_sk.report._ownership import separate_results
from tiltec_sk.report._page import Analysis
from tiltec_sk.report._page_bundles import credible_bundles
from tiltec_sk.report._page_effects import effect_cells
from tiltec_sk.report._page_foci import effect_in_words
from tiltec_sk.report._regions import name_regions
from tiltec_sk.report._report import analysis_contents
from tiltec_sk.report._summary import readable

_LONGEST_NAME = 60  # characters of an outcome's name that go into its folder's
Prepare = Callable[[Namespace], Callable[[list[str]], ThresholdResult]]


def check_output(args: Namespace, kind: str, maps: Collection[Path] = ()) -> None:
    """Refuse the output folder now, rather than after the fit. `maps` are the run's inputs."""
    names = [*file_names(kind), *EXTRAS]
    if not getattr(args, "atlas", None):
        names.remove(REGIONS)
    if kind != "nifti":
        names.remove(VIEWER)
    has_tracts = bool(getattr(args, "tracts", None))
    if not has_tracts:
        names.remove(BUNDLES)
        names.remove(SHARES)
    if has_tracts or getattr(args, "fine_map", False):
        names.append(f"{FINE_FOLDER}/{MANIFEST}")
    else:
        names.remove(PREDICTIONS)
    earlier = check_folder(args.out, args.overwrite, names)
    if len(maps) > 1:  # a folder or a glob sweeps up the earlier run's maps with people's
        earlier_files = {(args.out / name).resolve() for name in earlier}
        for file in maps:
            if file.resolve() in earlier_files:
                raise ValueError(
                    f"{file} is among the maps to test, but an earlier run wrote it. Name only "
                    "people's maps, or choose another --out if you do mean to test it."
                )


def publish(args: Namespace, analysis: Analysis, notes: list[str]) -> ThresholdResult:
    """Print a result, save it with every warning so far and with its report, and return it."""
    result = replace(analysis.result, warnings=tuple(notes))
    atlas = analysis.atlas if result.region_map is None else None
    fine = analysis.fine and replace(analysis.fine, warnings=tuple(notes))
    if atlas is not None:
        result = name_regions(result, atlas)
        fine = fine and name_regions(fine, atlas)
    cuts = getattr(args, "cuts", None)
    if cuts and not has_slices(result):
        show("Only brain volumes have slices, so --cuts is not used.")
        cuts = None
    analysis = replace(analysis, result=result, atlas=atlas, word=wording, fine=fine, cuts=cuts)
    _summarise(analysis)
    if tests := analysis.bundles:
        show(f"\nDisconnection: {tests.headline()}\n{tests.strongest().to_string(index=False)}")
    if fine:
        _summarise_foci(fine)
    contents = analysis_contents(analysis)
    if hasattr(args, "shared_run"):  # it is saved with the other outcomes
        args.shared_run.add_result(contents, args.out)
    else:
        write_folder(contents, args.out, args.overwrite)
        _show_saved(args.out, REPORT)
    return result


def _show_saved(folder: Path, page: str) -> None:
    for other in separate_results(folder):
        show(f"Kept {other}, which holds a result that is no part of this run.")
    show(f"Saved the maps and the full tables in {folder}. Open {folder / page}")


def _show_columns(rows: Sequence[dict[str, str]]) -> None:
    """Print how each column was read."""
    if not rows:
        return
    widths = {key: max(len(row[key]) for row in rows) for key in ("column", "use")}
    show("Columns, as they were read:")
    for row in rows:
        name = row["column"].ljust(widths["column"])
        use = row["use"].ljust(widths["use"])
        show(f"  {name}  {use}  {row['read as']}: {row['values']}")


def _summarise(analysis: Analysis) -> None:
    result = analysis.result
    summary = analysis.summary
    settings = Settings.of(analysis.result)
    _show_columns(settings.columns)
    count = sample(settings)
    lines = [count and f"{count}.", f"Tested: {result.description}.", question(settings)]
    lines += [*study_notes(result), route(settings), headline(result)]
    lines += map(wording, explain_absence(result, analysis.atlas))
    lines += dissociations(result)
    if len(summary.clusters):
        lines += ["\n" + summary.clusters.to_string(index=False), summary.other_clusters]
    if analysis.effects is not None and len(analysis.effects):
        lines.append("\nEffects, and the same corrected for having been picked:")
        lines.append(effect_cells(result, analysis.effects).to_string(index=False))
    if len(summary.regions):
        lines += ["\n" + summary.regions.to_string(index=False), summary.other_regions]
    show("\n".join(filter(None, lines)))


def _summarise_foci(fine_map: FineMap) -> None:
    lines = [f"\nFine-mapping: {count_foci(fine_map)}"]
    if len(fine_map.foci):
        lines.append(readable(fine_map.foci, fine_map).to_string(index=False))
        lines.append(effect_in_words(fine_map))
    if len(bundles := credible_bundles(fine_map)):
        lines.append(bundles.to_string(index=False))
    show("\n".join(filter(None, [*lines, predictive_value(fine_map), assumptions(fine_map)])))


def run_outcomes(args: Namespace, notes: list[str], prepare: Prepare) -> None:
    """Analyse each outcome. `prepare` reads its table and returns the slow rest of the work."""
    if args.joint and not args.more_outcome:
        raise ValueError(
            "--joint holds one error rate over several outcomes, but --outcome has one."
        )
    if not args.more_outcome or args.joint or args.pairwise:
        together = {"outcome": [args.outcome, *args.more_outcome], "worse": _ends(args)}
        prepare(Namespace(**vars(args) | together))(notes)
        return
    titles = [args.outcome, *args.more_outcome]  # no fit sees two, and their values are unread yet
    warn_of_event_as_outcome(numbers=titles, pairs=titles)
    with saving_run(args.out, args.overwrite) as run:
        each = _one_each(args, run)
        manifests = [f"{own.out.name}/{MANIFEST}" for own in each]
        check_folder(args.out, args.overwrite, [INDEX, *manifests])
        entries, failed = _analyse_each(each, notes, prepare)
        if len(failed) == len(entries):  # an earlier run is not given up for nothing
            raise _failure(failed, len(entries))
        run.add_index(render_index(entries, args.p))
    show("\nThe error rate holds for each outcome on its own.")
    _show_saved(args.out, INDEX)
    if failed:
        raise _failure(failed, len(entries))


def _analyse_each(
    each: list[Namespace], notes: list[str], prepare: Prepare
) -> tuple[list[str], list[str]]:
    """Return each outcome's entry in the index, and the reasons of those that failed."""
    jobs = []
    entries = []
    failed = []
    with reading_once():  # every table is checked before the first fit
        for own in each:
            with showing_warnings(own.outcome) as early:
                jobs.append((prepare(own), early))
    for own, (finish, early) in zip(each, jobs, strict=True):
        show(f"\n== {own.outcome} ==")
        try:
            with showing_warnings(own.outcome, [*notes, *early]) as own_notes:
                entries.append(index_entry(own.outcome, own.out.name, finish(own_notes)))
        except ValueError as error:  # the other outcomes are still worth having
            failed.append(f"{own.outcome}: {wording(error)}")
            entries.append(index_entry(own.outcome, own.out.name, wording(error)))
    return entries, failed


def _failure(failed: list[str], count: int) -> ValueError:
    reasons = " ".join(failed)
    return ValueError(f"{len(failed)} of {count} outcomes could not be analysed. {reasons}")


def _one_each(args: Namespace, run: Run) -> list[Namespace]:
    """Return the flags of each outcome, with the run that it belongs to and its place there."""
    outcomes = [args.outcome, *args.more_outcome]
    if len(set(map(fold, outcomes))) < len(outcomes):
        raise ValueError("--outcome names a column twice. Give each once.")
    folders = [re.sub(r"[^\w-]+", "_", name).strip("_")[:_LONGEST_NAME] for name in outcomes]
    if not all(folders) or len({name.casefold() for name in folders}) < len(folders):
        folders = [f"{number}_{name}" for number, name in enumerate(folders, 1)]
    shared = vars(args) | {"shared_run": run}
    return [
        Namespace(**shared | {"outcome": outcome, "worse": [worse], "out": args.out / folder})
        for outcome, worse, folder in zip(outcomes, _ends(args), folders, strict=True)
    ]


def _ends(args: Namespace) -> list[str | None]:
    """Return what --worse says of each outcome."""
    ends = [getattr(args, "worse", None), *getattr(args, "more_worse", ())]
    return ends * (1 + len(args.more_outcome)) if len(ends) == 1 else ends
