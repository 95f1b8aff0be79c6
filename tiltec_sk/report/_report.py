"""Write a report: alone, or in a folder with its result."""

import os
from collections.abc import Collection, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._estimators.base import Thresholder
from tiltec_sk._results.finemap import FineMap
from tiltec_sk._results.layout import has_slices
from tiltec_sk._results.result import ThresholdResult, check_result
from tiltec_sk._spaces.maps import flat, grids
from tiltec_sk._utils.allocator import release_memory
from tiltec_sk._utils.messages import warn
from tiltec_sk.report._atomic import check_new_file, explaining_failure, staging, write_file
from tiltec_sk.report._files import to_tsv
from tiltec_sk.report._folder import Contents
from tiltec_sk.report._html import is_ours
from tiltec_sk.report._manifest import (
    BUNDLES,
    EFFECTS,
    EXCLUDED,
    FIGURES,
    FINE_FOLDER,
    PEAKS,
    PREDICTIONS,
    REGIONS,
    REPORT,
    SHARES,
    VIEWER,
    fingerprint,
)
from tiltec_sk.report._ownership import stamped
from tiltec_sk.report._page import Analysis, render_page
from tiltec_sk.report._page_foci import render_fine_page
from tiltec_sk.report._regions import check_atlas, name_regions
from tiltec_sk.report._swap import NEW, recover, swap
from tiltec_sk.report._viewer import render_fine_viewer, render_viewer


def save_report(
    result: ThresholdResult | FineMap,
    path: str | os.PathLike[str],
    *,
    thresholder: Any = None,
    background: Any = "auto",
    cuts: Any = None,
    atlas: Any = None,
    excluded: pd.DataFrame | None = None,
    comparison: pd.DataFrame | None = None,
    warnings: Iterable[Any] = (),
    title: str = "Analysis report",
    viewer: bool = True,
    overwrite: bool = False,
) -> None:
    """Write one HTML file with the figures, the tables, exclusions, warnings and methods.

    Parameters
    ----------
    result : ThresholdResult or FineMap
        What to report.
    path : path
        The file to write. It needs no other file and no network.
    thresholder : TiltedECThresholder or PermutationThresholder, optional
        The fitted estimator that gave the result. It adds the effects and the diagnostics. With a
        fine map, one that was fitted to the same study adds its own report, and the association map
        under the credible sets.
    background : array, path, Niimg, "auto", "mni152" or None, default="auto"
        What the maps are drawn over: the stimulus, or an anatomical image in the same space.
        "auto" takes the MNI152 template if the maps lie on a standard MNI grid.
    cuts : array-like, str or dict, optional
        The slices that show the findings, such as "coronal"; see `tiltec_sk.plotting.plot_result`.
    atlas : Atlas, optional
        Names each peak's region, and adds a table of the regions that are covered.
    excluded : pandas.DataFrame, optional
        A study's ``excluded``.
    comparison : pandas.DataFrame, optional
        From `tiltec_sk.compare_methods`, at the result's ``p``.
    warnings : list, optional
        Warnings beyond the result's own, such as those from reading the files: strings, or what
        ``warnings.catch_warnings(record=True)`` collects.
    title : str, default="Analysis report"
        The page's heading.
    viewer : bool, default=True
        For brain volumes, also write ``viewer.html`` beside it, to click through the slices. For a
        report with another name than ``report.html``, it is ``<name>_viewer.html``.
    overwrite : bool, default=False
        Replace the file if it exists. Its viewer goes with it.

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
    test, fine = _test_and_fine_map(result, thresholder)
    if test is None and comparison is not None:
        raise ValueError("A comparison is of thresholders. Pass the fitted one as thresholder.")
    if not (excluded is None or isinstance(excluded, pd.DataFrame)):
        raise TypeError("excluded must be a DataFrame, such as a study's `excluded`.")
    if atlas is not None:
        check_atlas(result, atlas)
    file = Path(path).expanduser()
    recover(file.parent)
    check_new_file(file, overwrite)
    to_view = test is not None or (fine is not None and len(fine.foci) > 0)
    name = _viewer_name(file, overwrite) if viewer and to_view and has_slices(result) else None
    given = [warnings] if isinstance(warnings, str) else warnings
    notes = [str(getattr(warning, "message", warning)) for warning in given]
    if fine and atlas is not None and fine.region_map is None:
        fine = name_regions(fine, atlas)
    if test is not None:
        analysis = Analysis(
            test,
            title,
            thresholder,
            background,
            atlas,
            excluded,
            comparison,
            notes,
            fine=fine,
            cuts=cuts,
        )
        page = render_page(analysis, name)
        pages = {name: render_viewer(test, title, background)} if name else {}
    else:
        assert fine is not None
        page = render_fine_page(fine, title, background, cuts, excluded, notes, name)
        pages = {name: render_fine_viewer(fine, title, background)} if name else {}
    pages[file.name] = page
    about = fingerprint(result)
    _write_pages({name: stamped(text, about) for name, text in pages.items()}, file, overwrite)


def analysis_contents(analysis: Analysis) -> Contents:
    """Return a result together with its report, its figures and its further tables."""
    release_memory()  # or the figures would come on top of all that the fit took
    result = analysis.result
    summary = analysis.summary
    viewer = VIEWER if has_slices(result) else None
    files = {name: picture.png for name, picture in zip(FIGURES, analysis.findings, strict=False)}
    files[REPORT] = render_page(analysis, viewer)
    if viewer:
        release_memory(recent=True)
        files[viewer] = render_viewer(result, analysis.title, analysis.background)
    tables = {PEAKS: summary.all_peaks, REGIONS: summary.all_regions, EXCLUDED: analysis.excluded}
    tables[EFFECTS] = analysis.effects
    if analysis.validation is not None:
        tables[PREDICTIONS] = analysis.validation.predictions
    if analysis.bundles is not None:
        tables[BUNDLES] = analysis.bundles.table
        tables[SHARES] = analysis.bundles.by_patient
    for name, table in tables.items():
        if table is not None:
            files[name] = to_tsv(table).encode(errors="backslashreplace")
    folders = {}
    if analysis.fine:
        figures = {FIGURES[0]: analysis.foci[0].png} if analysis.foci else {}
        folders[FINE_FOLDER] = Contents(analysis.fine, figures)
    return Contents(result, files, folders)


def _write_pages(pages: dict[str, bytes], report: Path, overwrite: bool) -> None:
    """Write a report and its viewer, if it has one: both or neither."""
    with staging(report.parent) as stage, explaining_failure(report):
        (stage / NEW).mkdir()
        for name, page in pages.items():
            write_file(stage / NEW / name, page)
        list_old = partial(_pages_to_replace, report, overwrite)
        swap(stage, report.parent, list_old, keys=[report.name])


def _pages_to_replace(report: Path, overwrite: bool, names: Collection[str]) -> list[str]:
    """Name the earlier report, and the viewer that would otherwise outlive it."""
    check_new_file(report, overwrite)
    viewer = _viewer_file(report)
    if overwrite and is_ours(viewer) and (viewer.name in names or is_ours(report)):
        return [report.name, viewer.name]
    return [report.name]


def _viewer_file(report: Path) -> Path:
    return report.with_name(VIEWER if report.stem == "report" else f"{report.stem}_{VIEWER}")


def _viewer_name(report: Path, overwrite: bool) -> str | None:
    """Name the viewer, unless a file of that name must be kept."""
    file = _viewer_file(report)
    if not os.path.lexists(file) or (overwrite and is_ours(file)):
        return file.name
    warn(f"{file} exists and was kept, so this report has no viewer. Move it to get one.")
    return None


def _test_and_fine_map(
    result: Any, thresholder: Any
) -> tuple[ThresholdResult | None, FineMap | None]:
    """Return what a report shows. An estimator must have been fitted to the same study."""
    if not isinstance(result, FineMap):
        check_result(result)
        _check_source(result, thresholder)
        return result, None
    if not isinstance(thresholder, Thresholder):
        return None, result
    test = thresholder.transform()
    grid = grids(test.mask).get(())
    same_grid = grids(result.mask)[()].same_as
    same_study = all(
        test.settings.get(key) == result.settings[key] for key in ("outcome", "n_images")
    )
    if not (same_study and grid and same_grid(grid)):
        raise ValueError(
            "thresholder was not fitted to the images and the outcome of this fine map, at one "
            "width. Pass one that was, or none."
        )
    return test, result


def _check_source(result: ThresholdResult, thresholder: Any) -> None:
    if thresholder is not None and not (
        getattr(thresholder, "threshold_", None) == result.threshold
        and np.array_equal(flat(thresholder.mask_), flat(result.mask))
    ):
        raise ValueError(
            "thresholder is not the fitted estimator that gave this result, so its diagnostics "
            "would describe another analysis. Pass that one, or none."
        )
