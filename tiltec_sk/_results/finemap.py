"""The result of fine-mapping."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from tiltec_sk._results.cross_validation import AUC, R2, scores_in_words
from tiltec_sk._results.records import as_html, as_text, same_results
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import total_name
from tiltec_sk._utils.arrays import Array

CREDIBLE_LEVEL = 0.95
ASSUMPTIONS = (
    "Fine-mapping assumes that the outcome is decided in a few compact foci, whose effects add, "
    "and that they lie among the locations tested. Only whether there is any focus has an error "
    "rate; credible sets and probabilities hold as far as that model does."
)
ABOUT_TRACTS = (
    "The tracts are an atlas's, and not the patients' own. The atlas's errors, such as bundles "
    "that it lacks or misplaces, are not in the probabilities."
)


@dataclass(frozen=True, eq=False, repr=False)
class FineMap:
    """The foci that decide an outcome, and how sure each one's place is.

    Maps are arrays for array input, and ``Nifti1Image`` or ``SurfaceImage`` for brain images.

    Attributes
    ----------
    foci : pandas.DataFrame
        One row a focus, the surest first. ``focus`` is its number, from one. ``p`` is its
        family-wise p-value given the others, and no less than that of any focus found before it.
        Its best single location, a likely centre that is likely to be critical, is at the array
        indices ``peak_0``, ..., or at a ``hemisphere`` and ``vertex``; for brain images, at ``x``,
        ``y``, ``z`` in mm. An atlas adds ``region``.
        ``radius`` is that of a ball or disc of its size, in mm or pixels, and is NaN for a region.
        ``effect`` is the change in the outcome as the focus's mean value, or its damaged share,
        rises by ``effect_range``. That is the range between the five lowest and the five highest
        images, or one if it is more. For two classes the effect is in probability, and in the
        ordinal family it is an odds ratio. ``credible_size`` counts the focus's locations in
        `credible_map`, and brain images add ``credible_mm3`` or ``credible_mm2``.
        With tracts, ``bundle_probability`` is the probability that the focus is a bundle and not a
        place. ``credible_bundles`` names the fewest that hold it with probability 0.95 if it is
        one, the likeliest first, and ``bundle`` is that first. Both are empty if it is a place with
        that probability. The other columns describe the likelier kind. A bundle's damaged share is
        the share that is cut, and its location is where it is most often cut.
    credible_map : map
        Each focus's number, on the smallest set of locations that holds its centre with
        probability 0.95, if it is real. Where two sets overlap, it shows the likelier focus. A
        focus that is likelier a bundle has the whole course of its credible bundles, tested or not.
    probability_map : map
        The probability that each location is critical. Zero everywhere if there is no focus.
    label_map : map
        The best single estimate of the reported foci's tissue, numbered by focus: the set
        with the highest expected Dice coefficient if they are real, and each focus's centre.
        Tissue that more probably lies in a focus that is not reported is zero.
    mask : map
        The locations tested.
    description : str
        What was tested, in words, with its direction.
    settings : dict
        The options and the facts of the fit, as plain numbers, strings and lists.
    warnings : tuple of str
        The warnings given during the fit.
    region_map : map or None
        With an atlas as the mask, each voxel's label.

    Examples
    --------
    >>> import numpy as np
    >>> from tiltec_sk import FineMapper
    >>> rng = np.random.default_rng(0)
    >>> images = rng.normal(size=(200, 12, 12))
    >>> found = FineMapper().fit(images, images[:, 3, 4] + rng.normal(size=200)).transform()
    >>> np.argwhere(found.credible_map == 1).tolist()
    [[3, 4]]
    """

    foci: pd.DataFrame
    credible_map: Any
    probability_map: Any
    label_map: Any
    mask: Any
    description: str
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    region_map: Any = None
    _predictor: Any = field(default=None, compare=False)

    def predict(self, X: Any, *, confounds: Any = None, n_jobs: int | None = None) -> Array:
        """Return the expected outcome of images, as `FineMapper.predict` does.

        A fine map still predicts once it has been saved and loaded. It holds no image, and no
        row of the study's table.

        Parameters
        ----------
        X : array, list, ImageCollection, Niimg, SurfaceImage or BubbleTrials
            Images on the grid that was fitted.
        confounds : array-like or DataFrame of shape (n, n_confounds), optional
            Those of the fit. Without them they are held at their means, with a warning.
        n_jobs : int, optional
            Workers for reading; -1 uses all cores.

        Returns
        -------
        ndarray of shape (n,)

        Examples
        --------
        >>> import numpy as np
        >>> from tiltec_sk import FineMapper
        >>> images = np.random.default_rng(0).normal(size=(200, 12, 12))
        >>> found = FineMapper().fit_transform(images, 10 + 3 * images[:, 3, 4])
        >>> found.predict(np.ones((1, 12, 12))).round().tolist()
        [13.0]
        """
        return predictor_of(self).predict(X, confounds, n_jobs)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FineMap):
            return NotImplemented
        return same_results(self, other, "foci")

    def __repr__(self) -> str:
        return "FineMap: " + as_text(self._summary(), self.foci)

    def _repr_html_(self) -> str:
        return as_html(self._summary(), self.foci)

    def _summary(self) -> list[str]:
        warnings = [f"Warning: {text}" for text in self.warnings]
        lines = [
            count_foci(self),
            f"Tested: {self.description}.",
            assumptions(self),
            predictive_value(self),
        ]
        return [*filter(None, lines), *warnings]


def predictor_of(fine_map: FineMap) -> Any:
    """Return what predicts for a fine map, and refuse one that has none."""
    if fine_map._predictor is None:
        raise ValueError(
            "This fine map cannot predict: those saved by release 0.3 hold only their maps. Fit "
            "and save it again."
        )
    return fine_map._predictor


def assumptions(fine_map: FineMap) -> str:
    """Say what a fine map rests on."""
    if not Settings.of(fine_map).tracts:
        return ASSUMPTIONS
    return ASSUMPTIONS.replace("compact foci", "compact foci or bundles") + " " + ABOUT_TRACTS


def count_foci(fine_map: FineMap) -> str:
    """Say how many foci there are."""
    settings = Settings.of(fine_map)
    count = len(fine_map.foci)
    if not count:
        return (
            f"No focus at family-wise p <= {settings.p:g}: the strongest candidate has p = "
            f"{settings.p_any_focus:.2g}. That does not show that no place matters. Predictions "
            "come from the confounds alone."
        )
    if count == 1:
        return f"1 focus at family-wise p <= {settings.p:g}."
    return f"{count} foci, each at family-wise p <= {settings.p:g} given the others."


def predictive_value(fine_map: FineMap) -> str:
    """Give the cross-validated R² or AUC, if it was measured."""
    settings = Settings.of(fine_map)
    if settings.cross_validated_r2 is None:
        return ""
    baseline = baseline_name(settings)
    if settings.validation_scores is None:  # as release 0.3 saved it
        return (
            f"Cross-validated R² over {settings.n_folds} folds is "
            f"{settings.cross_validated_r2:.2f}, against {settings.baseline_r2:.2f} for "
            f"{baseline} alone."
        )
    metric = AUC if settings.classes else R2
    return scores_in_words(settings.validation_scores, metric, settings.n_folds, baseline)


def baseline_name(settings: Settings) -> str:
    """Name what predicts without the foci."""
    return ", ".join([*settings.adjusted_for, total_name(settings)])
