"""A page to click through a brain result's slices, by nilearn's viewer."""

import re
import warnings
from html import escape
from typing import Any

import nibabel as nib
import numpy as np

from tiltec_sk._results.finemap import FineMap, count_foci
from tiltec_sk._results.layout import decisive
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import headline, sample
from tiltec_sk._spaces.maps import arrays, grid_of, leaves, map_data
from tiltec_sk._utils.arrays import box_corners
from tiltec_sk._utils.values import as_binary
from tiltec_sk.report._html import document, paragraphs, tag

_WIDTH = 900  # pixels
_CONTROLS = 70  # pixels, below the slices
_FINE_VOXEL = 2  # mm; smaller voxels get the template at 1 mm
_MARGIN = 3  # voxels left around the brain, so that the labels do not touch it
_ZERO = 1e-6  # nilearn leaves out smaller values
_DIM = 5  # puts black so far below the lower of two values that it is a light grey
_HOW = "Click or drag in a slice to move through the others."
_ELSEWHERE = re.compile(r"""<link\b[^>]*href=["']https?:[^>]*>""")


def render_viewer(result: ThresholdResult, title: str, background: Any) -> bytes:
    """Return the page. It shows the significant scores or, if there are none, all of them."""
    from tiltec_sk.plotting._background import read_backgrounds
    from tiltec_sk.plotting._canvas import heading

    has_findings = len(result.clusters) > 0
    values, _, name = decisive(result)
    shown = f"Colours are the {name} where it is significant."
    if not has_findings:
        shown = f"Colours are the {name} everywhere, and none is significant."
    lines = [sample(Settings.of(result)), f"Tested: {result.description}.", headline(result)]
    body = [paragraphs([*lines, f"{shown} {_HOW}"])]
    scores = arrays(values)
    where = arrays(result.label_map if has_findings else result.mask)
    behind = read_backgrounds(background, result.mask)
    start = result.strongest[["x", "y", "z"]].tolist()
    for key, mask in leaves(result.mask).items():
        if key:
            body.append(tag("h2", heading(key, Settings.of(result))))
        body.append(_frame(np.where(where[key] > 0, scores[key], 0), mask, behind[key], start))
    return document(title, body, scripts=True)


def render_fine_viewer(fine_map: FineMap, title: str, background: Any) -> bytes:
    """Return the page of a fine map that has a focus."""
    from tiltec_sk.plotting._background import read_background
    from tiltec_sk.plotting._foci import LEAST_SHOWN

    shown = f"Colours are the probability of being critical, from {LEAST_SHOWN:g} on."
    lines = [f"Tested: {fine_map.description}.", count_foci(fine_map), f"{shown} {_HOW}"]
    probability = map_data(fine_map.probability_map)
    start = fine_map.foci.loc[0, ["x", "y", "z"]]
    values = np.where(probability >= min(LEAST_SHOWN, probability.max()), probability, 0)
    behind = read_background(background, fine_map.mask)
    colours = {"cmap": "YlOrRd", "vmax": 1}
    frame = _frame(values, fine_map.mask, behind, start.tolist(), symmetric_cmap=False, **colours)
    return document(title, [paragraphs(lines), frame], scripts=True)


def _frame(
    scores: np.ndarray, mask: Any, background: Any, start: list[float], **colours: Any
) -> str:
    """Return one viewer. None of the user's text goes into it, since it would land in a script."""
    from nilearn.datasets import load_mni152_template
    from nilearn.plotting import view_img

    if not scores.any():
        return tag("p", "Nothing is significant here.")
    grid = grid_of(mask)
    if isinstance(background, str):
        fine = grid.spacing.min() < _FINE_VOXEL
        background = load_mni152_template(1 if fine else _FINE_VOXEL)
    elif background is None:
        background = grid.wrap(np.asarray(mask.dataobj, np.float32))
    background = _crop(background, mask)
    dim: str | float = "auto"
    if as_binary(map_data(background)) is not None:
        background = _in_grey(background)
        dim = _DIM
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about the conversions that nilearn makes
        view = view_img(
            _around(box_corners(scores), scores, mask.affine),
            background,
            cut_coords=start,
            threshold=_ZERO,
            dim=dim,
            black_bg=False,
            resampling_interpolation="nearest",
            width_view=_WIDTH,
            **colours,
        )
    page = escape(_ELSEWHERE.sub("", view.get_standalone()))
    return f'<iframe title="Slices" height="{view.height + _CONTROLS}" srcdoc="{page}"></iframe>'


def _crop(background: Any, mask: Any) -> Any:
    """Cut off the margins without anatomy or tests. They would double the viewer's memory."""
    anatomy = map_data(background)
    to_background = np.linalg.solve(background.affine, mask.affine)
    tested = nib.affines.apply_affine(to_background, box_corners(map_data(mask)))
    used = np.vstack([box_corners(anatomy), np.rint(tested).astype(int)])
    return _around(used, anatomy, background.affine)


def _around(voxels: np.ndarray, values: np.ndarray, affine: np.ndarray) -> Any:
    """Return a volume's box around some voxels, in C order, which nilearn slices quickest."""
    starts = np.maximum(voxels.min(axis=0) - _MARGIN, 0)
    stops = voxels.max(axis=0) + 1 + _MARGIN
    inside = np.ascontiguousarray(values[tuple(map(slice, starts, stops))], np.float32)
    return nib.Nifti1Image(inside, affine @ nib.affines.from_matvec(np.eye(3), starts))


def _in_grey(region: Any) -> Any:
    """Give a region a lower value than its margin, since nilearn draws the highest one white."""
    padded = np.pad(map_data(region) != 0, 1)
    affine = region.affine @ nib.affines.from_matvec(np.eye(3), -np.ones(3))
    return nib.Nifti1Image(np.where(padded, 1, 2).astype(np.float32), affine)
