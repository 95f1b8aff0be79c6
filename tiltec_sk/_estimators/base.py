"""What the two thresholders share."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from tiltec_sk._estimators.advice import (
    warn_if_skewed,
    warn_if_spread_follows,
    warn_too_small,
    what_would_help,
)
from tiltec_sk._estimators.attributes import (
    Cumulants,
    critical_maps,
    cumulant_maps,
    of_all_outcomes,
    of_one_outcome,
)
from tiltec_sk._estimators.facts import axis_facts, power_facts
from tiltec_sk._estimators.fits import Fit, given_statistics
from tiltec_sk._estimators.inputs import Inputs, Question, gather_inputs
from tiltec_sk._estimators.locator import BaseLocator
from tiltec_sk._estimators.options import (
    POOLED_NULLS,
    check_neighbours,
    check_options,
    check_probability,
    for_image_values,
    image_options,
)
from tiltec_sk._estimators.peaks import Peaks
from tiltec_sk._estimators.population import ClassificationImages, first_level_of
from tiltec_sk._euler.expectation import Expectation
from tiltec_sk._euler.joint import JointExpectation
from tiltec_sk._inference.ceilings import find_ceilings
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._inference.discoveries import with_fdr
from tiltec_sk._input.fitted import FittedImages, FittedParts
from tiltec_sk._model.families.signs import SignDesign
from tiltec_sk._model.study import GivenColumns
from tiltec_sk._nulls import NULL_MODELS
from tiltec_sk._nulls.base import fit_nulls
from tiltec_sk._results.outcomes import by_outcome, join_outcomes, split_outcomes
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import Settings, as_plain
from tiltec_sk._results.tables import describe_locations
from tiltec_sk._results.wording import GIVEN_MAP, describe
from tiltec_sk._spaces.parts import ByOutcome, ByPart
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import concerning, recording
from tiltec_sk._utils.parallel import Runner

_MADE_ON_DEMAND = "statistic_", "cumulants_", "critical_maps_"  # six maps that few people read


class Thresholder(TransformerMixin, BaseLocator, ABC, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Fit a null to images and labels, and judge the statistic under it."""

    family: str | None
    equal_var: bool
    missing_locations: str
    one_sample: bool
    pairwise: bool
    search_fwhm: Any
    control: str
    threshold_: float
    mask_: Any
    fwhm_: Any
    n_excluded_: dict[str, int]

    @cached_property
    def statistic_(self) -> Any:
        """The map of Z."""
        maps = ByOutcome[Any]()
        for name, fit in get_fits(self).items():
            maps[name] = fit.inference.space.spread(fit.statistic, 0)
        return maps.plain

    @cached_property
    def cumulants_(self) -> dict[int, Any]:
        """The cumulants of Z, by their order."""
        return cumulant_maps(ByOutcome({k: fit.cumulants for k, fit in get_fits(self).items()}))

    @cached_property
    def critical_maps_(self) -> tuple[Any, ...]:
        """The lower and the upper value of Z at which a location is significant."""
        return critical_maps(ByOutcome({k: fit.inference for k, fit in get_fits(self).items()}))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = not self.one_sample
        return tags

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        confounds: Any = None,
        groups: Any = None,
        event: Any = None,
        moderator: Any = None,
        subjects: Any = None,
    ) -> Self:
        """Compute the statistic and its null distribution.

        Parameters
        ----------
        X : array, DataFrame, list, ImageCollection, Niimg, SurfaceImage, BubbleTrials or dict
            An array ``(n, *shape)`` with 1, 2 or 3 spatial axes (memory-mapped, zarr and dask
            too); a list of arrays, Niimgs or paths; a 4-D Niimg; a nilearn ``SurfaceImage``, or
            a list of them; or ``(n, n_voxels)`` in C order together with `mask`. A table's named
            columns are regions without neighbours, and `tiltec_sk.io.load_connections` makes such
            a table of connectivity matrices. A dict holds named parts, such as spatial-frequency
            bands: each is one of these, for the same n trials, and one error rate covers them all.
        y : array-like of shape (n,) or (n, n_outcomes)
            The outcome: two classes or a number. The positive class is True, the larger number or
            the evident word, such as "correct". Of three or more words or unordered categories,
            each class is tested against the rest. Each column of a table is an outcome, and NaN
            leaves an image out of that one only. One error rate covers all of these. Leave it out
            with `one_sample`.
        confounds : array-like or DataFrame of shape (n, n_confounds), optional
            Nuisance variables. Text and categorical columns become indicators. With `one_sample`,
            the mean is tested at their average.
        groups : array-like of shape (n,), optional
            Strata, such as observers or sites, within which labels are exchangeable. For a paired
            test, each image's person, with its condition as `y`.
        event : array-like of shape (n,), optional
            True where `y` is the time of an event, and False where the person was last seen without
            it. The family is then ordinal, and "greater" means a longer time.
        moderator : array-like of shape (n,), optional
            Two classes, several or a number. The test is then of its interaction with the image:
            "greater" asks where the slope of the outcome on the image value rises with it. Of
            several classes, each is set against the rest. With `subjects`, a moderator that
            changes within people, such as the visit, asks about their change.
        subjects : array-like of shape (n,), optional
            Who each image is of. Each person then counts once, however many rows they have. If
            only the outcome is repeated, give the person's image in each of their rows.

        Returns
        -------
        self
        """
        given = GivenColumns(y, confounds, groups, event, moderator, subjects)
        return self._fit(X, given, self._context())

    def _fit(self, X: Any, given: GivenColumns, context: Settings) -> Self:
        """Fit. The `context` is what a reader or a command knows of the study beyond its data."""
        check_options(self, given)
        X = X.maps if isinstance(X, ClassificationImages) else X
        question = Question(
            self.adjust_total,
            several=True,
            alternative=for_image_values(self.alternative, self.damage),
            pairwise=self.pairwise,
            takes_family=True,
            family=self.family,
            equal_var=self.equal_var,
            pools_null=self.null in POOLED_NULLS,
        )
        runner = Runner(self.n_jobs, self.verbose)
        with recording() as notes:
            inputs = gather_inputs(X, given, question, image_options(self), runner)
            first = next(iter(inputs.values()))
            for part, images in first.images.items():
                with concerning("part", part):
                    check_neighbours(self, images.grid)
            settings = {name: self._plain_options() | own.facts() for name, own in inputs.items()}
            eulers = self._scan(inputs, settings)
            tests, facts = self._correct(inputs, eulers, first.groups)
            facts |= first_level_of(X) | axis_facts(X, first.images) | context
            for name, own in inputs.items():
                with concerning("outcome", name):
                    settings[name] = self._review(
                        own, eulers[name], tests[name], settings[name], facts
                    )
        self._keep(X, inputs, eulers, tests, settings, tuple(notes))
        return self

    def _scan(
        self, inputs: ByPart[Inputs], settings: dict[Any, Settings]
    ) -> dict[Any, JointExpectation]:
        """Find each outcome's statistic and its law at every location, and measure its field."""
        fields = {name: own.field for name, own in inputs.items()}
        signs = {name: own.signs for name, own in settings.items()}
        eulers = {}
        for name, null in fit_nulls(NULL_MODELS[self.null], fields, signs).items():
            with concerning("outcome", name):
                eulers[name] = JointExpectation(null)
        if self.one_sample:
            for part, euler in eulers[None].parts.items():
                with concerning("part", part):
                    _check_one_sample(euler)
        return eulers

    def _correct(
        self, inputs: ByPart[Inputs], eulers: dict[Any, JointExpectation], groups: Array
    ) -> tuple[dict[Any, Inference], Settings]:
        """Put all outcomes under one correction. Return each one's test, and facts."""
        measured = True
        for name, own in inputs.items():
            measured = measured and own.measures(eulers[name]).keys() == own.images.keys()
        tests, facts = self._infer(list(eulers.values()), groups, measured)
        for name, test in zip(inputs, tests, strict=True):
            test.ceilings = find_ceilings(inputs[name].images, eulers[name].null)
        if self.control == "fdr":
            tests = with_fdr(tests, [euler.null.statistic for euler in eulers.values()])
        return dict(zip(inputs, tests, strict=True)), facts

    def _keep(
        self,
        X: Any,
        inputs: ByPart[Inputs],
        eulers: dict[Any, JointExpectation],
        tests: dict[Any, Inference],
        settings: dict[Any, Settings],
        notes: tuple[str, ...],
    ) -> None:
        """Set the fitted attributes, which hold the images only at the peaks."""
        first = next(iter(inputs.values()))
        fitted_images = ByPart[FittedImages]()
        for part, source in ByPart.of(X).items():
            fitted_images[part] = FittedImages.of(source, first.images[part], first.options[part])
        images = FittedParts(fitted_images)
        peaks = Peaks.of_each(
            inputs, tests, {k: euler.null.statistic for k, euler in eulers.items()}
        )
        attributes = ByOutcome[dict[str, Any]]()
        fits = ByOutcome[Fit]()
        for name, euler in eulers.items():
            attributes[name] = of_one_outcome(inputs[name].images, euler, tests[name])
            measured = Settings(
                n_excluded=dict(attributes[name]["n_excluded_"]),
                fwhm=as_plain(attributes[name]["fwhm_"]),
            )
            fits[name] = Fit(
                inference=tests[name],
                design=euler.null.field.design,
                groups=first.groups,
                images=images,
                statistic=euler.null.statistic,
                slopes=euler.null.slopes,
                effects=euler.null.effects,
                factors=euler.null.factors,
                curvatures=euler.curvatures,
                cumulants=euler.null.parts.apply(Cumulants.of),
                settings=settings[name] | measured,
                notes=notes,
                peaks=peaks[name],
                counts=inputs[name].count_available(tests[name].space),
            )
        for name in _MADE_ON_DEMAND:
            self.__dict__.pop(name, None)
        self.__dict__.update(of_all_outcomes(attributes))
        self._fits = fits

    def _review(
        self,
        inputs: Inputs,
        euler: JointExpectation,
        test: Inference,
        stated: Settings,
        facts: Settings,
    ) -> Settings:
        """Warn of what a fitted test shows, and return all its settings."""
        settings = stated | test.facts() | power_facts(test, euler.null, stated) | facts
        settings = settings.from_the_deficit()
        if test.is_hopeless:
            remedy = what_would_help(test, settings, inputs.images)
            warn_too_small(len(euler.null.field.design.order), self.p, remedy)
        can_weigh = settings.family is None and self.null not in POOLED_NULLS
        inputs.check_spreads(euler, self.p, can_weigh=can_weigh)
        inputs.check_findings(test, euler.null.statistic, settings)
        return settings

    def transform(self, X: Any = None) -> ThresholdResult:
        """Return p-value maps and the cluster table.

        Parameters
        ----------
        X : optional
            Nothing or the fitted stack, for the fitted data's result. Or one statistic map on the
            fitted grid, which is then judged under the fitted null; for parts, widths or outcomes,
            a dict.

        Returns
        -------
        ThresholdResult
        """
        fits = get_fits(self)
        given = None
        if X is not None:
            given = given_statistics(
                fits, X, Runner(self.n_jobs, self.verbose), type(self).__name__
            )
        tests = [fit.inference for fit in fits.values()]
        if given and self.control == "fdr":
            tests = with_fdr(tests, given.values())
        results = ByOutcome[ThresholdResult]()
        for (name, fit), test in zip(fits.items(), tests, strict=True):
            statistic = fit.statistic
            description = describe(fit.settings)
            if given:
                statistic = given[name]
                description = GIVEN_MAP + description
            effects = None if given else fit.effects
            results[name] = test.result(statistic, description, fit.settings, fit.notes, effects)
            if fit.counts is not None:
                n_map = test.space.spread(fit.counts, 0, np.int32)
                results[name] = replace(results[name], n_map=n_map)
        return join_outcomes(results)

    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """Say how large the effect is at each significant peak or region.

        A peak was picked for seeming large, so it overstates its effect. The corrected estimate
        and the interval allow for that.

        Parameters
        ----------
        level : float, default=0.95
            The confidence of each interval.

        Returns
        -------
        pandas.DataFrame
            The rows and columns of ``result.peaks()``, and ``effect``, as in ``effect_map``;
            ``effect_low`` and ``effect_high``, the interval; and ``effect_corrected``. Masks add
            ``n_damaged`` and ``n_spared``, with the medians of their outcomes, ``median_damaged``
            and ``median_spared``, and for two classes the share of the higher, ``share_damaged``
            and ``share_spared``. A moderator adds two of its values, ``moderator_low`` and
            ``moderator_high``, with the uncorrected ``effect_at_low`` and ``effect_at_high``.

        Examples
        --------
        >>> from tiltec_sk import TiltedECThresholder
        >>> rng = np.random.default_rng(0)
        >>> masks = rng.random((100, 12, 12)) < 0.2
        >>> fitted = TiltedECThresholder().fit(masks, 1.2 * masks[:, 3, 4] + rng.normal(size=100))
        >>> peak = fitted.effects().iloc[0]
        >>> bool(peak.effect_low < peak.effect_corrected < peak.effect < peak.effect_high)
        True
        """
        check_probability(level, "level")
        return tabulate_effects(self, self.transform(), level)

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> ThresholdResult:
        """Fit, and return the result, reading the images no more than `fit` does.

        Parameters
        ----------
        X : array, list, Niimg, SurfaceImage, BubbleTrials or dict
            The n images, or a dict of named parts of them.
        y : array-like of shape (n,) or (n, n_outcomes)
            Classes, a number or a table of outcomes. Leave it out with `one_sample`.
        **fit_params
            ``confounds``, nuisance variables with a row an image; ``groups``, the strata within
            which images are compared; ``event``, False where `y` is a censored time;
            ``moderator``, whose interaction is tested; and ``subjects``, who each image is of.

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
    def _infer(
        self, eulers: list[JointExpectation], groups: Array, measured: bool
    ) -> tuple[list[Inference], Settings]:
        """Return each outcome's test, under one correction, and facts for the settings.

        `measured` says whether the images hold a value throughout, unlike masks.
        """


def get_fits(thresholder: Any) -> ByPart[Fit]:
    """Return what a thresholder has fitted to each outcome, and refuse anything else."""
    if not isinstance(thresholder, Thresholder):
        raise TypeError(
            f"Expected a fitted thresholder, got {type(thresholder).__name__}. A selector holds "
            "one as thresholder_, and a pipeline as its last step."
        )
    check_is_fitted(thresholder)
    return thresholder._fits


def tabulate_effects(
    thresholder: Thresholder, result: ThresholdResult, level: float
) -> pd.DataFrame:
    """Return `Thresholder.effects`, given the fitted data's result, whose maps are dear to make."""
    fits = get_fits(thresholder)
    tables = ByOutcome[pd.DataFrame]()
    for name, own_result in split_outcomes(result).items():
        fit = fits[name]
        test_parts = fit.inference, fit.design, fit.statistic, fit.effects, fit.settings
        where = describe_locations(own_result, fit.inference.space, fit.peaks.positions)
        tables[name] = where.join(fit.peaks.tabulate(*test_parts, level))
    table = by_outcome(tables, lambda own: own)
    return table.sort_values("cluster", kind="stable", ignore_index=True)


def _check_one_sample(euler: Expectation) -> None:
    design = cast(SignDesign, euler.field.design)
    values = design.standardize(euler.sample.values[:, 0])
    warn_if_skewed(values, euler.null.signs)
    warn_if_spread_follows(values, design.basis)
