"""``tiltec lesions``."""

from argparse import Namespace
from collections.abc import Callable

from tiltec_sk import io
from tiltec_sk._cli.messages import show, wording
from tiltec_sk._cli.options import (
    TABLE,
    blank_map,
    check_fine_map,
    checked_background,
    given,
    make_mapper,
    make_thresholder,
    outcome_name,
    read_atlas,
    search_region,
    with_fine_map,
)
from tiltec_sk._cli.output import check_output, publish, run_outcomes
from tiltec_sk._cli.tracts import can_weigh_bundles, read_tracts, with_bundle_tests
from tiltec_sk._estimators.finemapper import FOLDS
from tiltec_sk._estimators.studies import fit_patients, orient_all
from tiltec_sk._results.absence import suggest_calibration
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk.report._page import Analysis

_MASKS = (
    "threshold",
    "lesion_labels",
    "graded",
    "session",
    "resample",
    "match_by_order",
    "mesh",
    "variable",
)


def run(args: Namespace, notes: list[str]) -> None:
    """Map where damage goes with a worse outcome."""
    run_outcomes(args, notes, _prepare)


def _prepare(args: Namespace) -> Callable[[list[str]], ThresholdResult]:
    check_output(args, "nifti")
    atlas = read_atlas(args)
    study = io.load_lesion_study(args.files, args.table, **given(args, TABLE + _MASKS))
    orient_all(study, args.worse)  # so that a wrong end is refused before any outcome's fit
    background = checked_background(args.background, blank_map(study.images.grid))
    mask = search_region(args, atlas, study.images.grid)
    tracts = read_tracts(args, study)
    is_fine_mapped = args.fine_map or (tracts is not None and can_weigh_bundles(args, study))
    if is_fine_mapped:
        check_fine_map(args, study)

    def finish(notes: list[str]) -> ThresholdResult:
        thresholder = make_thresholder(args, mask=mask)
        result = fit_patients(thresholder, study, args.worse, args.damage).transform()
        title = f"Lesion mapping of {outcome_name(study.labels)}"
        analysis = Analysis(result, title, thresholder, background, atlas, study.excluded)
        if tracts is not None:
            analysis = with_bundle_tests(analysis, args, study, tracts)
        if is_fine_mapped:
            mapper = make_mapper(thresholder, tracts)
            fit_patients(mapper, study, args.worse, args.damage, args.folds or FOLDS)
            analysis = with_fine_map(analysis, mapper, study)
        result = publish(args, analysis, notes)
        if advice := suggest_calibration(result):
            show(wording(advice))
        return result

    return finish
