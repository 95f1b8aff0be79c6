"""The hot loops, compiled by numba. Each is loaded when it is first asked for."""

import lazy_loader

_HOMES = {
    "bernoulli": ("tilt_bernoulli", "bernoulli_cumulants"),
    "chains": ("propose", "decide", "shape_ramps"),
    "columns": ("survey", "gather", "transpose", "standardize", "scatter"),
    "enhancement": ("sort_positive", "enhance"),
    "foci": (
        *("rehome_on_lattice", "shape_ellipsoids", "cover_ellipsoids", "cover_discs"),
        *("average_cells", "average_sparse_cells"),
    ),
    "knots": ("space_knots", "pack_knots"),
    "ordinal": ("tilt_scores", "score_variances", "solve_odds"),
    "permutation": ("solve_permutation", "label_variances", "log_tie_orders"),
    "quadrature": ("lobatto_rule",),
    "reading": ("pick", "paint", "tally", "draw"),
    "relabelling": ("search", "score_maps", "rank_receivers"),
    "spline": ("spline_scores", "spline_statistics", "spline_lines"),
    "sums": ("list_changes", "add_up", "filter_gangs"),
}
__getattr__ = lazy_loader.attach(__name__, submod_attrs=_HOMES)[0]
