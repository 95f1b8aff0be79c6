"""The test as a scikit-learn feature selector."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from tiltec_sk._estimators.locator import BaseLocator
from tiltec_sk._estimators.options import check_fewest_features
from tiltec_sk._estimators.tilted import TiltedECThresholder
from tiltec_sk._formats.cifti import is_cifti
from tiltec_sk._formats.volumes import is_volume
from tiltec_sk._input.features import grid_of_table, is_named_table
from tiltec_sk._input.region import read_mask
from tiltec_sk._input.sources import ImageFiles
from tiltec_sk._input.trials import BubbleTrials
from tiltec_sk._model.study import GivenColumns
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._spaces.maps import arrays, kind_of
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_grid_size
from tiltec_sk._utils.messages import warn
from tiltec_sk._utils.values import unmask


class TiltedECSelector(SelectorMixin, BaseLocator):
    """Keep the locations that are significant under `TiltedECThresholder`.

    ``X`` is an array: ``(n, *shape)``, whose features are its locations in C order, or
    ``(n, n_features)``. The columns of the latter are the locations of `mask`, as a
    ``NiftiMasker`` gives them, or else a one-dimensional field. The named columns of a table are
    regions without an order. The columns that are returned hold the values as they were given,
    unsmoothed.

    Parameters
    ----------
    p : float, default=0.05
        The error rate.
    alternative : {"greater", "less", "two-sided"}, default="greater"
        "greater" asks where larger image values go with larger outcomes.
    damage : {None, "higher", "lower"}, default=None
        Which image values are the damage in patients' graded images: "lower" for thickness. With
        it, "greater" asks where more damage goes with larger outcomes.
    null : {"empirical", "stationary", "gaussian"}, default="empirical"
        Where the null distribution comes from: each location's own values, values pooled over the
        mask, or the normal distribution.
    mask : array, path, Niimg or nilearn masker, optional
        The search region; by default, all that varies. After a masker, pass that masker.
    smoothing_fwhm : float or sequence of float, optional
        Gaussian smoothing before the test: pixels, or mm with a brain mask.
    min_overlap : int or float, optional
        Test only what is non-zero in this many images (an int), or this share of them (a float).
    family : {None, "ordinal"}, default=None
        The model of the outcome. None is linear for numbers, and logistic for two classes.
        "ordinal" uses only their order, which suits scales and floors. Effects are then odds
        ratios.
    equal_var : bool, default=True
        False lets the classes' images scatter differently, as in Welch's test. Use it for measured
        images in classes of unequal size.
    adjust_total : bool, default=False
        Adjust for each image's bubble count or lesion volume.
    control : {"familywise", "fdr"}, default="familywise"
        The rate that `p` is: the chance of any false location, or the false discovery rate.
    min_features_to_select : int, default=0
        If fewer locations are significant, keep this many of those tested, the strongest first, so
        that no fold of a cross-validation is empty. No error rate covers those that are added.
    cluster_forming_p : float, optional
        Form clusters at this uncorrected p-value, and test them instead of single locations.
    calibrate : bool or int, default=False
        Count the p-values from this many relabellings (True is 10,000), for more power on lesions.
    random_state : int, RandomState, Generator or None, default=0
        Seeds `calibrate`, and the relabellings of a small study.
    n_jobs : int, optional
        Workers; -1 uses all cores.
    verbose : int, default=0
        Show progress bars.

    Attributes
    ----------
    thresholder_ : TiltedECThresholder
        The test; unfitted if no location is finite in every image.
    scores_, pvalues_ : ndarray of shape (n_features,)
        Each feature's score and family-wise p-value; of several outcomes, for its surest.
    n_features_in_ : int
        The number of values in one image.
    feature_names_in_ : ndarray of str
        Only if X has column names.

    Examples
    --------
    >>> import numpy as np
    >>> images = np.random.default_rng(0).normal(size=(100, 12, 12))
    >>> selector = TiltedECSelector().fit(images, images[:, 1, 2] > 0)
    >>> selector.get_support(indices=True), selector.transform(images).shape
    (array([14]), (100, 1))
    """

    min_features_to_select: int

    def __init__(
        self,
        p: float = 0.05,
        *,
        alternative: str = "greater",
        damage: str | None = None,
        null: str = "empirical",
        mask: Any = None,
        smoothing_fwhm: Any = None,
        min_overlap: float | None = None,
        family: str | None = None,
        equal_var: bool = True,
        adjust_total: bool = False,
        control: str = "familywise",
        min_features_to_select: int = 0,
        cluster_forming_p: float | None = None,
        calibrate: bool | int = False,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self._keep_parameters(locals())

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        confounds: Any = None,
        groups: Any = None,
        event: Any = None,
        moderator: Any = None,
        subjects: Any = None,
    ) -> Self:
        """Run the test.

        Parameters
        ----------
        X : array-like of shape (n, n_features) or (n, *shape)
            The images.
        y : array-like of shape (n,) or (n, n_outcomes)
            The outcome: classes or a number. With several, what is significant for any is kept.
        confounds : array-like or DataFrame of shape (n, n_confounds), optional
            Nuisance variables.
        groups : array-like of shape (n,), optional
            Strata, such as observers or sites, within which images are compared.
        event : array-like of shape (n,), optional
            True where `y` is the time of an event, and False where the person was last seen without
            it. The family is then ordinal, and "greater" means a longer time.
        moderator : array-like of shape (n,), optional
            Classes or a number, whose interaction with the image is tested.
        subjects : array-like of shape (n,), optional
            Who each image is of, if people have several rows.

        Returns
        -------
        self
        """
        X, shape = _columns(X)
        columns = validate_data(self, _labelled(X), ensure_all_finite=False)
        self._shape = shape or columns.shape[1:]
        images = X if hasattr(X, "columns") else columns.reshape(len(columns), *self._shape)
        options = self.get_params(deep=False)
        check_fewest_features(options.pop("min_features_to_select"))
        self.thresholder_ = TiltedECThresholder(**options)
        if not np.isfinite(columns).all(axis=0).any():
            warn("Every location is NaN or infinite in some image, so none is tested or kept.")
            self.scores_ = np.zeros(columns.shape[1])
            self.pvalues_ = np.ones(columns.shape[1])
            self._support = np.zeros(columns.shape[1], dtype=bool)
            return self
        given = GivenColumns(y, confounds, groups, event, moderator, subjects)
        result = self.thresholder_.fit_transform(images, **vars(given))
        p = self._by_feature(result.p_map)  # with a row an outcome
        surest = p.argmin(axis=0)[None]
        self.pvalues_ = p.min(axis=0)
        self.scores_ = np.take_along_axis(self._by_feature(result.score_map), surest, axis=0)[0]
        self._support = self._by_feature(result.label_map).max(axis=0) > 0
        self._add_strongest(result)
        return self

    def _by_feature(self, maps: Any) -> Array:
        """Return ``(outcomes, features)`` values."""
        stacked = np.array(list(arrays(maps).values()))
        if stacked.shape[1:] == self._shape:
            return stacked.reshape(len(stacked), -1)
        return stacked[:, read_mask(self.mask, for_columns=True).data]

    def _add_strongest(self, result: ThresholdResult) -> None:
        """Fill up the support. Family-wise p-values tie at one, so uncorrected ones break ties."""
        lacking = self.min_features_to_select - self._support.sum()
        if lacking <= 0:
            return
        alone = self._by_feature(result.p_uncorrected_map).min(axis=0)
        tested = self._by_feature(result.mask).any(axis=0)
        others = np.flatnonzero(tested & ~self._support)
        ranked = others[np.lexsort((alone[others], self.pvalues_[others]))]
        self._support[ranked[:lacking]] = True

    def transform(self, X: Any) -> Any:
        """Return the selected locations as columns.

        Parameters
        ----------
        X : array-like of shape (n, n_features) or (n, *shape)
            Images in the form that was fitted.

        Returns
        -------
        array of shape (n, n_selected)
        """
        check_is_fitted(self)
        X, shape = _columns(X)
        if shape not in (None, self._shape):
            raise ValueError(
                f"The images have shape {shape}, but were {self._shape} in fit. "
                "Give them in the same form."
            )
        if is_named_table(X) and hasattr(self, "feature_names_in_"):
            X = _labelled(X)
            if set(X.columns) == set(self.feature_names_in_):  # or scikit-learn names the others
                X = X[list(self.feature_names_in_)]
        return super().transform(X)

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self._support


def _labelled(X: Any) -> Any:
    """Give each column of a table of features one text, as scikit-learn's names must be."""
    if isinstance(X, pd.DataFrame) and is_named_table(X):
        return X.set_axis(grid_of_table(X).labels, axis=1)
    return X


def _columns(X: Any) -> tuple[Any, tuple[int, ...] | None]:
    """Return X with one column a location, and the shape of its images if it was a stack."""
    first = X[0] if isinstance(X, list | tuple) and X else X
    is_image = is_volume(first) or is_cifti(first) or kind_of(first).is_brain
    if is_image or isinstance(X, BubbleTrials | ImageFiles):
        raise TypeError(
            "TiltedECSelector takes arrays. Put a NiftiMasker or a SurfaceMasker before it and "
            "pass that masker as mask, or draw BubbleTrials with to_masks."
        )
    if isinstance(X, dict) and not issparse(X):
        raise TypeError("TiltedECSelector takes one array, not parts. Use one selector a part.")
    shape = getattr(first, "shape", ())
    check_grid_size(shape[1:] if first is X else shape, "X")
    if first is not X and (isinstance(first, np.ndarray) or np.ndim(first) > 1):
        X = np.array([unmask(image) for image in X])
    elif hasattr(X, "chunks") or isinstance(X, np.ma.MaskedArray):
        X = unmask(X.compute() if hasattr(X, "compute") else X[...])
    if getattr(X, "ndim", 2) <= 2:
        return X, None
    return np.reshape(X, (len(X), -1)), np.shape(X)[1:]
