"""Threshold a Z map that was made elsewhere, by theory alone."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_fill_holes
from scipy.special import ndtr, ndtri

from tiltec_sk import __version__
from tiltec_sk._estimators.facts import NO_OUTCOME
from tiltec_sk._estimators.options import check_forming_p, check_probability
from tiltec_sk._euler.closed_form import KnownField
from tiltec_sk._euler.extent import ExtentTest
from tiltec_sk._euler.familywise import EulerCorrection
from tiltec_sk._formats.images import files_of, read_image
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._input.region import mask_on_grid, read_mask
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.poisson import tabulate_cgf
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import SIGNS, Settings
from tiltec_sk._results.wording import describe
from tiltec_sk._spaces.base import Complex
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.parts import ByPart, Parts
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, check_choice, option, recording, warn
from tiltec_sk._validation.images import (
    check_not_colour,
    warn_if_unregistered,
    warn_unless_anatomical,
    warn_unless_z,
)
from tiltec_sk.theory._extent import warn_if_lax
from tiltec_sk.theory._laws import BubblesCGF, GaussianCGF


class _Part(NamedTuple):
    values: Array
    space: Complex
    field: KnownField


def threshold_map(
    stat_map: Any,
    *,
    fwhm: Any,
    p: float = 0.05,
    mask: Any = None,
    alternative: str = "greater",
    cluster_forming_p: float | None = None,
    bubbles_per_resel: Any = None,
    p_correct: float | None = None,
) -> ThresholdResult:
    """Threshold a finished Z map without its trials, as Stat4Ci does.

    It takes on trust that the map is stationary, has variance one and is as smooth as `fwhm`
    says. If you have the trials, `TiltedECThresholder` assumes none of that.

    Parameters
    ----------
    stat_map : array, Niimg, SurfaceImage, path or dict
        One map with 1, 2 or 3 axes; a picture, ``.npy`` or brain image file; or a dict of such
        maps, as for spatial-frequency bands, under one error rate.
    fwhm : float or sequence of float
        The full width at half maximum of the kernel that smoothed it, 2.355 standard deviations:
        pixels for arrays, mm for brain images. A sequence has one width an axis.
    p : float, default=0.05
        The family-wise error rate.
    mask : array, path or Niimg, optional
        The search region. By default the whole map, less a brain image's background of zeros.
    alternative : {"greater", "less", "two-sided"}, default="greater"
        The tail that is tested.
    cluster_forming_p : float, optional
        Form clusters at this uncorrected p-value, and test them by their extent. For Stat4Ci's
        level ``tC``, it is ``scipy.stats.norm.sf(tC)``.
    bubbles_per_resel, p_correct : float, optional
        With both, the paper's tilted densities take the place of Gaussian theory. The first is
        trials times bubbles a trial times ``fwhm**2``, over the area in which they fell; the
        second is the share of correct trials.

    Returns
    -------
    ThresholdResult
        Its ``threshold`` is on the score, which under Gaussian theory is Z itself.
        ``settings["critical_z"]`` has it in units of Z, for each tail.

    Notes
    -----
    With a dict of maps, `fwhm`, `mask` and `bubbles_per_resel` may be dicts with the same keys.

    Examples
    --------
    >>> from scipy.ndimage import gaussian_filter
    >>> z = gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 4)
    >>> print(f"{threshold_map(z / z.std(), fwhm=2.355 * 4).threshold:.2f}")
    3.98
    """
    options = Settings(
        p=p,
        alternative=alternative,
        cluster_forming_p=cluster_forming_p,
        fwhm=fwhm,
        bubbles_per_resel=bubbles_per_resel,
        p_correct=p_correct,
    )
    return threshold_finished(stat_map, mask, options)


def threshold_finished(stat_map: Any, mask: Any, options: Settings) -> ThresholdResult:
    """Do the work of `threshold_map`; first standardise the map, if the options say so."""
    check_probability(options.p, "p")
    check_choice(options.alternative, "alternative", SIGNS)
    check_forming_p(options.cluster_forming_p)
    if (options.bubbles_per_resel is None) != (options.p_correct is None):
        raise ValueError(advise("Give both {bubbles_per_resel} and {p_correct}, or neither."))
    parts = ByPart.of(stat_map, "stat_map")
    with recording() as notes:
        known = parts.apply(
            partial(_read_part, options=options),
            parts.share(mask, "mask"),
            parts.share(options.fwhm, "fwhm"),
            parts.share(options.bubbles_per_resel, "bubbles_per_resel"),
        )
        inference = _infer(known, options)
    statistic = np.concatenate([part.values for part in known.values()])
    level = inference.threshold
    signs = options.signs
    settings = options | NO_OUTCOME | inference.facts()
    settings |= Settings(
        estimator=threshold_map.__name__,
        version=__version__,
        mask=mask is not None,
        null="gaussian" if options.p_correct is None else "poisson",
        n_images=None,
        n_informative=None,
        each_image=None,
        design=None,
        quantity="Z",
        critical_z=known.apply(lambda k: [s * k.field.statistic(s, level) for s in signs]).plain,
    )
    return inference.result(statistic, describe(settings), settings, tuple(notes))


def _read_part(source: Any, mask: Any, fwhm: Any, density: Any, options: Settings) -> _Part:
    image = read_image(source, "stat_map")
    data = image.data.astype(float)
    grid = image.grid
    if image.data.dtype == np.uint8 and mask is None and not grid.is_brain:
        check_not_colour(grid.shape)
    warn_if_unregistered(files_of(source))
    warn_unless_anatomical(grid)
    finite = np.isfinite(data)
    if mask is not None:
        region, grid = mask_on_grid(read_mask(mask, like=grid), grid)
    elif grid.is_brain and (filled := finite & (data != 0)).any():
        region = binary_fill_holes(filled) if grid.has_axes else filled
    else:
        region = ~np.isnan(data)
    if not (region & finite).any():
        raise ValueError("The map is NaN or infinite all over the search region. Check both.")
    if lost := np.count_nonzero(region & ~finite):
        warn(f"{lost:,} locations of the search region are NaN or infinite, and are left out.")
    if options.standardized:
        data = _standardize(data, data[finite & ~region])
    space = grid.space(region & finite)
    field = _known_field(space, grid, fwhm, density, options.p_correct)
    warn_unless_z(data, field.resels.mean())
    return _Part(data.ravel()[space.inside], space, field)


def _standardize(data: Array, noise: Array) -> Array:
    """Take the pixels outside the mask as noise, as Stat4Ci does."""
    if noise.size < 2 or not np.ptp(noise) or np.mean(noise == 0) > 1 / 2:
        raise ValueError(
            "The map is blank outside the mask, or the mask covers all of it, so there is no noise "
            "to standardise it by. Give the map before it was masked, or make it a Z map yourself."
        )
    return (data - noise.mean()) / noise.std(ddof=1)


def _known_field(space: Complex, grid: Grid, fwhm: Any, density: Any, p_correct: Any) -> KnownField:
    widths = np.asarray(fwhm)
    ndim = len(space.spacing[space.layers()[1]])
    fits = widths.ndim == 0 or (grid.has_axes and widths.shape == (ndim,))
    if not (
        fits and widths.dtype.kind in "iuf" and np.isfinite(widths).all() and (widths > 0).all()
    ):
        raise ValueError(
            option("fwhm") + f" must be a positive width, or one for each of the map's {ndim} "
            f"axes; got {fwhm!r}."
        )
    if density is None or np.array_equal(density, math.inf):
        return KnownField.on(space, GaussianCGF(), Pointwise.normal(1).table, widths.astype(float))
    cgf = BubblesCGF(density, p_correct, ndim)
    return KnownField.on(space, cgf, tabulate_cgf(cgf), widths.astype(float))


def _infer(parts: ByPart[_Part], options: Settings) -> Inference:
    space = Parts.of(parts.apply(lambda part: part.space))
    signs = options.signs
    fields = [part.field for part in parts.values()]
    sizes = [len(part.space) for part in parts.values()]
    tests = [np.clip(f.tests(s), 0, n) for f, n in zip(fields, sizes, strict=True) for s in signs]
    peaks = EulerCorrection.from_tests(np.sum(tests, axis=0), len(signs), len(space), clumped=False)
    scores = Pointwise.concatenate(list(map(Pointwise.shared, (f.table for f in fields), sizes)))
    clusters = None
    if options.cluster_forming_p is not None:
        level = -ndtri(options.cluster_forming_p / len(signs))
        warn_if_lax(ndtr(-level), "Use a stricter level for a p-value that you will publish.")
        resels = np.concatenate([field.resels for field in fields])
        laws = [field.cluster_sizes(sign, level) for field in fields for sign in signs]
        clusters = ExtentTest(level, dict.fromkeys(signs, resels), (laws,))
    return Inference(space, signs, options.p, scores, scores, peaks, clusters)
