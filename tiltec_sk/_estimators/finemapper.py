"""Fine-mapping as a scikit-learn regressor."""

import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import ClassifierTags, Tags, TransformerTags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from tiltec_sk._estimators import advice
from tiltec_sk._estimators.fine_study import FineStudy, check_can_be_fine_mapped, validation_facts
from tiltec_sk._estimators.inputs import Question, gather_inputs
from tiltec_sk._estimators.locator import BaseLocator
from tiltec_sk._estimators.options import check_seed, check_shared_options, draw_seed
from tiltec_sk._finemap.cross_validation import BY_GROUPS, FoldTooSmallError
from tiltec_sk._finemap.new_columns import code_outcomes
from tiltec_sk._input.fitted import FittedImages
from tiltec_sk._input.image_options import ImageOptions
from tiltec_sk._model.study import GivenColumns
from tiltec_sk._results.cross_validation import CrossValidation
from tiltec_sk._results.finemap import FineMap, predictor_of
from tiltec_sk._results.settings import SIGNS, Settings
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import check_choice, recording, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.confounds import check_row_order
from tiltec_sk._validation.tracts import check_is_tracts

FOLDS = 5  # each leaves enough patients to find the foci again, and five fits stay quick


@dataclass(frozen=True)
class _Fitted:
    """What a fit keeps. `classes` are the negative and the positive one, as they were given."""

    result: FineMap
    images: FittedImages
    classes: pd.Series | None
    validation: CrossValidation | None


def _may_have_classes(mapper: "FineMapper") -> bool:
    return not hasattr(mapper, "_fitted") or mapper._fitted.classes is not None


class FineMapper(RegressorMixin, BaseLocator):
    """Find the few foci that decide an outcome, and say how sure each one's place is.

    Locations are damaged together, so a map of associations spreads far beyond the cause. This
    takes the outcome to be the confounds' part, plus the effects of a few compact foci, plus
    noise. It samples the foci's number, places, sizes and shapes, and reports them for as long as a
    family-wise test asks for one more. A focus is an ellipsoid, a disc on a mesh, or one region;
    with `tracts`, it may be a fibre bundle instead.

    Parameters
    ----------
    p : float, default=0.05
        The chance of reporting a focus when nothing matters.
    alternative : {"greater", "less", "two-sided"}, default="greater"
        "greater" asks where larger image values go with larger outcomes.
    damage : {None, "higher", "lower"}, default=None
        Which image values are the damage in patients' graded images: "lower" for thickness. With
        it, "greater" asks where more damage goes with larger outcomes.
    family : {None, "ordinal"}, default=None
        "ordinal" uses only the outcome's order, as suits a clinical scale. Effects are then odds
        ratios.
    mask : array, path, Niimg, nilearn masker or Atlas, optional
        The search region; by default, all that varies. With an atlas, each focus is one region.
    smoothing_fwhm : float or sequence of float, optional
        Gaussian smoothing of each image, or the width of a bubble: pixels for arrays, mm for brain
        images. Foci have their own width, so masks need none.
    min_overlap : int or float, optional
        Use only what is non-zero in this many images (an int), or this share of them (a float).
    adjust_total : bool, default=False
        Adjust for each image's bubble count or lesion volume.
    tracts : Tracts, optional
        From `tiltec_sk.io.load_tracts`, for lesion masks in the same template. Each focus is then a
        place or one of the bundles that `min_overlap` lesions cut, and `p` covers both. A bundle
        counts by the share of it that is cut, within the `mask` or not.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the relabellings and the sampler.
    n_jobs : int, optional
        Workers for reading, testing and sampling; -1 uses all cores.
    verbose : int, default=0
        Show progress bars.

    Attributes
    ----------
    n_features_in_ : int
        The number of values in one image.
    classes_ : ndarray of shape (2,)
        If the outcome has two classes, those, sorted as scikit-learn expects.

    See Also
    --------
    TiltedECThresholder : Where the outcome is associated, with fewer assumptions.

    References
    ----------
    Wang, Sarkar, Carbonetto and Stephens (2020). A simple new approach to variable selection in
    regression, with application to genetic fine mapping. Journal of the Royal Statistical Society
    B 82, 1273-1300.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> images = rng.normal(size=(300, 12, 12))
    >>> y = 2 * images[:, 3, 4] + images[:, 9, 9] + rng.normal(size=300)
    >>> mapper = FineMapper(p=0.01).fit(images[:200], y[:200])
    >>> mapper.transform().foci[["peak_0", "peak_1"]].values.tolist()
    [[3, 4], [9, 9]]
    >>> mapper.score(images[200:], y[200:]) > 0.7
    True
    """

    family: str | None
    tracts: Any
    random_state: Any

    # With metadata routing, confounds reach each method without being asked for.
    __metadata_request__fit: ClassVar = {"confounds": True}
    __metadata_request__predict: ClassVar = {"confounds": True}
    __metadata_request__predict_proba: ClassVar = {"confounds": True}
    __metadata_request__decision_function: ClassVar = {"confounds": True}
    __metadata_request__score: ClassVar = {"confounds": True}

    def __init__(
        self,
        p: float = 0.05,
        *,
        alternative: str = "greater",
        damage: str | None = None,
        family: str | None = None,
        mask: Any = None,
        smoothing_fwhm: Any = None,
        min_overlap: float | None = None,
        adjust_total: bool = False,
        tracts: Any = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self._keep_parameters(locals())

    def fit(self, X: Any, y: Any, *, confounds: Any = None, groups: Any = None) -> Self:
        """Find the foci.

        Parameters
        ----------
        X : array, list, ImageCollection, Niimg or BubbleTrials
            The n images, as for `TiltedECThresholder.fit`.
        y : array-like of shape (n,)
            The outcome: two classes or a number.
        confounds : array-like or DataFrame of shape (n, n_confounds), optional
            Nuisance variables. Text and categorical columns become indicators.
        groups : array-like of shape (n,), optional
            Strata, such as observers or sites, within which images are compared.

        Returns
        -------
        self
        """
        return self._fit(X, GivenColumns(y, confounds, groups), self._context())

    def transform(self, X: Any = None) -> FineMap:
        """Return the foci and their maps.

        Parameters
        ----------
        X : optional
            Nothing, or the images that were fitted, as a pipeline passes them.

        Returns
        -------
        FineMap
        """
        check_is_fitted(self)
        if X is not None:
            self._fitted.images.reread(X, Runner(self.n_jobs, self.verbose))
        return copy.deepcopy(self._fitted.result)

    def fit_transform(self, X: Any, y: Any, **fit_params: Any) -> FineMap:
        """Fit, and return the foci and their maps.

        Parameters
        ----------
        X : array, list, ImageCollection, Niimg or BubbleTrials
            The n images.
        y : array-like of shape (n,)
            The outcome: two classes or a number.
        **fit_params
            ``confounds`` and ``groups``, as for `fit`.

        Returns
        -------
        FineMap
        """
        return self.fit(X, y, **fit_params).transform()

    def predict(self, X: Any, *, confounds: Any = None) -> Array:
        """Return the expected outcome of images; for two classes, the positive one's probability.

        Parameters
        ----------
        X : array, list, ImageCollection, Niimg or BubbleTrials
            Images on the grid that was fitted, with its axes in any order and direction.
        confounds : array-like or DataFrame of shape (n, n_confounds), optional
            Those of the fit, by name if they have names. Without them they are held at their
            means, with a warning. The groups always are.

        Returns
        -------
        ndarray of shape (n,)
        """
        check_is_fitted(self)
        return predictor_of(self._fitted.result).predict(X, confounds, self.n_jobs, self.verbose)

    @available_if(_may_have_classes)
    def decision_function(self, X: Any, *, confounds: Any = None) -> Array:
        """Return the log odds of the second of `classes_`, if the outcome has two classes.

        Parameters
        ----------
        X : array, list, ImageCollection, Niimg or BubbleTrials
            Images on the grid that was fitted.
        confounds : array-like or DataFrame of shape (n, n_confounds), optional
            Those of the fit, as for `predict`.

        Returns
        -------
        ndarray of shape (n,)
        """
        check_is_fitted(self)
        fitted = self._fitted
        assert fitted.classes is not None
        log_odds = predictor_of(fitted.result).linear(X, confounds, self.n_jobs, self.verbose)
        return log_odds if self.classes_[1] == fitted.classes[1] else -log_odds

    @available_if(_may_have_classes)
    def predict_proba(self, X: Any, *, confounds: Any = None) -> Array:
        """Return the probability of each of `classes_`, if the outcome has two classes.

        Parameters
        ----------
        X : array, list, ImageCollection, Niimg or BubbleTrials
            Images on the grid that was fitted.
        confounds : array-like or DataFrame of shape (n, n_confounds), optional
            Those of the fit, as for `predict`.

        Returns
        -------
        ndarray of shape (n, 2)
        """
        return expit(np.outer(self.decision_function(X, confounds=confounds), [-1, 1]))

    @property
    def classes_(self) -> Array:
        """The outcome's two classes."""
        if not hasattr(self, "_fitted") or self._fitted.classes is None:
            raise AttributeError("Only a FineMapper that was fitted to two classes has classes_.")
        return np.sort(np.array(self._fitted.classes.tolist()))

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, confounds: Any = None) -> float:
        """Return the R² of `predict`. Two classes count as zero and one.

        Parameters
        ----------
        X : array, list, ImageCollection, Niimg or BubbleTrials
            Images on the grid that was fitted.
        y : array-like of shape (n,)
            Their outcomes.
        sample_weight : array-like of shape (n,), optional
            The weight of each image.
        confounds : array-like or DataFrame of shape (n, n_confounds), optional
            Those of the fit, as for `predict`.

        Returns
        -------
        float
        """
        check_row_order(X=X, y=y, confounds=confounds)
        predicted = self.predict(X, confounds=confounds)
        outcomes = code_outcomes(y, len(predicted), self._fitted.classes)
        return float(r2_score(outcomes, predicted, sample_weight=sample_weight))

    def cross_validate(
        self, X: Any, y: Any, *, confounds: Any = None, groups: Any = None, folds: Any = FOLDS
    ) -> CrossValidation:
        """Predict each outcome from foci that are found without it, and from the confounds alone.

        The images are read once, and the estimator is left as it is.

        Parameters
        ----------
        X : array, list, ImageCollection, Niimg or BubbleTrials
            The n images.
        y : array-like of shape (n,)
            The outcome: two classes or a number.
        confounds : array-like or DataFrame of shape (n, n_confounds), optional
            Nuisance variables, as for `fit`. They count in every prediction.
        groups : array-like of shape (n,), optional
            Strata, as for `fit`.
        folds : int, "groups", array-like of shape (n,) or splitter, default=5
            The number of folds, which get like outcomes. "groups" leaves out one group at a time,
            and so asks how well a new site is predicted. Or give each image's fold, or one of
            scikit-learn's splitters that leaves each image out once.

        Returns
        -------
        CrossValidation
            Each image's prediction, and R² or AUC with an interval.

        Examples
        --------
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> images = rng.normal(size=(200, 12, 12))
        >>> y = 2 * images[:, 3, 4] + rng.normal(size=200)
        >>> scores = FineMapper().cross_validate(images, y).scores
        >>> bool(scores.loc["foci", "low"] > 0.6 > 0.1 > scores.loc["baseline", "high"])
        True
        """
        check_row_order(X=X, y=y, folds=folds)
        study = self._read(X, GivenColumns(y, confounds, groups), self._context())
        validation = study.cross_validate(folds)
        if isinstance(y, pd.Series):
            validation.predictions.index = y.index
        return validation

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags = TransformerTags(preserves_dtype=[])
        if hasattr(self, "classes_"):  # or scorers would not look for a probability
            tags.estimator_type = "classifier"
            tags.classifier_tags = ClassifierTags(multi_class=False)
        return tags

    def _fit(self, X: Any, given: GivenColumns, context: Settings, folds: Any = None) -> Self:
        """Fit, in the `context` that a reader or a command knows. With folds, cross-validate."""
        validation = None
        with recording() as notes:
            study = self._read(X, given, context)
            first = study.search.first
            settings = study.settings | Settings(p_any_focus=first.p)
            study.inputs.check_findings(first.inference, first.statistic, settings)
            if first.inference.is_hopeless:
                fix = "It needs a smaller mask or more images."
                advice.warn_too_small(settings.n_images, self.p, fix)
            if folds is not None:
                try:
                    validation = study.cross_validate(folds)
                    settings |= validation_facts(validation, folds == BY_GROUPS)
                except FoldTooSmallError as error:
                    warn(str(error))
                    settings |= Settings(n_folds=None)
            result = study.fine_map(study.search.run(), settings)

        images = study.inputs.images.plain
        self._fitted = _Fitted(
            result=replace(result, warnings=tuple(notes)),
            images=FittedImages.of(X, images, study.inputs.options.plain),
            classes=study.classes(),
            validation=validation,
        )
        self.n_features_in_ = images.n_features
        return self

    def _read(self, X: Any, given: GivenColumns, context: Settings) -> FineStudy:
        options = ImageOptions(self.mask, self.smoothing_fwhm, min_overlap=self.min_overlap)
        check_choice(self.alternative, "alternative", SIGNS)
        check_shared_options(self, options)
        check_seed(self.random_state)
        check_can_be_fine_mapped(X, given.y)
        tracts = None if self.tracts is None else check_is_tracts(self.tracts)
        seed = draw_seed(self.random_state)
        runner = Runner(self.n_jobs, self.verbose)
        question = Question(self.adjust_total, takes_family=True, family=self.family)
        inputs = gather_inputs(X, given, question, options, runner).plain
        study = FineStudy.of(inputs, tracts, self._plain_options(), seed, runner)
        return replace(study, settings=(study.settings | context).from_the_deficit())
