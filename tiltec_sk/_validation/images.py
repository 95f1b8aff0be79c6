"""Checks on any images: their shape, their gaps, their signs and their space."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import iqr

from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.volume import GRID_TOLERANCE, directions
from tiltec_sk._stacks.survey import Survey
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message, advise, quote, warn

_CHANNELS = (3, 4)
_NARROWEST_PICTURE = 5
_TURNED = np.cos(np.radians(0.5))  # rounding in a header turns its axes by far less
_ASYMMETRY = 1e-4  # of the largest value: what rounding leaves in a sum of symmetric matrices
_FEWEST_SHIFTS = 5  # different ones; fewer may be the habits of a few programs
_NATIVE = re.compile(
    r"space-(t[12]w|flair|dwi|orig|native|fsnative|individual|scanner|acpc)(?![a-z])"
)
# Both are more than strong effects do to a Z map.
_FARTHEST_CENTRE = 4.0
_SPREAD_FACTOR = 3.0
_USE_AVAILABLE = advise(
    'To test each location on the images that have it, set {missing_locations:"available"}.'
)
_FEWEST_RESELS = 10  # a smaller map can be flat, or of one sign, by chance


def warn_unless_z(data: Array, resels_each: float) -> None:
    """Point out a map whose values are plainly not standard normal. Zeros may be background."""
    values = data[np.isfinite(data) & (data != 0)]
    if not values.size:
        return
    centre = np.median(values)
    spread = iqr(values, scale="normal")
    odd = abs(centre) > _FARTHEST_CENTRE or spread > _SPREAD_FACTOR
    if values.size * resels_each >= _FEWEST_RESELS:
        odd |= spread < 1 / _SPREAD_FACTOR or not values.min() < 0 < values.max()
    if odd:
        warn(
            f"This does not look like a Z map: its values run from {values.min():.3g} to "
            f"{values.max():.3g}, about {centre:.3g} with a spread of {spread:.3g}, where Z has 0 "
            "and 1. The p-values are then wrong. Standardise it "
            + Message(
                "first, as by the mean and standard deviation of the pixels outside the mask.",
                "on the pixels outside the mask, with --standardize.",
            )
        )


def check_not_colour(shape: tuple[int, ...]) -> None:
    """Refuse plain arrays whose first or last axis looks like colour channels."""
    if len(shape) != 3:
        return
    last = shape[2] in _CHANNELS and min(shape[:2]) >= _NARROWEST_PICTURE
    if last or (shape[0] == _CHANNELS[0] and min(shape[1:]) >= _NARROWEST_PICTURE):
        raise ValueError(
            f"Images of shape {shape} seem to have a colour axis. Convert them to grey (with "
            "skimage.color.rgb2gray) or choose one channel. If that axis really is spatial, "
            f"confirm it with mask=numpy.ones({shape}, dtype=bool)."
        )


def warn_if_matrices(surveyed: Survey) -> None:
    """Point out square arrays that are taken as pictures, but have the form of connectivity."""
    shape = surveyed.low.shape
    if len(shape) != 2 or not _NARROWEST_PICTURE <= shape[0] == shape[1]:
        return
    varies = surveyed.high > surveyed.low
    n_pairs = shape[0] * (shape[0] - 1) / 2
    above = np.count_nonzero(np.triu(varies, 1)) / n_pairs
    below = np.count_nonzero(np.tril(varies, -1)) / n_pairs
    mixture = np.nan_to_num(surveyed.signature)
    if above and np.abs(mixture - mixture.T).max() <= _ASYMMETRY * np.abs(mixture).max():
        sign = "are all symmetric"
    elif max(above, below) > 1 / 2 and not min(above, below):
        sign = "fill one triangle only"
    elif min(above, below) > 1 / 2 and not varies.diagonal().any():
        sign = "all have the same diagonal"
    else:
        return
    warn(
        f"These square arrays {sign}, as connectivity matrices do, but were taken as pictures, in "
        "which cells are neighbours. To test each connection, "
        + Message("pass tiltec_sk.io.load_connections(X). ", "add --matrices. ")
        + advise("If they are pictures, confirm it with a {mask} of their shape.")
    )


def check_measured(n_missing: Array, n_images: int, names: Sequence[str] = ()) -> None:
    """Point out the locations that lack a value in some images, and refuse if all do."""
    if n_missing.all():
        raise ValueError(
            "Every location is NaN or infinite in at least one image, which leaves an empty mask. "
            "Remove images that are wholly missing, or fill in their values. " + _USE_AVAILABLE
        )
    if len(patchy := np.flatnonzero((n_missing > 0) & (n_missing < n_images))):
        which = f": {quote(names[place] for place in patchy.tolist())}" if len(names) else ""
        warn(
            f"{len(patchy):,} locations are NaN or infinite in some images but not all, and are "
            f"left out of the mask{which}. If NaN stands for zero there, replace it"
            + Message(" with numpy.nan_to_num.", " in the files.")
            + " "
            + _USE_AVAILABLE
        )


def warn_of_one_sign(surveyed: Survey) -> None:
    """Point out images whose mean cannot be zero, since all their values have one sign."""
    if np.nanmin(surveyed.low) >= 0 or np.nanmax(surveyed.high) <= 0:
        warn(
            "No two values in the images differ in sign, so their mean is not zero whatever the "
            "effect. A one-sample test needs contrasts: subtract the baseline or the chance level."
        )


def warn_if_unregistered(
    files: Sequence[str], affines: Sequence[Array] = (), usual: Any = None
) -> None:
    """Warn where names, or affines unlike the `usual` one, show images in people's own spaces."""
    turned = []
    shifts = set()
    for file, affine in zip(files, affines, strict=False):
        if np.abs(directions(usual).T @ directions(affine)).max(axis=0).min() < _TURNED:
            turned.append(file)
        origin = np.linalg.solve(usual, affine[:, 3])[:3]
        shifts.add(tuple(np.rint(origin / GRID_TOLERANCE) % (1 / GRID_TOLERANCE)))
    if named := [file for file in files if _NATIVE.search(file.casefold())]:
        sign = f"the name {named[0]} says so"
    elif turned:
        sign = f"{len(turned):,} of them, such as {turned[0]}, are rotated against the others"
    elif len(shifts) >= max(_FEWEST_SHIFTS, len(files) / 2):
        sign = "nearly every one has a grid of its own, shifted by fractions of a voxel"
    else:
        return
    warn(
        f"The images seem not to be registered to one template: {sign}. Resampling does not "
        "register them, and a map of unregistered images means nothing. Register them first."
    )


def warn_unless_anatomical(grid: Grid) -> None:
    """Point out a mesh whose coordinates are no places in the brain."""
    if not grid.is_anatomical:
        warn(
            "The mesh is not anatomical: it is inflated, spherical or flat, or a hemisphere lies "
            "across the midline or on the wrong side. The test holds, but its coordinates, areas "
            "and smoothing widths are not the brain's. Give the pial, white or midthickness mesh."
        )
