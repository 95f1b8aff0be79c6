"""The hot loops, compiled by numba. Each is loaded when it is first asked for."""

import importlib
from typing import Any

_HOMES = {
    "bernoulli": ("tilt_bernoulli", "bernoulli_cumulants"),
    "columns": ("survey", "gather", "standardize", "scatter", "paint"),
    "enhancement": ("rank_neighbours", "enhance"),
    "permutation": ("solve_permutation", "label_variances", "log_tie_orders"),
    "quadrature": ("lobatto_rule",),
    "relabelling": ("search", "score_maps"),
    "spline": ("spline_scores", "spline_statistics"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            found = globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
