"""Maps as users get them: arrays, images, or dicts of these by part or width."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tiltec_sk._types import Array

Key = tuple[Any, ...]  # the names that lead to a map within dicts; none for a lone map


def map_data(image: Any) -> Array:
    """Return the array of one map, whether it is an image or an array already."""
    return np.asarray(getattr(image, "dataobj", image))


def leaves(maps: Any) -> dict[Key, Any]:
    """Return each single map, in the order of the space's locations."""
    if not isinstance(maps, dict):
        return {(): maps}
    return {(name, *key): leaf for name, more in maps.items() for key, leaf in leaves(more).items()}


def arrays(maps: Any) -> dict[Key, Array]:
    """Return the array of each single map."""
    return {key: map_data(leaf) for key, leaf in leaves(maps).items()}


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


def stack_maps(maps: Sequence[Any]) -> Any:
    """Return single maps of one kind as a stack that ``fit`` takes."""
    data = np.array([map_data(one) for one in maps])
    if not hasattr(first := maps[0], "affine"):
        return data
    return type(first)(np.moveaxis(data, 0, -1), first.affine, first.header)


def flat(maps: Any) -> Array:
    """Return all values in one row."""
    rows = [map_data(leaf).ravel() for leaf in leaves(maps).values()]
    return rows[0] if len(rows) == 1 else np.concatenate(rows)
