"""``tiltec map``."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from ... import ThresholdResult, io, threshold_map
from ..._input.files import VOLUME_SUFFIXES, check_exists, is_volume
from ..._input.finished import read_map
from ..._input.masks import mask_on_grid, read_mask
from ..._results.wording import SIGNS
from ...io._identifiers import PICTURE_SUFFIXES
from ...io._matlab import read_matrix
from ...io._paths import find_files
from ...report import name_regions
from ..messages import show
from ..options import checked_background, given, make_thresholder
from ..output import check_output, publish

_FINISHED = ("fwhm", "p", "mask", "alternative", "bubbles_per_resel", "p_correct")
_SUFFIXES = (*VOLUME_SUFFIXES, *PICTURE_SUFFIXES, ".npy", ".mat")


def run(args: Namespace, notes: list[str]) -> None:
    """Threshold one Z map by theory, or test the mean of several maps."""
    files = find_files(args.files, _SUFFIXES)
    check_output(args, "nifti" if is_volume(files[0]) else "numpy")
    atlas = args.atlas and io.load_atlas(*args.atlas)
    first = _read(files[0], args.variable)
    background = checked_background(args.background, first)
    if args.one_sample:
        thresholder = make_thresholder(
            args, one_sample=True, **given(args, ("alternative", "smoothing_fwhm"))
        )
        maps = [file if is_volume(file) else _read(file, args.variable) for file in files]
        result, title = thresholder.fit_transform(maps), f"The mean of {len(files):,} maps"
    elif len(files) > 1:
        raise ValueError(f"That is {len(files):,} files. Give one Z map, or add --one-sample.")
    else:
        thresholder, result, title = None, _threshold(args, first), f"Analysis of {files[0].name}"
    publish(
        args,
        name_regions(result, atlas) if atlas else result,
        thresholder,
        title=title,
        background=background,
        excluded=None,
        notes=notes,
    )


def _read(path: Path, variable: str | None) -> Any:
    check_exists(path)
    data, grid = read_map(read_matrix(path, variable) if path.suffix.lower() == ".mat" else path)
    return grid.wrap(data)


def _threshold(args: Namespace, image: Any) -> ThresholdResult:
    forming = args.cluster_forming_p
    if args.cluster_forming_z:
        forming = float(ndtr(-args.cluster_forming_z)) * len(SIGNS[args.alternative])
    image = _standardize(image, args.mask) if args.standardize else image
    result = threshold_map(image, cluster_forming_p=forming, **given(args, _FINISHED))
    bounds = " or ".join(f"Z {'<>'[z > 0]}= {z:.2f}" for z in result.settings["critical_z"] if z)
    show(f"A peak is significant where {bounds}." if bounds else "No peak could be significant.")
    return replace(result, settings=result.settings | {"standardized": args.standardize})


def _standardize(image: Any, mask: str) -> Any:
    """Take the pixels outside the mask as noise, as Stat4Ci does."""
    data, grid = read_map(image)
    noise = data[~mask_on_grid(read_mask(mask), grid)[0] & np.isfinite(data)]
    if noise.size < 2 or not np.ptp(noise) or np.mean(noise == 0) > 1 / 2:
        raise ValueError(
            "The map is blank outside the mask, or the mask covers all of it, so there is no noise "
            "to standardise it by. Give the map before it was masked, or make it a Z map yourself."
        )
    return grid.wrap((data - noise.mean()) / noise.std(ddof=1))
