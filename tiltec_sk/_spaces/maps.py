"""Maps as users get them: arrays, images, or dicts of these by part or width."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tiltec_sk._utils.arrays import Array

Key = tuple[Any, ...]  # the names that lead to a map within dicts; none for a lone map


def is_surface(image: Any) -> bool:
    """Tell whether this is a nilearn ``SurfaceImage``, without importing nilearn."""
    return any(kind.__name__ == "SurfaceImage" for kind in type(image).__mro__)


def is_brain(image: Any) -> bool:
    """Tell whether a single map has coordinates in millimetres."""
    return is_surface(image) or hasattr(image, "affine")


def n_axes(image: Any) -> int:
    """Return the number of dimensions in which a single map lies."""
    return 3 if is_surface(image) else len(image.shape)


def map_data(image: Any) -> Array:
    """Return the array of one map. That of a surface has the left hemisphere first."""
    if is_surface(image):
        return np.concatenate([image.data.parts[name] for name in sorted(image.data.parts)])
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
    first = maps[0]
    if is_surface(first):
        sides = {side: [one.data.parts[side] for one in maps] for side in first.data.parts}
        return type(first)(first.mesh, {side: np.column_stack(v) for side, v in sides.items()})
    data = np.array([map_data(one) for one in maps])
    if not hasattr(first, "affine"):
        return data
    return type(first)(np.moveaxis(data, 0, -1), first.affine, first.header)


def flat(maps: Any) -> Array:
    """Return all values in one row."""
    rows = [map_data(leaf).ravel() for leaf in leaves(maps).values()]
    return rows[0] if len(rows) == 1 else np.concatenate(rows)
