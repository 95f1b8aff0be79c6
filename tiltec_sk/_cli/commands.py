"""What each command does. `notes` collects the warnings as they come."""

import math
import sys
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import PermutationThresholder, ThresholdResult, TiltedECThresholder, datasets, io, theory
from .._results.wording import describe
from .._spaces import map_data
from ..report import name_regions
from .direction import orient, warn_if_reversed
from .messages import show
from .output import check_output, publish
from .parser import POSITIONS

_TABLE = ("outcome", "confounds", "groups", "id_column", "missing", "decimal", "encoding", "sheet")
_MASKS = ("threshold", "lesion_labels", "graded", "session", "resample", "match_by_order")
_TEST = ("p", "mask", "adjust_total", "cluster_forming_p", "null", "random_state", "n_jobs")
_NEAR = 5  # times p; calibration lowers the corrected p-values of lesions up to about so far


def demo(args: Namespace, notes: list[str]) -> None:
    """Analyse a simulated observer who uses the eyes and the mouth."""
    check_output(args, "numpy")
    experiment = datasets.make_bubbles_experiment(random_state=0)
    show(f"Simulated {len(experiment.trials):,} trials of an observer who uses eyes and mouth.")
    response = pd.Series(np.where(experiment.correct, "correct", "incorrect"), name="the response")
    thresholder = TiltedECThresholder(
        smoothing_fwhm=experiment.fwhm, adjust_total=True, n_jobs=args.n_jobs, verbose=_verbose()
    )
    publish(
        args,
        thresholder.fit_transform(experiment.trials, response),
        thresholder,
        title="A simulated Bubbles experiment",
        background=experiment.stimulus,
        excluded=None,
        notes=notes,
    )


def bubbles(args: Namespace, notes: list[str]) -> None:
    """Analyse bubble centres, or masks that are already drawn."""
    check_output(args, "numpy")
    if args.table is None:
        study = io.load_bubbles_study(
            args.files, shape=args.shape, **_given(args, _TABLE + POSITIONS)
        )
        shape = tuple(args.shape)
    else:
        study = io.load_picture_study(args.files, args.table, **_given(args, _TABLE))
        shape = study.images.shape[1:]
    background = _background(args.background, np.broadcast_to(False, shape))
    thresholder = _thresholder(args, alternative=args.alternative, smoothing_fwhm=args.fwhm)
    thresholder.fit(study.images, study.labels, confounds=study.confounds, groups=study.groups)
    publish(
        args,
        thresholder.transform(),
        thresholder,
        title=f"Bubbles analysis of {study.labels.name}",
        background=background,
        excluded=study.excluded,
        notes=notes,
    )


def lesions(args: Namespace, notes: list[str]) -> None:
    """Map where damage goes with a worse outcome."""
    check_output(args, "nifti")
    atlas = args.atlas and io.load_atlas(*args.atlas)
    reading = _given(args, _TABLE + _MASKS)
    study = io.load_lesion_study(args.files, args.table, **reading)
    labels, alternative = orient(study.labels, args.worse)
    background = None if args.background == "none" else args.background
    if background not in (None, "auto", "mni152"):
        background = _background(background, study.images[0])
    thresholder = _thresholder(
        args, alternative=alternative, **_given(args, ("smoothing_fwhm", "min_overlap"))
    )
    thresholder.fit(study.images, labels, confounds=study.confounds, groups=study.groups)
    result = thresholder.transform()
    description = describe(result.settings, from_below=alternative == "less")
    result = replace(result, description=description)
    warn_if_reversed(result)
    publish(
        args,
        name_regions(result, atlas) if atlas else result,
        thresholder,
        title=f"Lesion mapping of {labels.name}",
        background=background,
        excluded=study.excluded,
        notes=notes,
    )
    _suggest_calibration(result)


def _suggest_calibration(result: ThresholdResult) -> None:
    settings, p = result.settings, map_data(result.p_map)
    if "n_relabellings" in settings or settings["null"] == "gaussian":
        return
    if settings["cluster_forming_p"]:
        show("On lesions this cluster test is very strict. Add --calibrate for its full power.")
    elif near := int(np.sum((p > settings["p"]) & (p < min(_NEAR * settings["p"], 1)))):
        show(
            f"On lesions this test is strict, and {near:,} voxel{'s' * (near > 1)} came near its "
            "threshold. Add --calibrate for its full power."
        )


def threshold(args: Namespace, notes: list[str]) -> None:
    """Print the critical values of Z for bubbles that fall uniformly."""
    per_resel = args.trials * args.bubbles * args.fwhm**2 / math.prod(args.shape)
    design: dict[str, Any] = {
        "volumes": theory.box_volumes(args.shape),
        "fwhm": args.fwhm,
        "p_correct": args.accuracy,
    }
    tails: list[Any] = [("upper", "More", ">="), ("lower", "Fewer", "<=")]
    tails = {"greater": tails[:1], "less": tails[1:], "two-sided": tails}[args.alternative]
    lines = [f"Family-wise p = {args.p:g}, with {per_resel:.4g} uniform bubbles per resel."]
    for tail, word, relation in tails:
        tilted, gaussian = (
            theory.bubbles_threshold(args.p / len(tails), bubbles_per_resel=b, tail=tail, **design)
            for b in (per_resel, math.inf)
        )
        lines.append(
            f"{word} bubbles on correct trials: significant where Z {relation} {tilted:.3f} "
            f"(Gaussian theory: {gaussian:.3f})."
        )
    show("\n".join(lines))


def _given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def _verbose() -> int:
    return int(sys.stderr.isatty())


def _thresholder(args: Namespace, **options: Any) -> Any:
    options |= _given(args, _TEST) | {"verbose": _verbose()}
    if args.n_permutations is None:
        return TiltedECThresholder(**options, calibrate=args.calibrate)
    return PermutationThresholder(**options, n_permutations=args.n_permutations)


def _background(path: str | None, like: Any) -> Any:
    """Read the background before the fit, so that a wrong one costs nothing."""
    from ..plotting._background import read_background

    return read_background(path, like)
