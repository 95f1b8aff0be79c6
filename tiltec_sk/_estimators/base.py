"""What the two thresholders share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from tiltec_sk import __version__
from tiltec_sk._design import Design
from tiltec_sk._estimators.inputs import gather_inputs
from tiltec_sk._estimators.options import check_options
from tiltec_sk._euler.expectation import Expectation, expectation
from tiltec_sk._input.fitted import FittedImages
from tiltec_sk._input.images import Images
from tiltec_sk._kernel import FWHM_PER_SIGMA
from tiltec_sk._messages import recording, warn
from tiltec_sk._nulls import NULL_MODELS
from tiltec_sk._parallel import Runner
from tiltec_sk._results import Inference, ThresholdResult
from tiltec_sk._results.wording import SIGNS, describe
from tiltec_sk._types import TINY, Array


@dataclass(frozen=True)
class Fit:
    """What a fit leaves for `transform`, the checks and the diagnostics. It holds no images."""

    inference: Inference
    design: Design
    images: FittedImages
    statistic: Array
    slopes: Array
    factors: Array
    settings: dict[str, Any]
    notes: tuple[str, ...]


class BaseLocator(BaseEstimator):
    """An estimator that locates effects, with the parameters that they all take."""

    def __init__(
        self,
        p: float = 0.05,
        *,
        alternative: str = "greater",
        null: str = "empirical",
        mask: Any = None,
        smoothing_fwhm: Any = None,
        min_overlap: float | None = None,
        adjust_total: bool = False,
        cluster_forming_p: float | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.p = p
        self.alternative = alternative
        self.null = null
        self.mask = mask
        self.smoothing_fwhm = smoothing_fwhm
        self.min_overlap = min_overlap
        self.adjust_total = adjust_total
        self.cluster_forming_p = cluster_forming_p
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags


class Thresholder(TransformerMixin, BaseLocator, ABC, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Fit a null to images and labels, and judge the statistic under it."""

    def fit(self, X: Any, y: Any, *, confounds: Any = None, groups: Any = None) -> Self:
        """Compute the statistic and its null distribution.

        Parameters
        ----------
        X : array, list, ImageCollection, Niimg or BubbleTrials
            An array ``(n, *shape)`` with 1, 2 or 3 spatial axes (memory-mapped, zarr and dask
            too); a list of arrays, Niimgs or paths; a 4-D Niimg; or ``(n, n_voxels)`` in C order
            together with `mask`.
        y : array-like of shape (n,)
            Two classes or a continuous score. The positive class is True, the larger number or
            the evident word, such as "correct".
        confounds : array-like or DataFrame of shape (n, n_confounds), optional
            Nuisance variables. Text and categorical columns become indicators.
        groups : array-like of shape (n,), optional
            Strata, such as observers or sites, within which labels are exchangeable.

        Returns
        -------
        self
        """
        check_options(self)
        options = {name: getattr(self, name) for name in ("mask", "smoothing_fwhm", "min_overlap")}
        runner = Runner(self.n_jobs, self.verbose)
        with recording() as notes:
            inputs = gather_inputs(X, y, confounds, groups, self.adjust_total, options, runner)
            null = NULL_MODELS[self.null](inputs.field, SIGNS[self.alternative])
            euler, design = expectation(null), null.field.design
            inference, facts = self._infer(euler)
            critical = inference.critical()
            self._warn_if_hopeless(inference, design, critical)
        self._set_attributes(inputs.images, euler, critical)
        self.threshold_ = inference.threshold
        settings = self._plain_options() | inputs.facts() | facts
        settings |= {"n_locations": len(null.statistic), "n_excluded": dict(self.n_excluded_)}
        settings["fwhm"] = [float(f) if np.isfinite(f) else None for f in self.fwhm_]
        images = FittedImages.of(X, inputs.images, options)
        found = null.statistic, null.slopes, null.factors
        self._fit = Fit(inference, design, images, *found, settings, (*notes,))
        return self

    def transform(self, X: Any = None) -> ThresholdResult:
        """Return p-value maps and the cluster table.

        Parameters
        ----------
        X : optional
            Nothing or the fitted stack, for the fitted data's result. Or one statistic map on the
            fitted grid, which is then judged under the fitted null.

        Returns
        -------
        ThresholdResult
        """
        fit, runner = get_fit(self), Runner(self.n_jobs, self.verbose)
        statistic, description = fit.statistic, describe(fit.settings)
        given = None if X is None else fit.images.statistic_map(X, runner, type(self).__name__)
        if given is not None:
            statistic = given[fit.inference.space.inside].astype(float)
            description = f"a given statistic map, under the null fitted for {description}"
            if not np.isfinite(statistic).all():
                raise ValueError("The statistic map is NaN or infinite inside mask_. Fill it in.")
        return fit.inference.result(statistic, description, fit.settings, fit.notes)

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> ThresholdResult:
        """Fit, and return the result, reading the images no more than `fit` does.

        Parameters
        ----------
        X, y, **fit_params
            As in `fit`.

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
    def _infer(self, euler: Expectation) -> tuple[Inference, dict[str, Any]]:
        """Return the fitted test, and facts about it for the result's settings."""

    def _plain_options(self) -> dict[str, Any]:
        options = self.get_params(deep=False)
        seed = options.get("random_state")
        if seed is not None and not isinstance(seed, int | np.integer):
            options["random_state"] = type(seed).__name__
        options["mask"] = self.mask is not None
        del options["n_jobs"], options["verbose"]
        plain = {name: np.asarray(value).tolist() for name, value in options.items()}
        return {"estimator": type(self).__name__, "version": __version__} | plain

    def _warn_if_hopeless(self, inference: Inference, design: Design, critical: Array) -> None:
        largest = math.sqrt(np.sum(design.observed**2 / np.maximum(design.variances, TINY)))
        least_p, scale = inference.correction.p_value(np.array([np.inf]))[0], inference.maximised
        if test := inference.cluster_test:
            critical = np.array([scale.critical(test.level, sign) for sign in inference.signs])
        if np.abs(critical).min() > largest or least_p > self.p:
            warn(
                f"This design is too small to reach significance: with these {len(design.order)} "
                f"images no location can reach p <= {self.p:g}, however strong the effect, so an "
                "empty result is no evidence of absence. " + self._remedy
            )

    def _set_attributes(self, images: Images, euler: Expectation, critical: Array) -> None:
        null, space = euler.null, euler.field.space
        self.statistic_ = space.spread(null.statistic, 0)
        orders = zip((2, 3, 4), (1.0, *null.cumulants), strict=True)
        self.cumulants_ = {j: space.spread(k, 0) if null.local else float(k) for j, k in orders}
        self.curvatures_ = euler.curvatures
        self.spectral_moments_ = euler.moments / np.outer(space.spacing, space.spacing)
        with np.errstate(divide="ignore"):  # along an axis without neighbours the width is infinite
            self.fwhm_ = FWHM_PER_SIGMA / np.sqrt(2 * np.diag(self.spectral_moments_))
        self.critical_maps_ = space.spread(critical[0], -np.inf), space.spread(critical[1], np.inf)
        self.mask_ = space.spread(True, False, bool)
        self.overlap_ = space.as_map(images.survey.n_present.ravel())
        self.n_excluded_ = dict(images.excluded)
        self.n_excluded_["constant"] += len(images.space) - len(space)
        self.n_features_in_ = images.n_features


def shared_parameters(estimator: BaseLocator) -> dict[str, Any]:
    """Return the parameters that any other of our estimators takes too."""
    return {name: getattr(estimator, name) for name in BaseLocator().get_params()}


def get_fit(thresholder: Any) -> Fit:
    """Return what a thresholder has fitted, and refuse anything else."""
    if not isinstance(thresholder, Thresholder):
        raise TypeError(
            f"Expected a fitted thresholder, got {type(thresholder).__name__}. A selector holds "
            "one as thresholder_, and a pipeline as its last step."
        )
    check_is_fitted(thresholder)
    return thresholder._fit
