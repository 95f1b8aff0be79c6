"""Maps as users get them: arrays, images, or dicts of these by part or width."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._spaces.volume import VolumeGrid
from tiltec_sk._utils.arrays import Array

Key = tuple[Any, ...]  # the names that lead to a map within dicts; none for a lone map
_KINDS = (Surface, VolumeGrid, Grid)  # the first that holds a map answers for it


def kind_of(image: Any) -> type[Grid]:
    """Return the class of a single map's grid."""
    return next(kind for kind in _KINDS if kind.holds(image))


def grid_of(image: Any) -> Grid:
    """Return the grid of a single map."""
    return kind_of(image).of(image)


def map_data(image: Any) -> Array:
    """Return the array of a single map. That of a surface has the left hemisphere first."""
    return kind_of(image).values(image)


def leaves(maps: Any) -> dict[Key, Any]:
    """Return each single map, in the order of the space's locations."""
    if not isinstance(maps, dict):
        return {(): maps}
    singles = {}
    for name, more in maps.items():
        for key, leaf in leaves(more).items():
            singles[name, *key] = leaf
    return singles


def arrays(maps: Any) -> dict[Key, Array]:
    """Return the array of each single map."""
    return {key: map_data(leaf) for key, leaf in leaves(maps).items()}


def grids(maps: Any) -> dict[Key, Grid]:
    """Return the grid of each single map."""
    return {key: grid_of(leaf) for key, leaf in leaves(maps).items()}


def nest(singles: dict[Key, Any]) -> Any:
    """Undo `leaves`."""
    if () in singles:
        return singles[()]
    names = dict.fromkeys(key[0] for key in singles)
    return {n: nest({k[1:]: leaf for k, leaf in singles.items() if k[0] == n}) for n in names}


def each_leaf(function: Callable[..., Any], *maps: Any) -> Any:
    """Apply a function to the corresponding single maps, and keep the dicts around them."""
    singles = [leaves(one) for one in maps]
    return nest({key: function(*(one[key] for one in singles)) for key in singles[0]})


def stack_maps(*maps: Any) -> Any:
    """Return single maps on one grid as a stack that ``fit`` takes."""
    return grid_of(maps[0]).wrap_stack(np.array([map_data(one) for one in maps]))


def same_maps(first: Any, second: Any) -> bool:
    """Tell whether two maps have the same keys, grids and values."""
    ours = leaves(first)
    theirs = leaves(second)
    return ours.keys() == theirs.keys() and all(
        grid_of(leaf).same_as(grid_of(theirs[key]))
        and np.array_equal(map_data(leaf), map_data(theirs[key]))
        for key, leaf in ours.items()
    )


def flat(maps: Any) -> Array:
    """Return all values in one row."""
    rows = [map_data(leaf).ravel() for leaf in leaves(maps).values()]
    return rows[0] if len(rows) == 1 else np.concatenate(rows)
