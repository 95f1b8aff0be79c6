"""The hot loops, compiled by numba. Each is loaded when it is first asked for."""

import importlib
from typing import Any

_HOMES = {
    "bernoulli": ("tilt_bernoulli", "bernoulli_cumulants"),
    "columns": ("survey", "gather", "standardize", "scatter"),
    "enhancement": ("rank_neighbours", "enhance"),
    "maps": ("score_maps",),
    "masks": ("paint",),
    "permutation": ("solve_permutation", "label_variances"),
    "quadrature": ("lobatto_rule",),
    "relabelling": ("search",),
    "ties": ("log_tie_orders",),
    "spline": ("spline_scores", "spline_statistics"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            found = globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
