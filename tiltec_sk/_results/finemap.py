"""The result of fine-mapping."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tiltec_sk._results.records import as_html, as_text, same_results
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import total_name

CREDIBLE_LEVEL = 0.95
ASSUMPTIONS = (
    "Fine-mapping assumes that the outcome is decided in a few compact foci, whose effects add, "
    "and that they lie among the locations tested. Only whether there is any focus has an error "
    "rate; credible sets and probabilities hold as far as that model does."
)


@dataclass(frozen=True, eq=False, repr=False)
class FineMap:
    """The foci that decide an outcome, and how sure each one's place is.

    Maps are arrays for array input, and ``Nifti1Image`` objects for brain images.

    Attributes
    ----------
    foci : pandas.DataFrame
        One row a focus, the surest first. ``focus`` is its number, from one, and ``p`` its
        family-wise p-value given the others. Its most probable centre is at the array indices
        ``peak_0``, ..., and for brain images at ``x``, ``y``, ``z`` in mm; an atlas adds
        ``region``. ``radius`` is that of a ball of its size, in mm or pixels, and is NaN for a
        region. ``effect`` is the change in the outcome from none of it damaged to all, or for one
        unit of its mean image value; for two classes, in probability. ``credible_size`` counts
        its locations in `credible_map`, and brain images add ``credible_mm3``.
    credible_map : map
        Each focus's number, on the smallest set of locations that holds its centre with
        probability 0.95. Where two sets overlap, it shows the likelier focus.
    probability_map : map
        The probability that each location is critical. Zero everywhere if there is no focus.
    label_map : map
        The best single estimate of what is critical, numbered by focus: the cut of
        `probability_map` with the highest expected Dice coefficient.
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
            ASSUMPTIONS,
            predictive_value(self),
        ]
        return [*filter(None, lines), *warnings]


def count_foci(found: FineMap) -> str:
    """Say how many foci there are."""
    settings, count = Settings.of(found), len(found.foci)
    if not count:
        return (
            f"No focus at family-wise p <= {settings.p:g}: the strongest candidate has p = "
            f"{settings.p_any_focus:.2g}. That does not show that no place matters. Predictions "
            "come from the confounds alone."
        )
    if count == 1:
        return f"1 focus at family-wise p <= {settings.p:g}."
    return f"{count} foci, each at family-wise p <= {settings.p:g} given the others."


def predictive_value(found: FineMap) -> str:
    """Give the cross-validated R², if it was measured."""
    settings = Settings.of(found)
    if settings.cross_validated_r2 is None:
        return ""
    baseline = ", ".join([*settings.adjusted_for, total_name(settings)])
    return (
        f"Cross-validated R² over {settings.n_folds} folds is {settings.cross_validated_r2:.2f}, "
        f"against {settings.baseline_r2:.2f} for {baseline} alone."
    )
