"""A result's table, as people read it."""

import pandas as pd

from .._results import ThresholdResult
from .._results.wording import is_bubbles, location_name
from .._spaces import leaves
from .._spaces.maps import n_axes

_FORMATS = {
    "size": "{:,}",
    "sign": "{:+}",
    **dict.fromkeys(["fwhm", "vertex", "peak_0", "peak_1", "peak_2"], "{:.10g}"),
    **dict.fromkeys(["volume_mm3", "area_mm2", "peak_tfce"], "{:,.0f}"),
    "main_share": "{:.0%}",
    **dict.fromkeys(["peak_stat", "peak_score"], "{:.2f}"),
    **dict.fromkeys(["peak_p", "peak_q", "cluster_p", "mass_p"], "{:.3g}"),
    **dict.fromkeys(["x", "y", "z", "mass"], "{:.1f}"),
}


def readable_table(result: ThresholdResult) -> pd.DataFrame:
    """Return the cluster table as rounded text, with one set of peak coordinates."""
    table = result.clusters
    hidden = [name for name in table if str(name).startswith("centroid_")]
    hidden += ["peak_0", "peak_1", "peak_2"] * ("x" in table and bool(table["x"].notna().all()))
    hidden += ["size"] * (location_name(result) == "region")
    shown = pd.DataFrame(
        {
            name: ["" if pd.isna(v) else _FORMATS.get(name, "{}").format(v) for v in column]
            for name, column in table.drop(columns=hidden, errors="ignore").items()
        }
    )
    return shown.rename(columns=_axis_names(result))


def _axis_names(result: ThresholdResult) -> dict[str, str]:
    ndims = {n_axes(leaf) for leaf in leaves(result.mask).values()}
    names: tuple[str, ...] = ("row", "column") if ndims == {2} else ()
    if is_bubbles(result.settings):
        names = ("frame",) if ndims == {1} else ("row", "column", "frame") * (1 not in ndims)
    return {f"peak_{axis}": name for axis, name in enumerate(names)}
