"""A result keeps only maps. Its space is found again from them, so a loaded one has it too."""

from typing import Any

import numpy as np

from tiltec_sk._spaces.base import Space
from tiltec_sk._spaces.lattice import Grid, Widths
from tiltec_sk._spaces.maps import flat, is_brain, map_data
from tiltec_sk._spaces.parts import Parts
from tiltec_sk._spaces.regions import Regions
from tiltec_sk._spaces.volume import grid_of


def region_map(space: Space) -> Any:
    """Return each voxel's label in the atlas; zeros for a part without one, and None for all."""
    parts = Parts.split(space).values()
    if not any(isinstance(part, Regions) for part in parts):
        return None
    labels = ([0, *p.names] if isinstance(p, Regions) else 0 * p.inside for p in parts)
    return space.as_map(np.concatenate(list(labels)).astype(np.int32))


def region_names(space: Space) -> dict[Any, Any] | None:
    """Return the name of each label, by part if there are parts; None without an atlas."""
    parts = Parts.split(space).items()
    names = {name: part.names for name, part in parts if isinstance(part, Regions)}
    return names.get(None, names) or None


def space_of(result: Any, within: Any = None) -> Space:
    """Return the space that a result's maps lie on; or its share where a map is above zero."""
    names, inside = result.settings.get("regions"), result.mask if within is None else within
    if not result.settings.get("parts"):
        return _part(inside, result.region_map, names)
    labels, names = result.region_map or {}, names or {}
    return Parts.of({n: _part(m, labels.get(n), names.get(str(n))) for n, m in inside.items()})


def _part(mask: Any, labels: Any, names: dict[str, str] | None) -> Space:
    one = next(iter(mask.values())) if isinstance(mask, dict) else mask
    grid = grid_of(one) if is_brain(one) else Grid(one.shape)
    if isinstance(mask, dict):
        return Widths(flat(mask) > 0, grid, tuple(mask))
    if not names:
        return grid.space(flat(mask) > 0)
    regions = Regions.of(map_data(labels), {int(k): name for k, name in names.items()}, grid)
    return regions.select(regions.gather(mask) > 0)
