"""The hot loops, compiled by numba. Each is loaded when it is first asked for.

Kernels compute on the short vectors of `lanes`. They allocate nothing and check no bounds, so give
them arrays from `layout`, which fills the last axis to whole vectors. Their cache is stamped with
every file here. A first run compiles each for the types in `signatures`, and a test fails on a call
with any others. Each is tested against plain NumPy, on its own or through a fit.
"""

import lazy_loader

_HOMES = {
    "bernoulli": ("tilt_bernoulli", "bernoulli_cumulants"),
    "bivariate": ("both_above",),
    "chains": ("walk",),
    "columns": ("survey", "gather", "transpose", "lay_rows", "standardize", "scatter"),
    "covers": ("cover_sites", "count_covered"),
    "districts": (
        "grow_districts",
        "move_borders",
        "average_districts",
        "measure_strays",
        "multiply_own",
    ),
    "enhancement": ("sort_positive", "enhance"),
    "knots": ("space_knots", "pack_knots"),
    "likelihood": ("shape_ramps",),
    "loads": ("measure_covers",),
    "meshes": ("find_directions", "list_wedges", "diffuse", "measure_edges"),
    "ordinal": ("tilt_scores", "score_variances", "solve_odds"),
    "permutation": ("solve_permutation", "label_variances", "log_tie_orders"),
    "quadrature": ("lobatto_rule",),
    "reading": ("pick", "paint", "tally", "draw"),
    "relabelling": ("search", "score_maps", "rank_receivers"),
    "rounded": ("round_rows", "multiply_rounded"),
    "screening": ("choose_districts", "raise_peaks", "look_closely"),
    "shuffling": ("shuffle_rows",),
    "sparse_smoothing": ("smooth_sparse",),
    "spline": ("spline_scores", "spline_statistics", "spline_lines"),
    "streamlines": ("count_crossings", "count_cut", "map_cut"),
    "tiny_track": ("decode_tiny_track",),
    "sums": ("list_changes", "add_up", "filter_gangs"),
}
__getattr__ = lazy_loader.attach(__name__, submod_attrs=_HOMES)[0]
