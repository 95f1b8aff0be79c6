"""What the two thresholders share."""

import operator
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from tiltec_sk import __version__
from tiltec_sk._design.base import Design
from tiltec_sk._estimators.advice import (
    warn_if_skewed,
    warn_too_small,
)
from tiltec_sk._estimators.inputs import gather_inputs
from tiltec_sk._estimators.options import check_options, image_options
from tiltec_sk._estimators.population import ClassificationImages, first_level_of
from tiltec_sk._euler.expectation import Expectation
from tiltec_sk._euler.joint import JointExpectation
from tiltec_sk._inference.ceilings import find_ceilings
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._input.fitted import FittedImages, FittedParts
from tiltec_sk._input.prepare import Images
from tiltec_sk._nulls import NULL_MODELS
from tiltec_sk._nulls.base import JointNull, NullModel
from tiltec_sk._relabelling.draws import Relabellings
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import SIGNS, USUAL_POWER, Settings, as_plain
from tiltec_sk._results.wording import describe
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._utils.arrays import FWHM_PER_SIGMA, Array
from tiltec_sk._utils.messages import Message, recording
from tiltec_sk._utils.parallel import Runner

# The score knows only a location's rank among its own sign flips, and few people have few of them.
_FOR_FEW_PEOPLE = Message(
    'Try PermutationThresholder(statistic="z"), a smaller mask or more people.',
    "Try --statistic z, a smaller --mask or more people.",
)


@dataclass(frozen=True)
class Fit:
    """What a fit leaves for `transform`, the checks and the diagnostics. It holds no images."""

    inference: Inference
    design: Design
    images: FittedParts
    statistic: Array
    slopes: Array
    factors: Array
    curvatures: Array
    settings: Settings
    notes: tuple[str, ...]


class BaseLocator(BaseEstimator):
    """An estimator that locates effects, with the parameters that they all take."""

    p: float
    alternative: str
    null: str
    mask: Any
    smoothing_fwhm: Any
    min_overlap: Any
    adjust_total: bool
    cluster_forming_p: float | None
    n_jobs: int | None
    verbose: int

    def _keep_parameters(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's ``locals()`` unchanged, as scikit-learn asks."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def _plain_options(self) -> Settings:
        options = self.get_params(deep=False)
        seed = options.get("random_state")
        if seed is not None and not isinstance(seed, int | np.integer):
            options["random_state"] = type(seed).__name__
        options["mask"] = self.mask is not None
        del options["n_jobs"], options["verbose"]
        return Settings(estimator=type(self).__name__, version=__version__, **as_plain(options))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags


class Thresholder(TransformerMixin, BaseLocator, ABC, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Fit a null to images and labels, and judge the statistic under it."""

    one_sample: bool
    search_fwhm: Any
    control: str
    threshold_: float
    mask_: Any
    fwhm_: Any
    n_excluded_: dict[str, int]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = not self.one_sample
        return tags

    def fit(self, X: Any, y: Any = None, *, confounds: Any = None, groups: Any = None) -> Self:
        """Compute the statistic and its null distribution.

        Parameters
        ----------
        X : array, list, ImageCollection, Niimg, SurfaceImage, BubbleTrials or dict
            An array ``(n, *shape)`` with 1, 2 or 3 spatial axes (memory-mapped, zarr and dask
            too); a list of arrays, Niimgs or paths; a 4-D Niimg; a nilearn ``SurfaceImage``, or
            a list of them; or ``(n, n_voxels)`` in C order together with `mask`. A dict holds named
            parts, such as spatial-frequency bands: each is one of these, for the same n trials, and
            one error rate covers them all.
        y : array-like of shape (n,)
            The outcome: two classes or a number. The positive class is True, the larger number or
            the evident word, such as "correct". Leave it out with `one_sample`.
        confounds : array-like or DataFrame of shape (n, n_confounds), optional
            Nuisance variables. Text and categorical columns become indicators.
        groups : array-like of shape (n,), optional
            Strata, such as observers or sites, within which labels are exchangeable.

        Returns
        -------
        self
        """
        return self._fit_knowing(Settings(each_image=None), X, y, confounds, groups)

    def _fit_knowing(self, known: Settings, X: Any, y: Any, confounds: Any, groups: Any) -> Self:
        """Fit, given what is `known` of the study beyond its data."""
        check_options(self)
        options, runner = image_options(self), Runner(self.n_jobs, self.verbose)
        X = X.maps if isinstance(X, ClassificationImages) else X
        with recording() as notes:
            inputs = gather_inputs(X, y, confounds, groups, self.adjust_total, options, runner)
            null = JointNull(NULL_MODELS[self.null], inputs.field, SIGNS[self.alternative])
            euler, design = JointExpectation(null), null.field.design
            if self.one_sample:
                euler.parts.apply(lambda part: warn_if_skewed(part.sample.values[:, 0], null.signs))
            inference, test_facts = self._infer(euler)
            inference = replace(inference, ceilings=find_ceilings(inputs.images, null))
            if self.control == "fdr":
                inference = inference.with_fdr(null.statistic)
            settings = self._plain_options() | inputs.facts() | test_facts | inference.facts()
            settings |= _detectable(inference, null) | first_level_of(X) | known
            self._warn_if_hopeless(inference, design)
            inputs.check_findings(inference, null.statistic, settings)

        self.__dict__.update(_fitted_attributes(inputs.images, euler, inference))
        self._fit = Fit(
            inference=inference,
            design=design,
            images=FittedParts(ByPart.of(X).apply(FittedImages.of, inputs.images, inputs.options)),
            statistic=null.statistic,
            slopes=null.slopes,
            factors=null.factors,
            curvatures=euler.curvatures,
            settings=settings
            | Settings(n_excluded=dict(self.n_excluded_), fwhm=as_plain(self.fwhm_)),
            notes=tuple(notes),
        )
        return self

    def transform(self, X: Any = None) -> ThresholdResult:
        """Return p-value maps and the cluster table.

        Parameters
        ----------
        X : optional
            Nothing or the fitted stack, for the fitted data's result. Or one statistic map on the
            fitted grid, which is then judged under the fitted null; for parts or widths, a dict.

        Returns
        -------
        ThresholdResult
        """
        fit, runner = get_fit(self), Runner(self.n_jobs, self.verbose)
        statistic, description = fit.statistic, describe(fit.settings)
        given = None if X is None else fit.images.statistic_map(X, runner, type(self).__name__)
        if given is not None:
            statistic = fit.inference.space.gather(given).astype(float)
            description = f"a given statistic map, under the null fitted for {description}"
            if not np.isfinite(statistic).all():
                raise ValueError("The statistic map is NaN or infinite inside mask_. Fill it in.")
        slopes = fit.slopes if given is None else None
        return fit.inference.result(statistic, description, fit.settings, fit.notes, slopes)

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> ThresholdResult:
        """Fit, and return the result, reading the images no more than `fit` does.

        Parameters
        ----------
        X : array, list, Niimg, SurfaceImage, BubbleTrials or dict
            The n images, or a dict of named parts of them.
        y : array-like of shape (n,)
            The outcome: two classes or a number. Leave it out with `one_sample`.
        **fit_params
            ``confounds``, nuisance variables with a row an image; and ``groups``, the strata within
            which images are compared.

        Returns
        -------
        ThresholdResult
        """
        return self.fit(X, y, **fit_params).transform()

    def set_output(self, *, transform: str | None = None) -> Self:
        """Do nothing, so that a pipeline can set its other steps' output.

        Parameters
        ----------
        transform : str, optional
            Ignored: the output is always a `ThresholdResult`.

        Returns
        -------
        self
        """
        return self

    @property
    @abstractmethod
    def _remedy(self) -> str:
        """What to do when nothing can be significant."""

    @abstractmethod
    def _infer(self, euler: JointExpectation) -> tuple[Inference, Settings]:
        """Return the fitted test, and facts about it for the result's settings."""

    def _warn_if_hopeless(self, inference: Inference, design: Design) -> None:
        if inference.is_hopeless:
            remedy = self._remedy
            if self.one_sample and getattr(self, "statistic", None) != "z":
                remedy = _FOR_FEW_PEOPLE
            warn_too_small(len(design.order), self.p, remedy)


def get_fit(thresholder: Any) -> Fit:
    """Return what a thresholder has fitted, and refuse anything else."""
    if not isinstance(thresholder, Thresholder):
        raise TypeError(
            f"Expected a fitted thresholder, got {type(thresholder).__name__}. A selector holds "
            "one as thresholder_, and a pipeline as its last step."
        )
    check_is_fitted(thresholder)
    return thresholder._fit


def relabelling_facts(plan: Relabellings) -> Settings:
    """Return what a result's settings say of some relabellings."""
    return Settings(n_relabellings=plan.count, enumerated=plan.listed is not None)


def _detectable(inference: Inference, null: JointNull) -> Settings:
    """Give the effect that is found at the median location, of those where any could be."""
    needed = inference.detectable(USUAL_POWER)
    able = np.isfinite(needed) & np.isfinite(inference.least_needed)
    if not able.any():
        return Settings(detectable_effect=None)
    return Settings(detectable_effect=float(np.median(needed[able] * null.slopes[able])))


def _fitted_attributes(
    images: ByPart[Images], euler: JointExpectation, inference: Inference
) -> dict[str, Any]:
    """Return a thresholder's attributes. What differs between parts is a dict by part."""
    space, (lower, upper) = inference.space, inference.critical()
    excluded: Counter[str] = Counter()
    for name, part in euler.parts.items():
        excluded.update(images[name].excluded)
        excluded["constant"] += len(images[name].space) - len(part.field.space)
    return _by_part(images.apply(_of_part, euler.parts)) | {
        "statistic_": space.spread(euler.null.statistic, 0),
        "cumulants_": _by_part(euler.null.parts.apply(_cumulants)),
        "threshold_": inference.threshold,
        "critical_maps_": (space.spread(lower, -np.inf), space.spread(upper, np.inf)),
        "mask_": space.spread(True, False, bool),
        "n_excluded_": dict(excluded),
        "n_features_in_": sum(part.n_features for part in images.values()),
    }


def _cumulants(null: NullModel) -> dict[int, Any]:
    orders = zip((2, 3, 4), (1.0, *null.cumulants), strict=True)
    return {j: null.field.space.spread(k, 0) if null.local else float(k) for j, k in orders}


def _of_part(images: Images, euler: Expectation) -> dict[str, Any]:
    space = euler.field.space
    spacing = space.spacing[space.layers()[1]]
    moments = euler.moments / np.outer(spacing, spacing)
    with np.errstate(divide="ignore"):  # along an axis without neighbours the width is infinite
        fwhm = FWHM_PER_SIGMA / np.sqrt(2 * np.diagonal(moments, axis1=1, axis2=2))
    return {
        "curvatures_": euler.curvatures,
        "spectral_moments_": space.by_layer(list(moments)),
        "fwhm_": space.by_layer(list(fwhm)),
        "overlap_": space.as_map(images.overlap),
    }


def _by_part(each: ByPart[dict[Any, Any]]) -> dict[Any, Any]:
    """Turn each part's dict into one dict, whose values are by part if there are parts."""
    return {key: each.apply(operator.itemgetter(key)).plain for key in next(iter(each.values()))}
