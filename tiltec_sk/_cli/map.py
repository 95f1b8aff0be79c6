"""``tiltec map``."""

from argparse import Namespace
from typing import Any

from scipy.special import ndtr

from tiltec_sk._cli.features import open_features, table_of
from tiltec_sk._cli.messages import show
from tiltec_sk._cli.options import (
    TABLE,
    blank_map,
    checked_background,
    given,
    make_thresholder,
    read_atlas,
    search_region,
)
from tiltec_sk._cli.output import check_output, publish
from tiltec_sk._estimators.finished import threshold_finished
from tiltec_sk._estimators.studies import fit_maps
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import Settings
from tiltec_sk.io._images import StudyImages, open_maps, read_whole
from tiltec_sk.io._maps import maps_of_session, match_maps
from tiltec_sk.io._study import Study
from tiltec_sk.report._page import Analysis

_FINISHED = ("fwhm", "p", "alternative", "bubbles_per_resel", "p_correct", "cluster_forming_p")


def run(args: Namespace, notes: list[str]) -> None:
    """Threshold one Z map by theory, or test several maps."""
    maps = open_features(args) or open_maps(args.files, args.mesh, args.variable)
    check_output(args, "nifti" if maps.grid.format == "nifti" else "numpy", maps.paths)
    atlas = read_atlas(args)
    mask = search_region(args, atlas, maps.grid)
    if len(maps) > 1 and not (args.one_sample or args.outcome):
        raise ValueError(f"That is {len(maps):,} maps. Give one Z map, or add --one-sample.")
    background = checked_background(args.background, blank_map(maps.grid))
    excluded = None
    if table_of(args, maps):
        study = _read_table(args, maps)
        thresholder = make_thresholder(args, one_sample=args.one_sample, mask=mask)
        if args.pairwise and not hasattr(args, "alternative_stated"):
            thresholder.set_params(alternative="two-sided")
        result = fit_maps(thresholder, study).transform()
        title = "A test of maps"
        excluded = study.excluded
    elif args.one_sample:
        if args.session is not None:
            maps, excluded = maps_of_session(maps, args.session)
        thresholder = make_thresholder(args, one_sample=True, mask=mask)
        result = thresholder.fit_transform(maps if len(maps) > 1 else read_whole(maps))
        title = "A test of the mean map"
    else:
        thresholder = None
        result = _threshold(args, read_whole(maps), mask)
        title = f"Analysis of {maps.paths[0].name}"
    publish(args, Analysis(result, title, thresholder, background, atlas, excluded), notes)


def _read_table(args: Namespace, maps: StudyImages) -> Study:
    options = given(args, (*TABLE, "session")) | table_of(args, maps)
    if args.more_outcome:
        options["outcome"] = [args.outcome, *args.more_outcome]
    return match_maps(maps, **options)


def _threshold(args: Namespace, image: Any, mask: Any) -> ThresholdResult:
    options = Settings(standardized=args.standardize, **{n: getattr(args, n) for n in _FINISHED})
    if args.cluster_forming_z:
        options.cluster_forming_p = float(ndtr(-args.cluster_forming_z)) * len(options.signs)
    result = threshold_finished(image, mask, options)
    levels = filter(None, Settings.of(result).critical_z)
    bounds = " or ".join(f"Z >= {z:.2f}" if z > 0 else f"Z <= {z:.2f}" for z in levels)
    show(f"A peak is significant where {bounds}." if bounds else "No peak could be significant.")
    return result
