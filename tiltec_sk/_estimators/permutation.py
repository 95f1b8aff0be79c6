"""The permutation test, with the same inputs and result."""

from functools import partial
from typing import Any

from scipy.special import ndtri

from tiltec_sk._estimators.base import Thresholder
from tiltec_sk._estimators.options import DECISIVE
from tiltec_sk._estimators.relabelled import relabelling_facts, relabelling_targets
from tiltec_sk._euler.joint import JointExpectation
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._relabelling.counted import CountedCorrection, count_relabellings
from tiltec_sk._relabelling.maps import judge_relabellings
from tiltec_sk._relabelling.tfce import Enhancer, largest_of_all
from tiltec_sk._results.settings import Settings
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, warn


class PermutationThresholder(Thresholder):
    """Hold the family-wise error rate by relabelling.

    Outcomes are shuffled within groups, which is exact. With confounds, two classes are drawn from
    the fitted logistic model, and a numeric outcome's residuals are shuffled within strata of its
    fitted value; both are approximate, as are the ordinal family's draws from its fitted model.
    With `one_sample`, the images' signs are flipped. If there are no more than `n_permutations`
    relabellings, all are tried.

    Parameters
    ----------
    p : float, default=0.05
        The error rate.
    statistic : {"score", "z", "tfce"}, default="score"
        What is maximised. The score is equally sensitive at every location. "z" is the classical
        max-statistic test, and `threshold_` and the forming level then apply to Z. "tfce" is the
        threshold-free cluster enhancement of the score, with E = 0.5 and H = 2, integrated exactly.
    k : int, default=1
        Hold the chance of `k` or more false locations, by each relabelling's k-th highest value:
        the k-FWER, or "continuous permutation". At most 10,000.
    n_permutations : int, default=10000
        The number of relabellings. No corrected p-value is below about one over it.
    random_state : int, RandomState or Generator, optional
        Seeds the relabellings.
    cluster_statistic : {"extent", "mass"}, default="extent"
        Which cluster p-value decides significance when `cluster_forming_p` is set. Both are
        reported. Extent counts locations; mass sums the excess over the forming level.
    alternative : {"greater", "less", "two-sided"} or dict, default="greater"
        "greater" asks where larger image values go with larger outcomes. A dict has one value for
        each of several outcomes.
    damage : {None, "higher", "lower"}, default=None
        Which image values are the damage in patients' graded images: "lower" for thickness. With
        it, "greater" asks where more damage goes with larger outcomes.
    null : {"empirical", "stationary", "poisson", "gaussian"}, default="empirical"
        Where scores and uncorrected p-values come from: each location's own values, values pooled
        over the mask, the closed form for uniform bubbles, or the normal distribution.
    mask : array, path, Niimg, SurfaceImage, nilearn masker or Atlas, optional
        The search region; by default, all that varies. After a masker, pass that masker. An atlas
        makes each region one test.
    smoothing_fwhm : float or sequence of float, optional
        Gaussian smoothing of each image, or the width of a bubble: pixels for arrays, mm for brain
        images.
    search_fwhm : sequence of float, optional
        Several such widths, in its place, searched under one error rate.
    min_overlap : int or float, optional
        Test only what is non-zero in this many images (an int), or this share of them (a float).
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
        Adjust for each image's bubble count or lesion volume.
    one_sample : bool, default=False
        Test whether the images' mean is zero, by flipping their signs. `fit` then takes no ``y``.
    pairwise : bool, default=False
        Of several outcomes or classes, test the difference within each pair in place of each alone.
        Outcomes are compared in units of their own standard deviations, and the maps' keys read
        ``"a - b"``. One value of `alternative` applies to that difference. A dict by outcome says
        which way each one points, and the differences are then tested in both directions.
    control : {"familywise", "fdr"}, default="familywise"
        With "fdr", `p` is the false discovery rate, and relabelling serves ``p_map`` alone.
    cluster_forming_p : float, optional
        Form clusters at this uncorrected p-value, and test them instead of single locations.
    n_jobs : int, optional
        Workers; -1 uses all cores.
    verbose : int, default=0
        Show progress bars.

    Attributes
    ----------
    null_maxima_ : ndarray
        The maximum (or k-th highest) of each relabelling, sorted. The other attributes are those of
        `TiltedECThresholder`.

    Examples
    --------
    Four against four can be relabelled in 70 ways, and one of them is the most extreme:

    >>> import numpy as np
    >>> labels = np.arange(8) < 4
    >>> images = np.random.default_rng(0).normal(size=(8, 5))
    >>> images[:, 2] += 100 * labels
    >>> result = PermutationThresholder(statistic="z").fit_transform(images, labels)
    >>> round(1 / result.p_map[2])
    70
    """

    statistic: str
    k: int
    n_permutations: int
    random_state: Any
    cluster_statistic: str

    def __init__(
        self,
        p: float = 0.05,
        *,
        statistic: str = "score",
        k: int = 1,
        n_permutations: int = 10_000,
        random_state: Any = None,
        cluster_statistic: str = "extent",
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
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self._keep_parameters(locals())

    def _infer(
        self, eulers: list[JointExpectation], groups: Array, measured: bool
    ) -> tuple[list[Inference], Settings]:
        size = sum(len(euler.null.statistic) for euler in eulers)
        self._check_choices(size)
        targets = relabelling_targets(
            eulers, groups, self.n_permutations, self.random_state, self.cluster_forming_p
        )
        if self.statistic == "z":
            targets = [target.unscored() for target in targets]
        plan = targets[0].plan
        n_tails = max(len(target.signs) for target in targets)
        enhancers: list[Any] = [None] * len(targets)
        clusters: list[Any] = [None] * len(targets)
        if self.statistic == "tfce":
            enhancers = [Enhancer(e.null.field.space, e.weights(), e.null.signs) for e in eulers]
            largest = judge_relabellings(targets, partial(largest_of_all, enhancers))
            peak = CountedCorrection.of(largest, plan, n_tails)
        else:
            peak, clusters = count_relabellings(targets, DECISIVE[self.cluster_statistic], self.k)
        self.null_maxima_ = peak.maxima.copy()
        if self.k > 1 and peak.threshold(self.p) < -ndtri(self.p / n_tails):
            warn(
                advise("{k} is so large for ", k=self.k)
                + f"{size:,} locations that it lets pass some whose uncorrected p is "
                f"above {self.p:g}. Most or all of the findings may be false. Lower it."
            )
        tests = [
            Inference.under(
                euler.null,
                self.p,
                peak,
                maximised=target.pointwise,
                cluster_test=test,
                k=self.k,
                enhancer=enhancer,
            )
            for euler, target, test, enhancer in zip(
                eulers, targets, clusters, enhancers, strict=True
            )
        ]
        return tests, relabelling_facts(plan)

    def _check_choices(self, n_locations: int) -> None:
        if self.cluster_statistic == "mass" and self.cluster_forming_p is None:
            warn(
                advise('{cluster_statistic:"mass"} does nothing without clusters, so peaks were ')
                + advise("tested. To test clusters, set {cluster_forming_p:0.001}.")
            )
        if self.k > n_locations:
            raise ValueError(
                advise("{k} is more than the ", k=self.k)
                + f"{n_locations:,} locations tested. Lower it."
            )
