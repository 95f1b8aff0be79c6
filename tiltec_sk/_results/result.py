"""The result that users get."""

import html
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._results.wording import headline
from tiltec_sk._spaces import map_data

_ROWS_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdResult:
    """P-value maps and a cluster table.

    Maps are arrays for array input, and ``Nifti1Image`` objects for Niimg input or a Niimg mask.
    With parts or ``search_fwhm``, each is a dict of such maps, by part or by width.

    Attributes
    ----------
    p_map : map
        The family-wise corrected p-value: one outside the mask, and never zero.
    logp_map : map
        Minus its base-10 logarithm, accurate where `p_map` would underflow.
    p_uncorrected_map : map
        The pointwise p-value.
    score_map : map
        The standard normal deviate with the same tail probability as the statistic.
    stat_map : map
        The signed statistic Z.
    thresholded_map : map
        The score where significant, else zero.
    label_map : map
        Integer labels of the significant clusters.
    clusters : pandas.DataFrame
        One row a significant cluster, the strongest first. ``cluster`` is its label, ``sign`` its
        tail and ``size`` its number of locations. Then come ``peak_stat``, ``peak_score``,
        ``peak_p``, and the array indices ``peak_0``, ... and ``centroid_0``, .... Brain images add
        ``x``, ``y``, ``z`` (the peak) and ``centroid_x``, ... in mm, and ``volume_mm3``. Cluster
        tests add ``cluster_p`` (extent) and, by permutation, ``mass`` and ``mass_p``. Parts add
        ``part``, and a search adds ``fwhm``, the width at the peak.
    threshold : float
        The family-wise threshold on the score. A lower tail is significant below minus this.
    mask : map
        The locations tested.
    description : str
        What was tested, in words, with its direction.
    settings : dict
        The options and the facts of the fit, as plain numbers, strings and lists.
    warnings : tuple of str
        The warnings given during the fit.

    Examples
    --------
    >>> import numpy as np
    >>> from tiltec_sk import TiltedECThresholder
    >>> images = np.random.default_rng(0).normal(size=(80, 12, 12))
    >>> result = TiltedECThresholder().fit_transform(images, images[:, 3, 4] > 0)
    >>> result.clusters[["size", "peak_0", "peak_1"]].values.tolist()
    [[1, 3, 4]]
    """

    p_map: Any
    logp_map: Any
    p_uncorrected_map: Any
    score_map: Any
    stat_map: Any
    thresholded_map: Any
    label_map: Any
    clusters: pd.DataFrame
    threshold: float
    mask: Any
    description: str
    settings: dict[str, Any]
    warnings: tuple[str, ...]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ThresholdResult):
            return NotImplemented
        return all(_same(getattr(self, f.name), getattr(other, f.name)) for f in fields(self))

    def __repr__(self) -> str:
        lines = self._summary()
        if len(self.clusters):
            lines.append(self.clusters.to_string(**self._table_options()))
        return "ThresholdResult: " + "\n".join(lines)

    def _repr_html_(self) -> str:
        table = self.clusters.to_html(**self._table_options()) if len(self.clusters) else ""
        return "".join(f"<p>{html.escape(text)}</p>" for text in self._summary()) + table

    def _table_options(self) -> dict[str, Any]:
        return {"index": False, "max_rows": _ROWS_SHOWN, "float_format": "{:.4g}".format}

    def _summary(self) -> list[str]:
        tested = f"Tested: {self.description}. The threshold for peaks is {self.threshold:.3f}."
        return [headline(self), tested, *(f"Warning: {text}" for text in self.warnings)]


def check_result(result: Any) -> None:
    """Refuse anything but a result."""
    if not isinstance(result, ThresholdResult):
        raise TypeError(
            f"Expected a ThresholdResult, got {type(result).__name__}. "
            "A fitted thresholder gives one from transform()."
        )


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, pd.DataFrame):
        return bool(first.equals(second))
    if isinstance(first, dict) != isinstance(second, dict):
        return False
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(_same(first[k], second[k]) for k in first)
    if hasattr(first, "affine") != hasattr(second, "affine"):
        return False
    if hasattr(first, "affine") and not np.allclose(first.affine, second.affine, 1e-6, 1e-6):
        return False  # NIfTI stores an affine in single precision
    if hasattr(first, "shape"):
        return np.array_equal(map_data(first), map_data(second))
    return bool(first == second)
