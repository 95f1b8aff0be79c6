"""A result's table, as people read it."""

import pandas as pd

from .._results import ThresholdResult

_FORMATS = {
    "size": "{:,}",
    "sign": "{:+}",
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
    hidden += ["peak_0", "peak_1", "peak_2"] * ("x" in table)
    shown = pd.DataFrame(
        {
            name: [_FORMATS.get(name, "{}").format(value) for value in column]
            for name, column in table.drop(columns=hidden).items()
        }
    )
    planar = len(result.mask.shape) == 2
    return shown.rename(columns={"peak_0": "row", "peak_1": "column"} if planar else {})
