"""From flags to the library's arguments."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from tiltec_sk import io
from tiltec_sk._cli.usage import OF_PERMUTATION
from tiltec_sk._estimators.fine_study import check_can_be_fine_mapped
from tiltec_sk._estimators.finemapper import FineMapper
from tiltec_sk._estimators.permutation import PermutationThresholder
from tiltec_sk._estimators.studies import columns_of
from tiltec_sk._estimators.tilted import TiltedECThresholder
from tiltec_sk._finemap.cross_validation import assign_folds
from tiltec_sk._results.wording import listed
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.regions import Atlas, check_atlas_fits
from tiltec_sk.io._images import read_mask_files
from tiltec_sk.report._page import Analysis

TABLE = (
    *("outcome", "event", "confounds", "groups", "moderator", "subjects", "keep", "id_column"),
    *("categorical", "missing", "decimal", "encoding", "sheet"),
)
_TEST = (
    *("p", "mask", "family", "adjust_total", "search_fwhm", "cluster_forming_p", "null", "control"),
    *("alternative", "pairwise", "smoothing_fwhm", "min_overlap", "random_state", "n_jobs"),
    *("equal_var", "missing_locations"),
)


def given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Return the flags of these names that have a value."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def outcome_name(labels: Any) -> str:
    """Name a study's outcome, or its outcomes, for a title."""
    return listed(list(labels), "and") if labels.ndim > 1 else str(labels.name)


def make_thresholder(args: Namespace, **options: Any) -> Any:
    """Return the thresholder that the flags ask for. `options` take precedence."""
    options = given(args, _TEST) | options
    if permuting := given(args, OF_PERMUTATION):
        return PermutationThresholder(**options, **permuting)
    return TiltedECThresholder(**options, calibrate=args.calibrate)


def make_mapper(thresholder: Any, tracts: Any = None) -> FineMapper:
    """Return a fine-mapper with the options that it shares with a thresholder."""
    options = thresholder.get_params(deep=False) | {"tracts": tracts}
    return FineMapper(**{name: options[name] for name in FineMapper().get_params()})


def check_fine_map(args: Namespace, study: io.Study) -> None:
    """Refuse a fine map of this study now, rather than after the test."""
    columns = columns_of(study)
    (outcome,) = columns.outcomes.values()
    check_can_be_fine_mapped(study.images, outcome)
    if args.folds is not None:
        assign_folds(args.folds, np.zeros(len(outcome)), columns.groups, seed=0)


def with_fine_map(analysis: Analysis, mapper: FineMapper, study: io.Study) -> Analysis:
    """Add a fitted mapper's result, and each image's prediction under its identifier."""
    validation = mapper._fitted.validation
    if validation is not None:
        validation.predictions.insert(0, "id", study.ids)
    return replace(analysis, fine=mapper.transform(), validation=validation)


def read_atlas(args: Namespace) -> Atlas | None:
    """Read the atlas: an image and its names, or the files of a surface."""
    if not args.atlas:
        return None
    image, labels = args.atlas
    return io.load_atlas(image, labels or None, regions=args.atlas_regions)


def search_region(args: Namespace, atlas: Any, grid: Grid) -> Any:
    """Return the mask of brain images: the atlas, or else what the flag names."""
    if atlas is not None:
        check_atlas_fits(atlas, grid)  # now, rather than after the fit
    if args.regions:
        return atlas
    return args.mask and read_mask_files(args.mask, grid)


def checked_background(name: str | None, like: Any) -> Any:
    """Read the background before the fit, so that a wrong one costs nothing."""
    from tiltec_sk.plotting._background import read_backgrounds

    background = None if name == "none" else name
    read_backgrounds(background, like)
    return background


def blank_map(grid: Grid) -> Any:
    """Return a map on a grid, to check a background against."""
    return grid.wrap(np.zeros(grid.shape, np.uint8))
