"""Threshold a Z map that was made elsewhere, by theory alone."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from tiltec_sk import __version__
from tiltec_sk._estimators.base import as_plain
from tiltec_sk._estimators.options import check_choice, check_forming_p, check_probability
from tiltec_sk._euler.closed_form import KnownField
from tiltec_sk._euler.extent import ExtentTest
from tiltec_sk._euler.familywise import EulerCorrection
from tiltec_sk._formats.images import read_finished_map, warn_unless_z
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._input.prepare import for_each_part, name_parts
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.poisson import tabulate_cgf
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.wording import SIGNS, describe
from tiltec_sk._spaces.base import Complex
from tiltec_sk._spaces.parts import Parts
from tiltec_sk._spaces.surface import Mesh
from tiltec_sk._utils.messages import advise, concerning, option, recording
from tiltec_sk.theory._extent import warn_if_lax
from tiltec_sk.theory._laws import BubblesCGF, GaussianCGF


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
    check_probability(p, "p")
    check_choice(alternative, "alternative", SIGNS)
    check_forming_p(cluster_forming_p)
    if (bubbles_per_resel is None) != (p_correct is None):
        raise ValueError(advise("Give both {bubbles_per_resel} and {p_correct}, or neither."))
    parts, signs = name_parts(stat_map, "stat_map"), SIGNS[alternative]
    given = {"mask": mask, "fwhm": fwhm, "bubbles_per_resel": bubbles_per_resel}
    options = zip(*(for_each_part(v, list(parts), name) for name, v in given.items()), strict=True)
    values, spaces, fields = [], {}, {}
    with recording() as notes:
        for (name, image), (region, width, density) in zip(parts.items(), options, strict=True):
            with concerning("part", name):
                data, spaces[name] = read_finished_map(image, region)
                fields[name] = _known_field(spaces[name], width, density, p_correct)
                warn_unless_z(data, fields[name].resels.mean())
                values.append(data.ravel()[spaces[name].inside])
        inference = _infer(spaces, list(fields.values()), signs, p, cluster_forming_p)
    critical = {
        n: [s * f.statistic(s, inference.threshold) for s in signs] for n, f in fields.items()
    }
    settings = _blank_settings(inference) | as_plain(given | {"mask": mask is not None})
    settings |= as_plain(
        {
            "p": p,
            "alternative": alternative,
            "cluster_forming_p": cluster_forming_p,
            "null": "gaussian" if p_correct is None else "poisson",
            "p_correct": p_correct,
            "parts": None if None in parts else list(parts),
            "critical_z": critical.get(None, critical),
        }
    )
    return inference.result(np.concatenate(values), describe(settings), settings, (*notes,))


def _known_field(space: Complex, fwhm: Any, density: Any, p_correct: Any) -> KnownField:
    widths, ndim = np.asarray(fwhm), len(space.spacing[space.layers()[1]])
    numbers = widths.dtype.kind in "iuf" and widths.shape in (
        (),
        (ndim,) * (not isinstance(space, Mesh)),
    )
    if not (numbers and np.isfinite(widths).all() and (widths > 0).all()):
        raise ValueError(
            option("fwhm") + f" must be a positive width, or one for each of the map's {ndim} "
            f"axes; got {fwhm!r}."
        )
    if density is None or np.array_equal(density, math.inf):
        return KnownField.on(space, GaussianCGF(), Pointwise.normal(1).table, widths * 1.0)
    cgf = BubblesCGF(density, p_correct, ndim)
    return KnownField.on(space, cgf, tabulate_cgf(cgf), widths * 1.0)


def _infer(
    spaces: dict[Any, Complex],
    fields: list[KnownField],
    signs: tuple[int, ...],
    p: float,
    forming_p: float | None,
) -> Inference:
    space, sizes = Parts.of(spaces), [len(part) for part in spaces.values()]
    tests = [np.clip(f.tests(s), 0, n) for f, n in zip(fields, sizes, strict=True) for s in signs]
    peaks = EulerCorrection.from_tests(np.sum(tests, axis=0), len(signs), len(space), clumped=False)
    scores = Pointwise.concatenate(list(map(Pointwise.shared, (f.table for f in fields), sizes)))
    clusters = None
    if forming_p is not None:
        level = -ndtri(forming_p / len(signs))
        warn_if_lax(ndtr(-level), "Use a stricter level for a p-value that you will publish.")
        resels = np.concatenate([field.resels for field in fields])
        laws = [field.cluster_sizes(sign, level) for field in fields for sign in signs]
        clusters = ExtentTest(level, dict.fromkeys(signs, resels), (laws,))
    return Inference(space, signs, p, scores, scores, peaks, clusters)


def _blank_settings(inference: Inference) -> dict[str, Any]:
    """Return the facts that every result has; a finished map leaves most of them unknown."""
    unknown = ("outcome", "classes", "n_positive", "n_images", "n_informative", "design")
    return {
        "estimator": threshold_map.__name__,
        "version": __version__,
        **dict.fromkeys(unknown),
        "quantity": "Z",
        "confounds": [],
        "total_adjusted": False,
        "n_groups": 1,
        "units": inference.space.units,
    } | inference.facts()
