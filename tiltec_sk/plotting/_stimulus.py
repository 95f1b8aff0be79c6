"""The stimulus, rebuilt from what is significant in each spatial-frequency band."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter
from skimage.transform import resize
from skimage.util import img_as_float

from tiltec_sk._results.result import ThresholdResult, check_result
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import criterion
from tiltec_sk._spaces.maps import grids
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._utils.arrays import FWHM_PER_SIGMA, Array
from tiltec_sk.datasets._bands import split_bands
from tiltec_sk.plotting._background import is_picture, read_stimulus
from tiltec_sk.plotting._canvas import PLANE_SIZE, axes_or_new, set_title

HEADING = "The stimulus, where significant"
_SOFT_EDGE = 1 / 3  # of a bubble's sigma; a hard edge would add frequencies that no band holds


def plot_stimulus(result: ThresholdResult, stimulus: Any, *, ax: Axes | None = None) -> Axes:
    """Show each band of the stimulus only where that band is significant.

    Parameters
    ----------
    result : ThresholdResult
        With one 2-D part a spatial-frequency band.
    stimulus : array, path or dict
        A grey or RGB picture. It is split as in the paper: a band is the difference between the
        picture smoothed by half the sigma of the next finer bubbles and by half of its own, and
        what is coarser than all bands is shown everywhere. If your experiment split it otherwise,
        give a dict with each band's picture, about zero.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from tiltec_sk import TiltedECThresholder, datasets
    >>> study = datasets.make_multiscale_experiment(300, size=32, random_state=0)
    >>> thresholder = TiltedECThresholder(smoothing_fwhm=study.fwhm)
    >>> result = thresholder.fit_transform(study.trials, study.correct)
    >>> ax = plot_stimulus(result, study.stimulus, ax=Figure().subplots())
    """
    check_result(result)
    if not can_rebuild(result, stimulus):
        raise ValueError(
            "Rebuilding the stimulus needs a picture, and a result with one 2-D part a band. "
            "Unless each band had bubbles of its own width, give a dict with each one's picture."
        )
    picture = rebuild(result, stimulus)
    ax = axes_or_new(ax, PLANE_SIZE)
    draw_rebuilt(ax, picture)
    set_title(ax, f"{HEADING} {criterion(Settings.of(result)).replace('<=', '≤')}")
    return ax


def can_rebuild(result: ThresholdResult, stimulus: Any) -> bool:
    """Tell whether the parts are bands of this stimulus."""
    if not Settings.of(result).parts or not is_picture(stimulus):
        return False
    if not all(grid.view == "plane" and len(key) == 1 for key, grid in grids(result.mask).items()):
        return False
    return isinstance(stimulus, dict) or len(set(_sigmas(result).values())) == len(result.mask) > 1


def rebuild(result: ThresholdResult, stimulus: Any) -> Array:
    """Return the picture, on the stimulus' own scale from zero to one."""
    sigmas = _sigmas(result)
    masks = result.mask
    shape = max((mask.shape for mask in masks.values()), key=np.prod)
    if isinstance(stimulus, dict):
        given = ByPart(masks).share(stimulus, "stimulus").items()
        bands = {name: _colours(read_stimulus(picture, shape)) for name, picture in given}
        bands = {name: band - band.mean() for name, band in bands.items()}
        whole = np.sum(list(bands.values()), axis=0)
    else:
        whole = _colours(read_stimulus(stimulus, shape))
        names = sorted(masks, key=sigmas.__getitem__)
        each = split_bands(whole, np.array([sigmas[name] * shape[1] for name in names]))
        bands = dict(zip(names, each, strict=True))
    picture = whole.copy()
    for name, band in bands.items():
        shown = resize(
            (result.label_map[name] > 0).astype(float), shape, order=0, anti_aliasing=False
        )
        shown = gaussian_filter(shown, _SOFT_EDGE * sigmas.get(name, 0) * shape[1])
        picture -= band * (1 - shown[..., None])
    return np.clip((picture - whole.min()) / (np.ptp(whole) or 1), 0, 1)


def draw_rebuilt(ax: Axes, picture: Array) -> None:
    """Draw what `rebuild` returns."""
    grey = picture.shape[2] == 1
    ax.imshow(picture[..., 0] if grey else picture, cmap="gray", vmin=0, vmax=1, origin="upper")
    ax.set(xticks=[], yticks=[])


def _colours(picture: Array) -> Array:
    return np.atleast_3d(img_as_float(picture))[..., :3].astype(float)


def _sigmas(result: ThresholdResult) -> dict[Any, float]:
    """Return each band's sigma in widths of the picture, so that their grids may differ."""
    settings = Settings.of(result)
    if settings.is_finished_map:
        fwhm = settings.fwhm
    else:
        fwhm = settings.of_trials.smoothing_fwhm if settings.is_bubbles else None
    by_part = {n: fwhm.get(str(n)) if isinstance(fwhm, dict) else fwhm for n in result.mask}
    return {
        name: float(np.mean(width)) / FWHM_PER_SIGMA / result.mask[name].shape[1]
        for name, width in by_part.items()
        if width
    }
