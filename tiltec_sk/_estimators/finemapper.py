"""Fine-mapping as a scikit-learn regressor."""

import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags, TransformerTags
from sklearn.utils.validation import check_is_fitted

from tiltec_sk._estimators import advice
from tiltec_sk._estimators.base import BaseLocator
from tiltec_sk._estimators.inputs import Inputs, Question, gather_inputs
from tiltec_sk._estimators.new_data import ImageCoding, centre_confounds, code_outcomes
from tiltec_sk._estimators.options import check_seed, check_shared_options, draw_seed
from tiltec_sk._finemap.foci import Foci
from tiltec_sk._finemap.maps import map_foci
from tiltec_sk._finemap.prediction import Predictor, nuisance_terms
from tiltec_sk._finemap.sampler import Posterior
from tiltec_sk._finemap.search import FocusSearch, Found
from tiltec_sk._formats.parcels import holds_parcels
from tiltec_sk._input.fitted import FittedImages
from tiltec_sk._input.image_options import ImageOptions
from tiltec_sk._input.maskers import stands_for_regions
from tiltec_sk._input.region import read_mask
from tiltec_sk._input.sources import surface_of
from tiltec_sk._model.base import Design
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.study import GivenColumns
from tiltec_sk._results.finemap import FineMap
from tiltec_sk._results.settings import SIGNS, Settings
from tiltec_sk._results.wording import describe
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import check_choice, recording, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.confounds import check_row_order, confound_table


@dataclass(frozen=True)
class _Fitted:
    """What a fit keeps: its result, and what is needed to read new data and predict from them."""

    result: FineMap
    images: FittedImages
    coding: ImageCoding
    confounds: pd.DataFrame | None
    classes: pd.Series | None
    predictor: Predictor


class FineMapper(RegressorMixin, BaseLocator):
    """Find the few foci that decide an outcome, and say how sure each one's place is.

    Locations are damaged together, so a map of associations spreads far beyond the cause. This
    takes the outcome to be the confounds' part, plus the effects of a few compact foci, plus
    noise. It adds a focus for as long as a family-wise test asks for one more, and then samples
    the foci's places, sizes and shapes. Meshes and parts are not supported.

    Parameters
    ----------
    p : float, default=0.05
        The chance of reporting a focus when nothing matters.
    alternative : {"greater", "less", "two-sided"}, default="greater"
        "greater" asks where larger image values go with larger outcomes.
    mask : array, path, Niimg, nilearn masker or Atlas, optional
        The search region; by default, all that varies. With an atlas, each focus is one region.
    smoothing_fwhm : float or sequence of float, optional
        Gaussian smoothing of each image, or the width of a bubble: pixels for arrays, mm for brain
        images. Foci have their own width, so masks need none.
    min_overlap : int or float, optional
        Use only what is non-zero in this many images (an int), or this share of them (a float).
    adjust_total : bool, default=False
        Adjust for each image's bubble count or lesion volume.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the relabellings and the sampler.
    n_jobs : int, optional
        Workers for reading and testing; -1 uses all cores.
    verbose : int, default=0
        Show progress bars.

    Attributes
    ----------
    n_features_in_ : int
        The number of values in one image.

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

    random_state: Any

    def __init__(
        self,
        p: float = 0.05,
        *,
        alternative: str = "greater",
        mask: Any = None,
        smoothing_fwhm: Any = None,
        min_overlap: float | None = None,
        adjust_total: bool = False,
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
        return self._fit(X, GivenColumns(y, confounds, groups), Settings(each_image=None))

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
            Images on the grid that was fitted.
        confounds : array-like or DataFrame of shape (n, n_confounds), optional
            Those of the fit. By default they are held at their means, as the groups always are.

        Returns
        -------
        ndarray of shape (n,)
        """
        check_is_fitted(self)
        check_row_order(X=X, confounds=confounds)
        foci, totals = self._fitted.coding.read(X, Runner(self.n_jobs, self.verbose))
        centred = centre_confounds(confounds, len(totals), self._fitted.confounds)
        return self._fitted.predictor.predict(foci, centred, totals)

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
            Those of the fit. By default they are held at their means.

        Returns
        -------
        float
        """
        check_row_order(X=X, y=y, confounds=confounds)
        predicted = self.predict(X, confounds=confounds)
        outcomes = code_outcomes(y, len(predicted), self._fitted.classes)
        return float(r2_score(outcomes, predicted, sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags = TransformerTags(preserves_dtype=[])
        return tags

    def _fit(self, X: Any, given: GivenColumns, context: Settings, n_folds: int = 0) -> Self:
        """Fit, in the `context` that a reader or a command knows. With folds, cross-validate."""
        options = ImageOptions(self.mask, self.smoothing_fwhm, min_overlap=self.min_overlap)
        check_choice(self.alternative, "alternative", SIGNS)
        check_shared_options(self, options)
        check_seed(self.random_state)
        check_can_be_fine_mapped(X, self.mask)
        seed, runner = draw_seed(self.random_state), Runner(self.n_jobs, self.verbose)
        with recording() as notes:
            inputs = gather_inputs(X, given, Question(self.adjust_total), options, runner).plain
            images = inputs.images.plain
            outcome = inputs.outcome
            coding, foci, totals = ImageCoding.fit(images, inputs.options.plain, runner)
            found = self._search(foci, outcome, seed, runner)
            settings = self._plain_options() | _facts(inputs, foci, found) | context
            settings = settings.from_the_deficit()
            inputs.check_findings(found.first.inference, found.first.statistic, settings)
            if found.first.inference.is_hopeless:
                advice.warn_too_small(
                    len(totals), self.p, "It needs a smaller mask or more images."
                )
            maps = map_foci(foci.cells, found)
            if n_folds:
                settings |= self._cross_validate(foci, outcome, totals, n_folds, seed)

        space, values = foci.cells.space, outcome.labels.values
        result = FineMap(
            foci=maps.table,
            credible_map=space.spread(maps.credible, 0, np.int32),
            probability_map=space.spread(maps.probability, 0),
            label_map=space.spread(maps.labels, 0, np.int32),
            mask=space.spread(True, False, bool),
            description=describe(settings),
            settings=settings.as_dict(),
            warnings=tuple(notes),
            region_map=space.as_map(space.region_labels()) if space.region_names() else None,
        )
        classes = None
        if outcome.labels.classes:
            column = inputs.study.columns.outcomes[None]
            classes = column.values.iloc[[values.argmin(), values.argmax()]]
        self._fitted = _Fitted(
            result=result,
            images=FittedImages.of(X, images, inputs.options.plain),
            coding=coding,
            confounds=None if given.confounds is None else confound_table(given.confounds).copy(),
            classes=classes,
            predictor=_predictor(foci, found.posterior, outcome, self._adjusted(totals)),
        )
        self.n_features_in_ = images.n_features
        return self

    def _adjusted(self, totals: Array) -> Array | None:
        return totals if self.adjust_total else None

    def _search(self, foci: Foci, outcome: Outcome, seed: int, runner: Runner) -> Found:
        def design_given(terms: Array) -> Design:
            names = [*outcome.names, *["focus"] * terms.shape[1]]
            confounds = np.hstack([outcome.confounds, terms])
            return replace(outcome, confounds=confounds, names=names).fit()

        totals = None if outcome.totals is None else outcome.totals[0]
        search = FocusSearch(
            foci=foci,
            outcomes=outcome.labels.values,
            groups=outcome.groups,
            terms=nuisance_terms(outcome.confounds, totals),
            design_given=design_given,
            signs=SIGNS[self.alternative],
            level=self.p,
            seed=seed,
            runner=runner,
        )
        return search.run()

    def _cross_validate(
        self, foci: Foci, outcome: Outcome, totals: Array, n_folds: int, seed: int
    ) -> Settings:
        """Predict each fold from foci that are found without it, and from confounds and totals."""
        values, predicted = outcome.labels.values, np.zeros((2, len(totals)))
        # Dealt out in the order of the outcome, so that every fold has its share of a rare class.
        shuffled = np.random.default_rng(seed).permutation(len(values))
        ranked = shuffled[np.argsort(values[shuffled], kind="stable")]
        for fold in range(n_folds):
            left_out = ranked[fold::n_folds]
            kept = np.setdiff1d(ranked, left_out)
            known, some, new = foci.among(kept), outcome.among(kept), foci.among(left_out)
            try:
                with recording(silent=True):
                    posterior = self._search(known, some, seed, Runner(self.n_jobs)).posterior
            except ValueError as error:
                warn(f"The study is too small to be cross-validated. Without one fold: {error}")
                return Settings(n_folds=None)
            some = replace(some, confounds=outcome.confounds[kept])
            centred = outcome.confounds[left_out] - some.confounds.mean(axis=0)
            models = (posterior, self._adjusted(totals[kept])), (None, totals[kept])
            for row, (draws, own_totals) in zip(predicted, models, strict=True):
                predictor = _predictor(known, draws, some, own_totals)
                row[left_out] = predictor.predict(new, centred, totals[left_out])
        with_foci, without = (float(r2_score(values, row)) for row in predicted)
        return Settings(n_folds=n_folds, cross_validated_r2=with_foci, baseline_r2=without)


def check_can_be_fine_mapped(X: Any, mask: Any) -> None:
    """Refuse parts and the vertices of a mesh, before any image is read."""
    if ByPart.of(X).names:
        raise ValueError(
            "Fine-mapping takes one image a trial, not parts or bands: a focus is a place in one "
            "space. Fine-map each part on its own."
        )
    if stands_for_regions(mask) or holds_parcels(mask):
        return
    if surface_of(X) or (mask is not None and not read_mask(mask).grid.has_axes):
        raise ValueError(
            "Fine-mapping does not work on the vertices of a mesh, since its foci are ellipsoids "
            "and would reach across folds. Use volumes, or the regions of a surface atlas."
        )


def _facts(inputs: Inputs, foci: Foci, found: Found) -> Settings:
    cells = foci.cells
    return inputs.facts() | Settings(
        n_locations=len(cells.space),
        n_excluded=inputs.images.plain.excluded,
        regions=cells.space.region_names(),
        p_any_focus=found.first.p,
        cell_size=cells.step if cells.extent else None,
        are_masks=foci.are_masks,
    )


def _predictor(
    foci: Foci, posterior: Posterior | None, outcome: Outcome, totals: Array | None
) -> Predictor:
    labels = outcome.labels
    return Predictor.fit(
        foci,
        posterior,
        labels.values,
        outcome.groups,
        outcome.confounds,
        totals,
        bool(labels.classes),
    )
