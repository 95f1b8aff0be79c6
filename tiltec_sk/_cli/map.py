"""``tiltec map``."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from tiltec_sk import io
from tiltec_sk._cli.messages import show
from tiltec_sk._cli.options import checked_background, given, make_thresholder, search_region
from tiltec_sk._cli.output import Analysis, check_output, publish
from tiltec_sk._estimators.finished import threshold_map
from tiltec_sk._formats.images import read_map
from tiltec_sk._formats.matlab import read_matrix
from tiltec_sk._formats.paths import find_files
from tiltec_sk._formats.volumes import VOLUME_SUFFIXES, is_volume, load_image
from tiltec_sk._input.region import mask_on_grid, read_mask
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.wording import SIGNS
from tiltec_sk.io._identifiers import PICTURE_SUFFIXES
from tiltec_sk.io._masks import SurfaceFiles, read_surface_map

_FINISHED = ("fwhm", "p", "alternative", "bubbles_per_resel", "p_correct")
_SUFFIXES = (*VOLUME_SUFFIXES, *PICTURE_SUFFIXES, ".npy", ".mat")


def run(args: Namespace, notes: list[str]) -> None:
    """Threshold one Z map by theory, or test the mean of several maps."""
    surfaces = args.mesh and SurfaceFiles.find(args.files, args.mesh)
    files = list(surfaces.people) if surfaces else find_files(args.files, _SUFFIXES)
    check_output(args, "nifti" if is_volume(files[0]) and not surfaces else "numpy")
    atlas = args.atlas and io.load_atlas(*args.atlas)
    mask = search_region(args, atlas, surfaces and surfaces.surface)
    if len(files) > 1 and not args.one_sample:
        raise ValueError(f"That is {len(files):,} maps. Give one Z map, or add --one-sample.")
    maps = [_read(file, args, surfaces) for file in files]
    background = checked_background(
        args.background, load_image(maps[0]) if is_volume(maps[0]) else maps[0]
    )
    if args.one_sample:
        options = given(args, ("alternative", "smoothing_fwhm"))
        thresholder = make_thresholder(args, one_sample=True, mask=mask, **options)
        stack = maps if len(maps) > 1 else maps[0]  # one file may hold everyone
        result, title = thresholder.fit_transform(stack), "A test of the mean map"
    else:
        thresholder = None
        result = _threshold(args, maps[0], mask)
        title = f"Analysis of {files[0].name}"
    publish(args, Analysis(result, thresholder, title, background, atlas=atlas), notes)


def _read(path: Path, args: Namespace, surfaces: SurfaceFiles | None) -> Any:
    """Return a map, or the path of a volume, which is read when it is needed."""
    if surfaces:
        return read_surface_map(surfaces.people[path].values(), surfaces.surface)
    if is_volume(path):
        return path
    return read_map(read_matrix(path, args.variable) if path.suffix.lower() == ".mat" else path)[0]


def _threshold(args: Namespace, image: Any, mask: Any) -> ThresholdResult:
    forming = args.cluster_forming_p
    if args.cluster_forming_z:
        forming = float(ndtr(-args.cluster_forming_z)) * len(SIGNS[args.alternative])
    image = _standardize(image, mask) if args.standardize else image
    result = threshold_map(image, mask=mask, cluster_forming_p=forming, **given(args, _FINISHED))
    bounds = " or ".join(f"Z {'<>'[z > 0]}= {z:.2f}" for z in result.settings["critical_z"] if z)
    show(f"A peak is significant where {bounds}." if bounds else "No peak could be significant.")
    return replace(result, settings=result.settings | {"standardized": args.standardize})


def _standardize(image: Any, mask: Any) -> Any:
    """Take the pixels outside the mask as noise, as Stat4Ci does."""
    data, grid = read_map(image)
    noise = data[~mask_on_grid(read_mask(mask), grid)[0] & np.isfinite(data)]
    if noise.size < 2 or not np.ptp(noise) or np.mean(noise == 0) > 1 / 2:
        raise ValueError(
            "The map is blank outside the mask, or the mask covers all of it, so there is no noise "
            "to standardise it by. Give the map before it was masked, or make it a Z map yourself."
        )
    return grid.wrap((data - noise.mean()) / noise.std(ddof=1))
