"""The result that users get."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd
from scipy.stats import false_discovery_control

from tiltec_sk._results.absence import explain_absence
from tiltec_sk._results.dissociations import dissociations
from tiltec_sk._results.layout import is_unordered, location_name, space_of
from tiltec_sk._results.outcomes import by_outcome, split_outcomes
from tiltec_sk._results.questions import study_notes
from tiltec_sk._results.records import as_html, as_text, same_results
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.tables import (
    PEAK_DISTANCE,
    PEAKS_A_CLUSTER,
    find_peaks,
    find_strongest,
    list_regions,
    strongest_first,
)
from tiltec_sk._results.wording import headline, route, threshold_name


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdResult:
    """P-value maps and a cluster table.

    Maps are arrays for array input, and ``Nifti1Image`` objects for Niimg input or a Niimg mask.
    Those of a surface are ``SurfaceImage`` objects. Those of a table of named regions or of
    connections are arrays in the order of its columns, and `table` lists them by name.
    With parts, several outcomes or ``search_fwhm``, each is a dict of such maps, by part, by
    outcome or by width.

    Attributes
    ----------
    p_map : map
        The family-wise corrected p-value: one outside the mask, and never zero. With ``k``, it is
        for that many false locations.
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
        ``part``, several outcomes ``outcome``, and a search adds ``fwhm``, the width at the
        peak. A surface has
        ``hemisphere``, ``vertex``, ``x``, ``y``, ``z`` and ``area_mm2``, and an atlas ``region``.
        So has a table; connections have ``region_a`` and ``region_b``, or ``from`` and ``to``.
        The false discovery rate adds ``peak_q``, and TFCE ``peak_tfce``.
    threshold : float
        The threshold on the score (or on Z or TFCE, if that was maximised) that holds the error
        rate. A lower tail is significant below minus this.
    mask : map
        The locations tested.
    description : str
        What was tested, in words, with its direction.
    settings : dict
        The options and the facts of the fit, as plain numbers, strings and lists.
    warnings : tuple of str
        The warnings given during the fit.
    effect_map : map or None
        The slope of the outcome on the image value, after adjustment, in the outcome's units: on
        binary masks, what being lesioned there costs; for two classes, in probability. With
        ``one_sample``, the mean. It is zero outside the mask, and overstates the effect where it
        was found by being large. None for a given or finished map, and in saved format 1.
        For the ordinal family it is the odds ratio of a higher outcome, and one outside the mask.
    tfce_map : map or None
        With ``statistic="tfce"``, the enhanced score.
    region_map : map or None
        With an atlas as the mask, each voxel's label. ``settings.regions`` names them.
    n_map : map or None
        With ``missing_locations="available"``, the number of images that each location was tested
        on; zero outside the mask.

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
    effect_map: Any = None
    tfce_map: Any = None
    region_map: Any = None
    n_map: Any = None

    @cached_property
    def q_map(self) -> Any:
        """Benjamini-Hochberg adjusted p-values over the locations tested; one outside them."""
        space = space_of(self)
        return space.spread(false_discovery_control(space.gather(self.p_uncorrected_map)), 1)

    @property
    def strongest(self) -> pd.Series:
        """The most extreme location in the direction tested, significant or not.

        It has the columns of `peaks`; ``cluster`` is zero if it lies in none.
        """
        rows = by_outcome(split_outcomes(self), lambda own: find_strongest(own).to_frame().T)
        return rows.loc[strongest_first(rows.infer_objects()).index[0]].rename(None)

    def peaks(
        self, min_distance: float = PEAK_DISTANCE, n_per_cluster: int = PEAKS_A_CLUSTER
    ) -> pd.DataFrame:
        """List the local maxima inside the significant clusters.

        Parameters
        ----------
        min_distance : float, default=8
            The least distance between two peaks of one cluster, in a straight line: mm for brain
            images, else pixels. Of two that are nearer, the stronger is kept.
        n_per_cluster : int, default=5
            The most peaks listed for one cluster.

        Returns
        -------
        pandas.DataFrame
            One row a peak, cluster by cluster and the strongest first: ``cluster``, ``score``,
            ``p`` (from `p_map`), ``stat``, ``tfce`` or ``q`` if that decided significance, and the
            columns of `clusters` that locate a peak.

        Examples
        --------
        >>> from tiltec_sk import threshold_map
        >>> result = threshold_map([0, 5, 9, 5, 6, 7, 5, 0] + [-1, 0.5, -0.5, 1] * 8, fwhm=2)
        >>> result.peaks(min_distance=2)[["cluster", "score", "peak_0"]].round().values.tolist()
        [[1.0, 9.0, 2.0], [1.0, 7.0, 5.0]]
        """
        find = partial(find_peaks, min_distance=min_distance, n_per_cluster=n_per_cluster)
        peaks = by_outcome(split_outcomes(self), find)
        return peaks.sort_values("cluster", kind="stable", ignore_index=True)

    def table(self) -> pd.DataFrame:
        """List every location that was tested, significant or not.

        Returns
        -------
        pandas.DataFrame
            One row a location, such as a region or a connection, the strongest first. It has the
            columns of `peaks`, but for ``cluster``.

        Examples
        --------
        >>> import numpy as np
        >>> from tiltec_sk import TiltedECThresholder
        >>> values = np.random.default_rng(0).normal(size=(80, 3))
        >>> loads = pd.DataFrame(values, columns=["insula", "putamen", "thalamus"])
        >>> TiltedECThresholder().fit_transform(loads, loads["putamen"]).table()["region"][0]
        'putamen'
        """
        return list_regions(self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ThresholdResult):
            return NotImplemented
        return same_results(self, other, "clusters")

    def __repr__(self) -> str:
        return "ThresholdResult: " + as_text(self._summary(), self._table())

    def _repr_html_(self) -> str:
        return as_html(self._summary(), self._table())

    def _table(self) -> pd.DataFrame:
        if self.clusters.empty and is_unordered(location_name(self)):
            return list_regions(self)
        return self.clusters

    def _summary(self) -> list[str]:
        settings = Settings.of(self)
        threshold = f"The {threshold_name(settings)} is {self.threshold:.3f}."
        tested = f"Tested: {self.description}. {threshold} {route(settings)}".rstrip()
        return [
            headline(self),
            tested,
            *study_notes(self),
            *explain_absence(self),
            *dissociations(self),
            *(f"Warning: {text}" for text in self.warnings),
        ]


def check_result(result: Any) -> None:
    """Refuse anything but a result."""
    if not isinstance(result, ThresholdResult):
        raise TypeError(
            f"Expected a ThresholdResult, got {type(result).__name__}. "
            "A fitted thresholder gives one from transform()."
        )
