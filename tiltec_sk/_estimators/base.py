"""What the two thresholders share."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from tiltec_sk import __version__
from tiltec_sk._design.base import Design
from tiltec_sk._estimators.advice import warn_if_skewed
from tiltec_sk._estimators.inputs import gather_inputs
from tiltec_sk._estimators.options import check_options, image_options
from tiltec_sk._euler.expectation import Expectation
from tiltec_sk._euler.joint import JointExpectation
from tiltec_sk._inference.ceilings import find_ceilings
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._input.fitted import FittedImages, FittedParts
from tiltec_sk._input.prepare import Images, name_parts
from tiltec_sk._nulls import NULL_MODELS
from tiltec_sk._nulls.base import JointNull
from tiltec_sk._results.layout import region_names
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.wording import SIGNS, describe
from tiltec_sk._utils.arrays import FWHM_PER_SIGMA, TINY, Array
from tiltec_sk._utils.messages import Message, concerning, recording, warn
from tiltec_sk._utils.parallel import Runner

_SHARED = (
    *("p", "alternative", "null", "mask", "smoothing_fwhm", "search_fwhm", "min_overlap"),
    *("adjust_total", "one_sample", "cluster_forming_p", "n_jobs", "verbose"),
)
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
    settings: dict[str, Any]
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
        check_options(self)
        options, runner = image_options(self), Runner(self.n_jobs, self.verbose)
        with recording() as notes:
            inputs = gather_inputs(X, y, confounds, groups, self.adjust_total, options, runner)
            null = JointNull(NULL_MODELS[self.null], inputs.field, SIGNS[self.alternative])
            euler, design = JointExpectation(null), null.field.design
            for name, part in euler.parts.items() if self.one_sample else ():
                with concerning("part", name):
                    warn_if_skewed(part.sample.values[:, 0], null.signs)
            inference, facts = self._infer(euler)
            inference = replace(inference, ceilings=find_ceilings(inputs.images, null))
            inference = inference.with_fdr(null.statistic) if self.control == "fdr" else inference
            self._warn_if_hopeless(inference, design)
        self.__dict__.update(fitted_attributes(inputs.images, euler, inference.critical()))
        self.threshold_ = inference.threshold
        settings = self._plain_options() | inputs.facts() | facts
        settings |= inference.facts() | {"n_excluded": dict(self.n_excluded_)}
        settings |= as_plain({"fwhm": self.fwhm_, "regions": region_names(inference.space)})
        each = name_parts(X).items()
        images = {n: FittedImages.of(x, inputs.images[n], inputs.options[n]) for n, x in each}
        found = null.statistic, null.slopes, null.factors, euler.curvatures
        self._fit = Fit(inference, design, FittedParts(images), *found, settings, (*notes,))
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
    def _infer(self, euler: JointExpectation) -> tuple[Inference, dict[str, Any]]:
        """Return the fitted test, and facts about it for the result's settings."""

    def _plain_options(self) -> dict[str, Any]:
        options = self.get_params(deep=False)
        seed = options.get("random_state")
        if seed is not None and not isinstance(seed, int | np.integer):
            options["random_state"] = type(seed).__name__
        options["mask"] = self.mask is not None
        del options["n_jobs"], options["verbose"]
        return {"estimator": type(self).__name__, "version": __version__} | as_plain(options)

    def _warn_if_hopeless(self, inference: Inference, design: Design) -> None:
        largest = math.sqrt(np.sum(design.observed**2 / np.maximum(design.variances, TINY)))
        least_p = inference.correction.p_value(np.array([np.inf]))[0] * (inference.cutoff is None)
        if inference.least_needed().min() > largest or least_p > self.p:
            remedy = self._remedy
            if self.one_sample and getattr(self, "statistic", None) != "z":
                remedy = _FOR_FEW_PEOPLE
            warn(
                f"This design is too small to reach significance: with these {len(design.order)} "
                f"images no location can reach p <= {self.p:g}, however strong the effect, so an "
                "empty result is no evidence of absence. " + remedy
            )


def shared_parameters(estimator: BaseLocator) -> dict[str, Any]:
    """Return the parameters that both thresholders take."""
    names = (name for name in _SHARED if hasattr(estimator, name))
    return {name: getattr(estimator, name) for name in names}


def get_fit(thresholder: Any) -> Fit:
    """Return what a thresholder has fitted, and refuse anything else."""
    if not isinstance(thresholder, Thresholder):
        raise TypeError(
            f"Expected a fitted thresholder, got {type(thresholder).__name__}. A selector holds "
            "one as thresholder_, and a pipeline as its last step."
        )
    check_is_fitted(thresholder)
    return thresholder._fit


def fitted_attributes(
    images: dict[Any, Images], euler: JointExpectation, critical: Array
) -> dict[str, Any]:
    """Return a thresholder's attributes. What differs between parts is a dict by part."""
    space = euler.null.field.space
    each = {name: _of_part(images[name], part) for name, part in euler.parts.items()}
    found = each.get(None) or _by_part(each)
    if None not in each:
        found["cumulants_"] = _by_part(found["cumulants_"])
    excluded: Counter[str] = Counter()
    for name, part in euler.parts.items():
        excluded.update(images[name].excluded)
        excluded["constant"] += len(images[name].space) - len(part.field.space)
    return found | {
        "statistic_": space.spread(euler.null.statistic, 0),
        "critical_maps_": (space.spread(critical[0], -np.inf), space.spread(critical[1], np.inf)),
        "mask_": space.spread(True, False, bool),
        "n_excluded_": dict(excluded),
        "n_features_in_": sum(part.n_features for part in images.values()),
    }


def as_plain(value: Any) -> Any:
    """Return what JSON gives back unchanged: keys as text, lists, and None for infinity."""
    if isinstance(value, Mapping):
        return {str(as_plain(key)): as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range) or np.ndim(value):
        return [as_plain(item) for item in value]
    value = np.asarray(value).item()
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _of_part(images: Images, euler: Expectation) -> dict[str, Any]:
    null, space = euler.null, euler.field.space
    orders = zip((2, 3, 4), (1.0, *null.cumulants), strict=True)
    spacing = space.spacing[space.layers()[1]]
    moments = euler.moments / np.outer(spacing, spacing)
    with np.errstate(divide="ignore"):  # along an axis without neighbours the width is infinite
        fwhm = FWHM_PER_SIGMA / np.sqrt(2 * np.diagonal(moments, axis1=1, axis2=2))
    return {
        "cumulants_": {j: space.spread(k, 0) if null.local else float(k) for j, k in orders},
        "curvatures_": euler.curvatures,
        "spectral_moments_": space.by_layer(list(moments)),
        "fwhm_": space.by_layer(list(fwhm)),
        "overlap_": space.as_map(images.overlap),
    }


def _by_part(each: dict[Any, dict[Any, Any]]) -> dict[Any, Any]:
    """Turn a dict of dicts inside out."""
    keys = next(iter(each.values()))
    return {key: {name: mine[key] for name, mine in each.items()} for key in keys}
