"""The types that each kernel is called with, so that a first run can compile them all."""

from typing import Any

import numba
import numpy as np
from numba import types

from tiltec_sk import _compiled
from tiltec_sk._compiled import chain_layout

_SCORING = "f4:3 f4:2 f4:2 f8:2 i8:1 f8 pair"  # gates, a score table, a tie and a range
# An argument is a NumPy type code, and for an array its number of axes. That is followed by "r" if
# it is read-only, and by "s" if it is `strided`. A star stands for each of the kernel's types.
# A name with a capital is that of a record in `chain_layout`.
ARGUMENTS = {
    "tilt_bernoulli": "f4:2 f8:1 f8:1 i8:1 f8:2",
    "bernoulli_cumulants": "f4:2 f8:2 f8:2",
    "tilt_scores": "f8:3 f8:3 f8:2 f8:2 f8:1 f8:2",
    "score_variances": "f8:2 i8:1 f8:2 f8:2",
    "solve_odds": "f8:3 f8:3 f8:2 f8:2 f8:1 f8:1 f8:1",
    "survey": "*:2 *:1 f8:1 f8:2 f8:2",
    "gather": "*:3s i8:1 f8:3",
    "transpose": "f8:3 f8:1 f8:2 f4:2",
    "standardize": "f8:3 i8:1 f8:1 f8:2 f8:2 f8:1 f8:1 f8:1 f8:1 f8:2 f8:2",
    "scatter": "f8:3 f8:2 i8:2 b1 f8:2 f8:3",
    "sort_positive": "i4:1 u8:2 u4:2",
    "enhance": "u4:2s *:2s u4:2 f8:2s u4:1 u4:1 u4:1 f8:2 f8:1 f8:1",
    "cover_sites": "Ground f8:2 CoverRoom i8:1 i4:1 f4:1",
    "count_covered": "Ground f8:2 i8:1 CoverRoom f8:1 f8:1",
    "measure_covers": "Tiles i8:1 i4:1 f4:1 LoadRoom f4:2",
    "shape_ramps": "f8:2 f8:2",
    "walk": "Chain Ground Tiles Model Prior Guide f8 f8:3 Proposal CoverRoom LoadRoom f8:3 i8:1",
    "space_knots": "f8:2 f8:2",
    "pack_knots": "f8:2 f8:2 f4:3 i8:1",
    "solve_permutation": "f8:1 f8:2 f8:3 f8:3 f8:3 f8:3 i8:1 f8 f8:3 f8:3 f8:3 f8:3 f8:2 f8:2",
    "label_variances": "f8:3 i8:2 f8:2 f8:3 i8:1 f8:3 f8:2",
    "log_tie_orders": "f8:2 i8:1 b1:1 f8 f8:1",
    "lobatto_rule": "f8:3 i8:2 f8:3 f8:3 f8:3",
    "pick": "*:1r i8:1 i8:1 *:2",
    "paint": "u1:1 i8:2 *:1 i8:1 i4:3 *:2",
    "tally": "u1:1 i8:2 f8:1 i4:3 f8:3 i8:1",
    "draw": "i8:1 i8:2 f4:2 i8:2 i8:1 f4:1",
    "search": f"f4:1r i8 i4:2 f4:2 f4:1 i4:1 i8:1 f4:1 {_SCORING} f8:2 f8:3 f4:1 f4:1 i4:2 f4:1",
    "score_maps": (
        "f4:1r i8 i4:2 f4:2 f4:1 i4:1 i8:1 f4:1 f8:1 f4:2 f4:2 f8:2 i8:1 f8 pair f4:1 f4:3 i8"
    ),
    "grow_districts": "f4:2 i4:2 f8 i8 i8 f4:2 i8:1 i8:1",
    "average_districts": "f4:2 i8:1 i8:1 f4:2",
    "measure_strays": "f4:2 i8:1 f4:2 f4:1",
    "multiply_own": "f4:2 i8:1 f4:2 f8:1",
    "lay_rows": "*:3s i8:1 f8:1 f8:1 f8 f8:2 f4:2",
    "choose_districts": "f4:2 f4:2 f4:2 i8:2 i8",
    "round_rows": "f4:2 i1:2 f4:1 i4:1",
    "multiply_rounded": "i4:2 f4:1 i4:1 i4:3 f4:1 f4:2",
    "raise_peaks": f"f4:2 i8:1 i8:1 {_SCORING} f8:1 f4:1 i8:2",
    "look_closely": f"f4:2 f4:2 i8:1 i8:1 i8:2 i8:1 f4:2 {_SCORING} f8:1 f4:1 i8:2",
    "shuffle_rows": "f8:2 i8 i8 u4:1 i8",
    "both_above": "f8:1 f8:1 f8:1 f8:1",
    "find_directions": "i4:2 i8:1 i8:1 i8:1",
    "list_wedges": "i8:2 i4:2 i4:1 i4:3",
    "diffuse": "f4:3 i4:2 i8 i8",
    "measure_edges": "f4:2 i4:1 i4:2 f8:2",
    "move_borders": "f4:2 i4:2 f4:2 i8:1 i8:1",
    "smooth_sparse": "*:5s *:1 i8:3 f4:2 f4:2 f4:2 i8:2 i8:2 f4:1 f4:1 f4:1 i8:1 f4:2",
    "rank_receivers": "i8:2 i8:1 i8:1 i8:1 i8:1 i8:1 i8:2",
    "spline_scores": "f4:2 f4:2 i8:1 f8:1",
    "spline_statistics": "f4:2 f4:2 f8:1",
    "spline_lines": "f4:2 f4:2 i8 f8 f8:1 f8:1 f8:1",
    "count_crossings": "f4:2 i8:1 f8:1 f8:2 i4:3 i4:1 f8:1",
    "count_cut": "f4:2 i8:1 f8:1 i4:1 f8:2 i4:3 i4:1 i4:1 i8:2 i8:1 f8:2",
    "map_cut": "f4:2 i8:1 f8:2 i4:3 i4:1 i4:1 i8:2 i8:1 f4:2",
    "decode_tiny_track": "u1:1 f8:2 i8:1 f4:2",
    "list_changes": "*:2 *:1 f8 f8:1 f8 i4:2 f8:2 b1:1 i8:1 f8:1 i4:1 f4:1",
    "add_up": "f4:1 i4:2 f4:2 f4:1 i4:1 f4:1",
    "filter_gangs": "f4:1 i8 f4:3 i8:2 f4:1 i8",
}
_IMAGE_TYPES = "u1", "f4", "f8"  # those of `kernel_type`
_OTHER_TYPES = {"pick": ("u1", "u2", "u4", "u8"), "enhance": ("f4", "f8")}


def signatures(name: str) -> set[tuple[Any, ...]]:
    """Return numba's types for each way in which a kernel is called."""
    each = (ARGUMENTS[name].replace("*", code) for code in _OTHER_TYPES.get(name, _IMAGE_TYPES))
    return {tuple(map(_numba_type, arguments.split())) for arguments in each}


def compile_all() -> None:
    """Bring every kernel into the cache."""
    for name in ARGUMENTS:
        for signature in signatures(name):
            getattr(_compiled, name).compile(signature)


def _numba_type(argument: str) -> Any:
    if argument == "pair":
        return types.UniTuple(types.float64, 2)
    if argument[0].isupper():
        record = getattr(chain_layout, argument)
        fields = [_numba_type(hint.__metadata__[0]) for hint in record.__annotations__.values()]
        return types.BaseTuple.from_types(fields, record)
    code, _, form = argument.partition(":")
    element = numba.from_dtype(np.dtype(code))
    if not form:
        return element
    n_axes = int(form[0])
    kind = form[1:]
    return types.Array(element, n_axes, "A" if kind == "s" else "C", readonly=bool(kind))
