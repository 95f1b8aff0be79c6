"""A result's tables, as people read them."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tiltec_sk._results.finemap import FineMap
from tiltec_sk._results.layout import axis_names, is_anatomical, is_unordered, location_name
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.tables import leading_clusters, list_regions
from tiltec_sk._results.wording import counted, plural
from tiltec_sk._spaces.regions import names_of_rows
from tiltec_sk.report._regions import region_table

_FORMATS = {
    **dict.fromkeys(["size", "n_tested", "n_significant", "credible_size", "n_cut"], "{:,}"),
    "sign": "{:+}",
    **dict.fromkeys(["fwhm", "vertex", "peak_0", "peak_1", "peak_2"], "{:.10g}"),
    **dict.fromkeys(["volume_mm3", "area_mm2", "peak_tfce", "tfce"], "{:,.0f}"),
    **dict.fromkeys(["credible_mm3", "credible_mm2"], "{:,.0f}"),
    **dict.fromkeys(["main_share", "share"], "{:.0%}"),
    **dict.fromkeys(["score", "stat", "peak_stat", "peak_score", "bundle_probability"], "{:.2f}"),
    **dict.fromkeys(["p", "q", "peak_p", "peak_q", "cluster_p", "mass_p", "effect"], "{:.3g}"),
    **dict.fromkeys(["effect_low", "effect_high", "effect_corrected", "effect_range"], "{:.3g}"),
    **dict.fromkeys(["effect_at_low", "effect_at_high"], "{:.3g}"),
    **dict.fromkeys(["median_damaged", "median_spared"], "{:.4g}"),
    **dict.fromkeys(["share_damaged", "share_spared"], "{:.0%}"),
    **dict.fromkeys(["x", "y", "z", "mass", "radius"], "{:.1f}"),
}
_OF_THE_CLUSTER = ("cluster", "size", "volume_mm3", "area_mm2", "cluster_p", "mass_p")
_MOST_REGIONS = 10


@dataclass(frozen=True)
class Summary:
    """The large clusters with their peaks, the regions that they cover, and a line on each rest.

    The tables are text. `all_peaks` and `all_regions` are the full ones that they come from.
    """

    clusters: pd.DataFrame
    other_clusters: str
    regions: pd.DataFrame
    other_regions: str
    all_peaks: pd.DataFrame
    all_regions: pd.DataFrame | None

    @classmethod
    def of(cls, result: ThresholdResult, atlas: Any) -> "Summary":
        """Summarise a result. Without an `atlas` there are no regions."""
        table = result.clusters
        unit = location_name(result)
        large = leading_clusters(table)
        rest = _other_clusters(table.drop(large.index), unit)
        peaks = _named_peaks(result, atlas)
        covered = None
        regions = pd.DataFrame()
        more = ""
        if is_unordered(unit):
            covered = list_regions(result)
            if table.empty:
                regions = readable(covered.head(_MOST_REGIONS), result)
                if (extra := len(covered) - _MOST_REGIONS) > 0:
                    more = f"And {counted(extra, f'weaker {unit}')}."
        elif atlas is not None:
            covered = region_table(result, atlas)
            significant = covered.query("n_significant > 0")
            regions = readable(significant.head(_MOST_REGIONS), result)
            if (extra := len(significant) - _MOST_REGIONS) > 0:
                more = f"Significant {plural(unit)} lie in {counted(extra, 'more region')}."
        return cls(_with_peaks(result, large, peaks), rest, regions, more, peaks, covered)


def readable(table: pd.DataFrame, result: ThresholdResult | FineMap) -> pd.DataFrame:
    """Return a table as rounded text, with one set of coordinates."""
    hidden = [name for name in table if str(name).startswith("centroid_")]
    if "credible_bundles" in table:  # which have a table of their own
        hidden += ["bundle", "credible_bundles"]
    if "x" in table and table["x"].notna().all():
        hidden += ["peak_0", "peak_1", "peak_2"]
    if not is_anatomical(result):
        hidden += ["x", "y", "z"]
    if is_unordered(location_name(result)):
        hidden += ["size", "radius"]
        if Settings.of(result).features:
            hidden.append("peak_0")
    shown = {}
    for name, column in table.drop(columns=hidden, errors="ignore").items():
        template = _FORMATS.get(name, "{}")
        shown[name] = ["" if pd.isna(value) else template.format(value) for value in column]
    names = axis_names(result)
    axis = Settings.of(result).axis
    if axis and "peak_0" in shown:
        shown["peak_0"] = [f"{axis['values'][index]:g}" for index in table["peak_0"]]
        names = {"peak_0": axis["name"]}
    return pd.DataFrame(shown).rename(columns=names)


def _named_peaks(result: ThresholdResult, atlas: Any) -> pd.DataFrame:
    """Return the result's peaks, with their regions if there is an atlas."""
    peaks = result.peaks()
    if atlas is None or "region" in peaks:
        return peaks
    return peaks.assign(region=names_of_rows(atlas, peaks))


def _with_peaks(result: ThresholdResult, large: pd.DataFrame, peaks: pd.DataFrame) -> pd.DataFrame:
    """Give each cluster a row for each of its peaks, and its own values in the first."""
    own = [name for name in _OF_THE_CLUSTER if name in large]
    rows = large[own].merge(peaks, on="cluster")
    later = rows["cluster"].duplicated().to_numpy()
    shown = readable(rows, result)
    if "peak_region" in large and "region" not in shown:
        shown["region"] = (
            rows["cluster"].map(large.set_index("cluster")["peak_region"]).mask(later, "")
        )
    shown.loc[later, [name for name in own if name in shown]] = ""
    return shown


def _other_clusters(rest: pd.DataFrame, unit: str) -> str:
    if rest.empty:
        return ""
    if is_unordered(unit):
        return f"And {counted(len(rest), f'more {unit}')}."
    return (
        f"And {counted(len(rest), 'smaller cluster')}, of {counted(rest['size'].sum(), unit)} in "
        f"all; the largest has {rest['size'].max():,}."
    )
