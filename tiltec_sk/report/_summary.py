"""A result's table, as people read it."""

import pandas as pd

from .._results import ThresholdResult
from .._results.wording import is_bubbles
from .._spaces import leaves

_FORMATS = {
    "size": "{:,}",
    "sign": "{:+}",
    **dict.fromkeys(["fwhm", "peak_0", "peak_1", "peak_2"], "{:.10g}"),
    "volume_mm3": "{:,.0f}",
    "main_share": "{:.0%}",
    **dict.fromkeys(["peak_stat", "peak_score"], "{:.2f}"),
    **dict.fromkeys(["peak_p", "cluster_p", "mass_p"], "{:.3g}"),
    **dict.fromkeys(["x", "y", "z", "mass"], "{:.1f}"),
}


def readable_table(result: ThresholdResult) -> pd.DataFrame:
    """Return the cluster table as rounded text, with one set of peak coordinates."""
    table = result.clusters
    hidden = [name for name in table if str(name).startswith("centroid_")]
    hidden += ["peak_0", "peak_1", "peak_2"] * ("x" in table and bool(table["x"].notna().all()))
    shown = pd.DataFrame(
        {
            name: ["" if pd.isna(v) else _FORMATS.get(name, "{}").format(v) for v in column]
            for name, column in table.drop(columns=hidden).items()
        }
    )
    return shown.rename(columns=_axis_names(result))


def _axis_names(result: ThresholdResult) -> dict[str, str]:
    ndims = {len(leaf.shape) for leaf in leaves(result.mask).values()}
    names: tuple[str, ...] = ("row", "column") if ndims == {2} else ()
    if is_bubbles(result.settings):
        names = ("frame",) if ndims == {1} else ("row", "column", "frame") * (1 not in ndims)
    return {f"peak_{axis}": name for axis, name in enumerate(names)}
