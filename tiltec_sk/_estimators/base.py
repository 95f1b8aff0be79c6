"""What the two thresholders share."""

import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from tiltec_sk import __version__
from tiltec_sk._estimators.options import SIGNS, check_options
from tiltec_sk._estimators.recall import FittedImages
from tiltec_sk._estimators.study import Study, gather_study
from tiltec_sk._messages import recording, warn
from tiltec_sk._nulls import NULL_MODELS, NullModel
from tiltec_sk._parallel import Runner
from tiltec_sk._results import Inference, ThresholdResult


class Options(BaseEstimator):
    """The options that every estimator takes."""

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

    def _shared_options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Options().get_params()}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags


class Thresholder(TransformerMixin, Options, ABC, auto_wrap_output_keys=None):  # type: ignore[call-arg]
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
        self._check_options()
        with recording() as notes:
            study = self._gather(X, y, confounds, groups)
            null = NULL_MODELS[self.null](study.field, SIGNS[self.alternative])
            inference, facts = self._infer(study, null)
            self._warn_if_hopeless(inference, null)
        self._keep(study, null, inference)
        self._images = FittedImages.of(X, study.images, self._image_options())
        self._settings = self._plain_options() | study.facts() | facts
        self._settings |= {"n_locations": len(null.statistic), "n_excluded": dict(self.n_excluded_)}
        self._settings["fwhm"] = [float(f) if np.isfinite(f) else None for f in self.fwhm_]
        self._description, self._notes = study.description(null.signs), tuple(notes)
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
        check_is_fitted(self)
        given = (
            None
            if X is None
            else self._images.statistic_map(X, self._runner(), type(self).__name__)
        )
        if given is None:
            statistic, description = self._statistic, self._description
        else:
            statistic = given[self._inference.mask].astype(float)
            description = f"a given statistic map, under the null fitted for {self._description}"
            if not np.isfinite(statistic).all():
                raise ValueError("The statistic map is NaN or infinite inside mask_. Fill it in.")
        return self._inference.result(statistic, description, self._settings, self._notes)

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

    @abstractmethod
    def _infer(self, study: Study, null: NullModel) -> tuple[Inference, dict[str, Any]]:
        """Return the fitted test, and facts about it for the result's settings."""

    @abstractmethod
    def _remedy(self) -> str:
        """Say what to do when nothing can be significant."""

    def _check_options(self) -> None:
        check_options(self)

    def _runner(self) -> Runner:
        return Runner(self.n_jobs, self.verbose)

    def _image_options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("mask", "smoothing_fwhm", "min_overlap")}

    def _gather(self, X: Any, y: Any, confounds: Any, groups: Any) -> Study:
        return gather_study(
            X,
            y,
            confounds=confounds,
            groups=groups,
            adjust_total=bool(self.adjust_total),
            image_options=self._image_options(),
            runner=self._runner(),
        )

    def _plain_options(self) -> dict[str, Any]:
        options = self.get_params(deep=False)
        seed = options.get("random_state")
        if seed is not None and not isinstance(seed, int | np.integer):
            options["random_state"] = type(seed).__name__
        options["mask"] = self.mask is not None
        del options["n_jobs"], options["verbose"]
        plain = {name: np.asarray(value).tolist() for name, value in options.items()}
        return {"estimator": type(self).__name__, "version": __version__} | plain

    def _warn_if_hopeless(self, inference: Inference, null: NullModel) -> None:
        design = null.field.design
        largest = math.sqrt(np.sum(design.observed**2 / np.maximum(design.variances, 1e-300)))
        least_p = inference.correction.p_value(np.array([np.inf]))[0]
        if inference.cluster_test is None:
            needed = np.abs(inference.critical).min()
        else:
            level = inference.cluster_test.level
            needed = min(np.abs(inference.ranking.critical(level, s)).min() for s in null.signs)
        if needed > largest or (inference.exact and least_p > self.p):
            warn(
                f"This design is too small to reach significance: with these {len(design.order)} "
                f"images no location can reach p <= {self.p:g}, however strong the effect, so an "
                f"empty result is no evidence of absence. {self._remedy()}"
            )

    def _keep(self, study: Study, null: NullModel, inference: Inference) -> None:
        grid, mask = inference.grid, inference.mask
        self._inference, self._design = inference, null.field.design
        self._statistic, self._slopes = null.statistic, null.slopes
        self.statistic_ = grid.spread(null.statistic, mask, 0)
        orders = zip((2, 3, 4), (1.0, *null.cumulants), strict=True)
        self.cumulants_ = {
            j: grid.spread(k, mask, 0) if null.local else float(k) for j, k in orders
        }
        moments, self.curvatures_ = null.geometry
        self.spectral_moments_ = moments / np.outer(grid.spacing, grid.spacing)
        with np.errstate(divide="ignore"):  # along an axis without neighbours the width is infinite
            self.fwhm_ = np.sqrt(4 * np.log(2) / np.diag(self.spectral_moments_))
        self.threshold_ = inference.threshold
        lower, upper = inference.critical
        self.critical_maps_ = grid.spread(lower, mask, -np.inf), grid.spread(upper, mask, np.inf)
        self.mask_ = grid.wrap(mask.copy())
        self.overlap_ = grid.wrap(study.images.survey.n_present)
        self.n_excluded_ = dict(study.images.excluded)
        self.n_excluded_["constant"] += int(study.images.candidates.sum() - mask.sum())
        self.n_features_in_ = study.images.n_features


def check_fitted_thresholder(thresholder: Any) -> None:
    """Refuse anything but a fitted thresholder."""
    if not isinstance(thresholder, Thresholder):
        raise TypeError(
            f"Expected a fitted thresholder, got {type(thresholder).__name__}. A selector holds "
            "one as thresholder_, and a pipeline as its last step."
        )
    check_is_fitted(thresholder)
