"""The main estimator."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from tiltec_sk._estimators.base import Thresholder
from tiltec_sk._estimators.options import DECISIVE, MOST_RELABELLINGS, relabellings_asked
from tiltec_sk._estimators.relabelled import relabelling_facts, relabelling_targets
from tiltec_sk._estimators.small_studies import is_small, score_ceiling, z_of_tail
from tiltec_sk._euler.extent import ExtentTest
from tiltec_sk._euler.familywise import EulerCorrection
from tiltec_sk._euler.joint import JointExpectation
from tiltec_sk._inference.corrections import (
    FEWEST_COUNTED,
    CalibratedCorrection,
    ClusterTest,
    Correction,
)
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._relabelling.counted import count_relabellings
from tiltec_sk._relabelling.screening import SCREENED_P, Screen
from tiltec_sk._results.settings import CALIBRATED, MAX_Z, TILTED, Settings
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, warn
from tiltec_sk.theory._extent import warn_if_lax

_MOST_UNASKED = 200_000  # relabellings that a small study may be given; they count a p of 0.0001


class TiltedECThresholder(Thresholder):
    """Find where in an image an outcome is decided, holding the family-wise error rate.

    The statistic Z at each location becomes a standard normal score through the saddlepoint
    approximation to its permutation distribution. The expected Euler characteristic of the score's
    excursion sets, with tilted spectral moments, then gives the family-wise p-value.

    In a small study the score cannot rise far enough above that threshold. The maximum of Z is then
    counted over relabellings, and ``result.settings["route"]`` is "max-z". The images and the
    design decide this, never the observed map.

    Parameters
    ----------
    p : float, default=0.05
        The error rate.
    alternative : {"greater", "less", "two-sided"} or dict, default="greater"
        "greater" asks where larger image values go with larger outcomes. A dict has one value for
        each of several outcomes.
    damage : {None, "higher", "lower"}, default=None
        Which image values are the damage in patients' graded images: "lower" for thickness. With
        it, "greater" asks where more damage goes with larger outcomes.
    null : {"empirical", "stationary", "poisson", "gaussian"}, default="empirical"
        The null distribution: each location's own; one pooled over the mask; the closed form for
        uniform `BubbleTrials`; or classical random field theory, as a baseline.
    mask : array, path, Niimg, SurfaceImage, nilearn masker or Atlas, optional
        The search region. By default, every location that varies. After a ``NiftiMasker`` or a
        ``SurfaceMasker``, pass that masker. With an atlas from `tiltec_sk.io.load_atlas`, on any
        grid, each image's mean over each region is one test.
    smoothing_fwhm : float or sequence of float, optional
        Gaussian smoothing of each image: pixels for arrays, mm for brain images. For
        `BubbleTrials` it is the width of a bubble. A sequence has one width an axis.
    search_fwhm : sequence of float, optional
        Several such widths, in place of `smoothing_fwhm`, searched under one error rate. Maps are
        then dicts by width.
    min_overlap : int or float, optional
        Keep the locations that are non-zero, before smoothing, in at least this many images (an
        int) or this share of them (a float).
    family : {None, "ordinal"}, default=None
        The model of the outcome. None is linear for numbers, and logistic for two classes.
        "ordinal" uses only their order, which suits scales and floors. Effects are then odds
        ratios.
    equal_var : bool, default=True
        False lets the classes' images scatter differently, as in Welch's test. Use it for measured
        images in classes of unequal size.
    missing_locations : {"drop", "available"}, default="drop"
        What becomes of a location that is NaN in some images: it is left out, or tested on the
        images that have it. ``result.n_map`` then counts those.
    adjust_total : bool, default=False
        Adjust for a smooth function of each image's total: its bubble count or lesion volume.
    one_sample : bool, default=False
        Test whether the mean of the images, one a person, is zero; `fit` then takes no labels.
        It assumes that each image is symmetric about zero where there is no effect.
    pairwise : bool, default=False
        Of several outcomes or classes, test the difference within each pair in place of each alone.
        Outcomes are compared in units of their own standard deviations, and the maps' keys read
        ``"a - b"``. One value of `alternative` applies to that difference. A dict by outcome says
        which way each one points, and the differences are then tested in both directions.
    control : {"familywise", "fdr"}, default="familywise"
        The rate that `p` is: the chance of any false location, or the expected share of false ones
        among those found, by Benjamini and Hochberg. ``p_map`` is family-wise in either case.
    cluster_forming_p : float, optional
        Form clusters at this uncorrected p-value, and test them by their extent.
    calibrate : bool or int, default=False
        Count the corrected p-values from this many relabellings (True is 10,000). Those too small
        to count follow the expected Euler characteristic. On lesions, where that is conservative,
        this gives the full error rate and more power. Clusters are then tested by their number of
        locations, as in a permutation test. Of smooth images, a relabelling is computed only
        where it is high.
    random_state : int, RandomState, Generator or None, default=0
        Seeds `calibrate`, and the relabellings of a small study.
    n_jobs : int, optional
        Workers for blocks of locations, through joblib; threads by default. -1 uses all cores.
    verbose : int, default=0
        Show progress bars.

    Attributes
    ----------
    statistic_ : map
        The signed statistic Z: without confounds, ``sqrt(n - 1)`` times the correlation.
    cumulants_ : dict
        Z's null cumulants of orders 2, 3 and 4: maps for the empirical null, else numbers.
    spectral_moments_ : ndarray of shape (N, N)
        The mean covariance of Z's differences along the array axes, per pixel or mm squared.
    fwhm_ : ndarray of shape (N,)
        The smoothness that they imply, in pixels or mm.
    curvatures_ : ndarray of shape (N + 1,)
        The untilted curvatures L_0 ... L_N of the mask.
    threshold_ : float
        The threshold on the score that holds the rate, positive for either tail. On the route
        "max-z", it is on Z.
    critical_maps_ : (map, map)
        A location is significant where Z is at most the first or at least the second. They are
        infinite where it cannot be.
    mask_ : map
        The locations tested.
    overlap_ : map
        The number of images that are non-zero at each location, before smoothing.
    n_excluded_ : dict
        How many locations were left out as "non_finite", for "low_overlap" and as "constant"; with
        a moderator, also for "few_on_a_side".
    n_features_in_ : int
        The number of values in one image.

    Notes
    -----
    If ``X`` is a dict of parts, `mask`, `smoothing_fwhm`, `search_fwhm` and `min_overlap` take one
    value or a dict with the same keys. Maps, `spectral_moments_`, `fwhm_` and `curvatures_` are
    then dicts too. With several outcomes or classes, those are dicts by outcome.

    See Also
    --------
    PermutationThresholder : The same test by brute force.

    References
    ----------
    Chamandy, Worsley, Taylor and Gosselin (2008). Tilted Euler characteristic densities for
    Central Limit random fields, with application to "bubbles". Annals of Statistics 36, 2471-2507.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> images = rng.random((200, 24, 24)) < 0.1
    >>> labels = images[:, 5, 7] | (rng.random(200) < 0.2)
    >>> result = TiltedECThresholder(p=0.05).fit(images, labels).transform()
    >>> np.argwhere(result.p_map <= 0.05).tolist()
    [[5, 7]]
    """

    calibrate: bool | int
    random_state: Any

    def __init__(
        self,
        p: float = 0.05,
        *,
        alternative: Any = "greater",
        damage: str | None = None,
        null: str = "empirical",
        mask: Any = None,
        smoothing_fwhm: Any = None,
        search_fwhm: Any = None,
        min_overlap: Any = None,
        family: str | None = None,
        equal_var: bool = True,
        missing_locations: str = "drop",
        adjust_total: bool = False,
        one_sample: bool = False,
        pairwise: bool = False,
        control: str = "familywise",
        cluster_forming_p: float | None = None,
        calibrate: bool | int = False,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self._keep_parameters(locals())

    def _infer(
        self, eulers: list[JointExpectation], groups: Array, measured: bool
    ) -> tuple[list[Inference], Settings]:
        nulls = [euler.null for euler in eulers]
        tests, expected = zip(*(euler.tests() for euler in eulers), strict=True)
        curve = EulerCorrection.from_tests(
            np.sum([part for own in tests for part in own], axis=0),
            max(len(null.signs) for null in nulls),
            sum(len(null.statistic) for null in nulls),
            clumped=eulers[0].clumped,
        )
        route = self._route(eulers, curve, measured)
        maximised = [null.pointwise for null in nulls]
        correction: Correction = curve
        facts = Settings()
        if route == MAX_Z:
            maximised = [Pointwise.normal(len(null.statistic)) for null in nulls]
            correction, clusters, facts = self._count_z(eulers, groups)
        elif route == CALIBRATED:
            correction, clusters, facts = self._count(eulers, groups, curve)
        else:
            clusters = self._extent_tests(eulers, tests)

        inferences = []
        for k, null in enumerate(nulls):
            own = {"maximised": maximised[k], "expected_tests": expected[k]}
            inferences.append(
                Inference.under(null, self.p, correction, cluster_test=clusters[k], **own)
            )
        return inferences, facts | Settings(route=route)

    def _route(self, eulers: list[JointExpectation], curve: EulerCorrection, measured: bool) -> str:
        """Choose how the family-wise p-values are found."""
        asked = relabellings_asked(self.calibrate)
        if self._n_needed > max(asked, _MOST_UNASKED):
            return CALIBRATED if asked else TILTED
        level = curve.threshold(self.p)
        if self.cluster_forming_p is not None:
            level = -ndtri(self.cluster_forming_p / curve.n_tails)
        may_count_z = measured and self.null == "empirical"
        if asked and not may_count_z:
            return CALIBRATED
        ceiling = score_ceiling(eulers)
        if may_count_z and is_small(eulers, ceiling, level):
            return MAX_Z
        # Z of masks has the score's own ceiling. Counting helps, where the curve is too strict.
        if asked or ceiling <= level:
            return CALIBRATED
        return TILTED

    @property
    def _n_needed(self) -> int:
        """The relabellings that it takes to count `p`."""
        return math.ceil(FEWEST_COUNTED / self.p)

    @property
    def _n_counted(self) -> int:
        """The relabellings that were asked for, or else the usual number and enough for `p`."""
        return relabellings_asked(self.calibrate) or max(relabellings_asked(True), self._n_needed)

    def _count_z(
        self, eulers: list[JointExpectation], groups: Array
    ) -> tuple[Correction, Sequence[ClusterTest | None], Settings]:
        count = max(self._n_counted, self._n_needed)
        targets = []
        for target in relabelling_targets(
            eulers, groups, count, self.random_state, self.cluster_forming_p
        ):
            if self.cluster_forming_p is not None:
                each_tail = self.cluster_forming_p / len(target.signs)
                target = replace(target, forming=z_of_tail(each_tail, target.field.design))
            targets.append(target.unscored())
        peak, clusters = count_relabellings(targets, DECISIVE["extent"])
        return peak, clusters, relabelling_facts(targets[0].plan) | Settings(statistic="z")

    def _extent_tests(
        self, eulers: list[JointExpectation], tests: Sequence[list[Array]]
    ) -> Sequence[ClusterTest | None]:
        if self.cluster_forming_p is None:
            return [None] * len(eulers)
        each_tail = [self.cluster_forming_p / len(euler.null.signs) for euler in eulers]
        fix = advise(
            "Use a stricter level, or {calibrate:True}, which assumes nothing about sizes."
        )
        warn_if_lax(max(each_tail), fix)
        alone = list(map(ExtentTest.fit, eulers, -ndtri(each_tail), tests))
        return [test.among(alone) for test in alone]

    def _count(
        self, eulers: list[JointExpectation], groups: Array, curve: EulerCorrection
    ) -> tuple[Correction, Sequence[ClusterTest | None], Settings]:
        count = self._n_counted
        targets = relabelling_targets(
            eulers, groups, count, self.random_state, self.cluster_forming_p
        )
        screen = Screen(curve.threshold(SCREENED_P), self.p)
        peak, clusters = count_relabellings(targets, DECISIVE["extent"], screen=screen)
        plan = targets[0].plan
        if plan.listed is not None:  # the counts are exact, and there is nothing beyond them
            return peak, clusters, relabelling_facts(plan)
        if (needed := self._n_needed) > count:
            instead = (
                "clusters are tested roughly" if clusters[0] else "the threshold is not calibrated"
            )
            text = f"{count:,} relabellings are too few to count p = {self.p:g}, so {instead}."
            fix = advise(" Set {calibrate}.", calibrate=needed)
            warn(text + fix if needed <= MOST_RELABELLINGS else text)
        return CalibratedCorrection(peak, curve), clusters, relabelling_facts(plan)
