"""``tiltec lesions``."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tiltec_sk import io
from tiltec_sk._cli.messages import show
from tiltec_sk._cli.options import TABLE, checked_background, given, make_thresholder, search_region
from tiltec_sk._cli.output import Analysis, check_output, publish, run_outcomes
from tiltec_sk._estimators.studies import orient, warn_if_reversed
from tiltec_sk._results.layout import space_of
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.wording import describe, is_fdr, location_name, plural

_MASKS = ("threshold", "lesion_labels", "graded", "session", "resample", "match_by_order", "mesh")
_NEAR = 5  # times p; calibration lowers the corrected p-values of lesions up to about so far


def run(args: Namespace, notes: list[str]) -> None:
    """Map where damage goes with a worse outcome."""
    run_outcomes(args, notes, _prepare)


def _prepare(args: Namespace) -> Callable[[list[str]], ThresholdResult]:
    check_output(args, "nifti")
    atlas = args.atlas and io.load_atlas(*args.atlas)
    study = io.load_lesion_study(args.files, args.table, **given(args, TABLE + _MASKS))
    labels, alternative = orient(study.labels, args.worse)
    background = None if args.background == "none" else args.background
    if background not in (None, "auto", "mni152"):
        checked_background(background, study.images[0])
    mask = search_region(args, atlas, getattr(study.images, "surface", None))
    options = given(args, ("smoothing_fwhm", "min_overlap"))

    def finish(notes: list[str]) -> ThresholdResult:
        thresholder = make_thresholder(args, alternative=alternative, mask=mask, **options)
        thresholder.fit(study.images, labels, confounds=study.confounds, groups=study.groups)
        result, title = thresholder.transform(), f"Lesion mapping of {labels.name}"
        result = replace(
            result, description=describe(result.settings, from_below=alternative == "less")
        )
        warn_if_reversed(result)
        analysis = Analysis(
            result, thresholder, title, background, study.excluded, atlas, "patient"
        )
        result = publish(args, analysis, notes)
        _suggest_calibration(result)
        return result

    return finish


def _suggest_calibration(result: ThresholdResult) -> None:
    settings = result.settings
    if "n_relabellings" in settings or settings["null"] == "gaussian" or is_fdr(settings):
        return
    if settings["cluster_forming_p"]:
        show("On lesions this cluster test is very strict. Add --calibrate for its full power.")
        return
    space = space_of(result)
    p, unit = space.gather(result.p_map), location_name(result)
    if near := int(np.sum((p > settings["p"]) & (p < min(_NEAR * settings["p"], 1)))):
        show(
            f"On lesions this test is strict, and {near:,} {plural(unit) if near > 1 else unit} "
            "came near its threshold. Add --calibrate for its full power."
        )
