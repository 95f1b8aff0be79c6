"""``tiltec bubbles``, and ``tiltec demo``, which simulates such an experiment."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk import datasets, io
from tiltec_sk._cli.messages import show
from tiltec_sk._cli.options import (
    TABLE,
    check_fine_map,
    checked_background,
    given,
    make_mapper,
    make_thresholder,
    outcome_name,
    with_fine_map,
)
from tiltec_sk._cli.output import check_output, publish, run_outcomes
from tiltec_sk._cli.usage import POSITIONS
from tiltec_sk._estimators.finemapper import FOLDS
from tiltec_sk._estimators.studies import FILES, fit_population, fit_trials
from tiltec_sk._estimators.tilted import TiltedECThresholder
from tiltec_sk._formats.table import fold
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._spaces.maps import each_leaf
from tiltec_sk.report._page import Analysis


def run(args: Namespace, notes: list[str]) -> None:
    """Analyse bubble centres, or masks that are already drawn."""
    run_outcomes(args, notes, _prepare)


def _prepare(args: Namespace) -> Callable[[list[str]], ThresholdResult]:
    check_output(args, "numpy")
    study = _read(args)
    fwhm = _by_band(args, study.images, "fwhm")
    mask = _by_band(args, study.images, "mask")
    if isinstance(fwhm, dict):
        show("Bubble widths (FWHM): " + ", ".join(f"{w:.4g} in band {b}" for b, w in fwhm.items()))
    blanks = each_leaf(lambda images: np.zeros(images.shape[-2:], bool), study.images)
    background = checked_background(args.background, blanks)
    if args.fine_map:
        check_fine_map(args, study)

    def finish(notes: list[str]) -> ThresholdResult:
        thresholder = make_thresholder(args, smoothing_fwhm=fwhm, mask=mask)
        compares = args.between or args.within or args.pairwise
        if compares and not hasattr(args, "alternative_stated"):
            thresholder.set_params(alternative="two-sided")
        if args.population or args.between or args.within:
            fit_population(thresholder, study, _observer(args), args.between, args.within)
        else:
            fit_trials(thresholder, study)
        title = f"Bubbles analysis of {outcome_name(study.labels)}"
        result = thresholder.transform()
        analysis = Analysis(result, title, thresholder, background, excluded=study.excluded)
        if args.fine_map:
            mapper = fit_trials(make_mapper(thresholder), study, args.folds or FOLDS)
            analysis = with_fine_map(analysis, mapper, study)
        return publish(args, analysis, notes)

    return finish


def _observer(args: Namespace) -> str | None:
    return args.population if isinstance(args.population, str) else None


def _group_columns(args: Namespace) -> list[str]:
    """Return the columns to read as groups: those of --groups, and those of a population."""
    columns: dict[str, str] = {}
    observer = None if args.population == FILES else _observer(args)
    for column in filter(None, [*(args.groups or ()), observer, args.between, args.within]):
        columns.setdefault(fold(column), column)
    return list(columns.values())


def _read(args: Namespace) -> io.Study:
    table: dict[str, Any] = given(args, TABLE) | {"groups": _group_columns(args)}
    if args.table is not None:
        return io.load_picture_study(args.files, args.table, **table)
    shape = args.shape
    bands = args.bands
    if bands and all(name.isdecimal() for name in bands):
        numbers = [int(name) for name in bands]
        is_count = len(numbers) == 1
        bands = range(1, numbers[0] + 1) if is_count else numbers
    if args.band_shape:
        shape = _one_each(np.reshape(args.band_shape, (-1, 2)).tolist(), bands, "--band-shape")
    reading = table | given(args, (*POSITIONS, "band_column"))
    return io.load_bubbles_study(args.files, shape=shape, bands=bands, **reading)


def _by_band(args: Namespace, images: Any, name: str) -> Any:
    """Return the value of a flag, or a dict with those of its flag for each band."""
    if not (listed := getattr(args, f"band_{name}")):
        return getattr(args, name)
    flag = "--band-fwhm or --band-sigma" if name == "fwhm" else f"--band-{name}"
    if not args.bands and any(isinstance(band, str) for band in images):
        raise ValueError(
            f"The bands {list(images)} have no evident order. List them after --bands, in the "
            f"order of {flag}."
        )
    return _one_each(listed, images, flag)


def _one_each(listed: list[Any], bands: Any, flag: str) -> dict[Any, Any]:
    if len(listed) != len(bands):
        raise ValueError(
            f"{flag} is for {len(listed)} bands, but there are {len(bands):,}. Give one for each."
        )
    return dict(zip(bands, listed, strict=True))


def run_demo(args: Namespace, notes: list[str]) -> None:
    """Analyse a simulated observer who uses the eyes and the mouth."""
    check_output(args, "numpy")
    experiment = datasets.make_bubbles_experiment(random_state=0)
    show(f"Simulated {len(experiment.trials):,} trials of an observer who uses eyes and mouth.")
    response = pd.Series(np.where(experiment.correct, "correct", "incorrect"), name="the response")
    thresholder = TiltedECThresholder(
        smoothing_fwhm=experiment.fwhm, adjust_total=True, n_jobs=args.n_jobs
    )
    result = thresholder.fit_transform(experiment.trials, response)
    title = "A simulated Bubbles experiment"
    publish(args, Analysis(result, title, thresholder, experiment.stimulus), notes)
