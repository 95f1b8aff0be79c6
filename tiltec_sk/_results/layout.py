"""A result keeps only maps. Its space is found again from them, so a loaded one has it too."""

from typing import Any, NamedTuple

from tiltec_sk._results.settings import Settings, as_plain
from tiltec_sk._spaces.base import Space
from tiltec_sk._spaces.features import ConnectionGrid, FeatureGrid, grid_of_record
from tiltec_sk._spaces.lattice import Grid, Widths
from tiltec_sk._spaces.maps import Key, flat, grids, map_data
from tiltec_sk._spaces.parts import ByPart, Parts
from tiltec_sk._spaces.regions import Regions


def space_of(result: Any, within: Any = None) -> Space:
    """Return the space that a result's maps lie on; or its share where a map is above zero."""
    settings = Settings.of(result)
    masks = settings.by_part(result.mask if within is None else within)
    names = {part: settings.region_names(None if settings.by_outcome else part) for part in masks}
    features = {part: feature_grid(settings, (part,)) for part in masks}
    return Parts.of(masks.apply(_part, settings.by_part(result.region_map), names, features))


def features_of(each: ByPart[Grid]) -> Settings:
    """Note the names of the parts that are features, since their maps are plain arrays."""
    records = {part: grid.record() for part, grid in each.items() if isinstance(grid, FeatureGrid)}
    if not records:
        return Settings()
    return Settings(features=as_plain(records) if each.names else records[None])


def feature_grid(settings: Settings, key: Key) -> FeatureGrid | None:
    """Return the features that a single map is of, if it is of any."""
    record = settings.feature_record(key)
    return grid_of_record(record) if record else None


def grids_of(settings: Settings, maps: Any) -> dict[Key, Grid]:
    """Return the grid of each of a result's single maps."""
    return {key: feature_grid(settings, key) or grid for key, grid in grids(maps).items()}


def is_unordered(unit: str) -> bool:
    """Tell whether locations that are called this have names, and no neighbours."""
    return unit in (FeatureGrid.location_name, ConnectionGrid.location_name)


def location_name(result: Any) -> str:
    """Return what one location of a result is called."""
    settings = Settings.of(result)
    names = set()
    for key, grid in grids_of(settings, result.mask).items():
        if settings.region_names(settings.roles(key).get("part")):
            names.add("region")
        elif settings.is_bubbles:
            names.add("frame" if grid.n_axes == 1 else "pixel")
        else:
            names.add(grid.location_name)
    return names.pop() if len(names) == 1 else "location"


def finding_name(result: Any) -> str:
    """Return what one row of a result's table of clusters is called."""
    unit = location_name(result)
    return unit if is_unordered(unit) else "cluster"


def axis_names(result: Any) -> dict[str, str]:
    """Return words for the table's columns of indices, where the axes have a meaning."""
    counts = {grid.n_axes for grid in grids(result.mask).values()}
    if Settings.of(result).is_bubbles and counts == {1}:
        return {"peak_0": "frame"}
    if counts == {2} or (Settings.of(result).is_bubbles and 1 not in counts):
        return {"peak_0": "row", "peak_1": "column", "peak_2": "frame"}
    return {}


class Decisive(NamedTuple):
    """The map that a result's threshold applies to, its column in tables, and its name."""

    map: Any
    column: str
    name: str


def decisive(result: Any) -> Decisive:
    """Return the statistic that decided significance."""
    return {
        "score": Decisive(result.score_map, "score", "score"),
        "z": Decisive(result.stat_map, "stat", "Z"),
        "tfce": Decisive(result.tfce_map, "tfce", "TFCE"),
    }[Settings.of(result).decided_by]


def has_slices(result: Any) -> bool:
    """Tell whether all of a result's maps are brain volumes."""
    return all(grid.view == "slices" for grid in grids(result.mask).values())


def is_anatomical(result: Any) -> bool:
    """Tell whether a result's coordinates are places, unlike those of an inflated mesh."""
    return all(grid.is_anatomical for grid in grids(result.mask).values())


def _part(mask: Any, labels: Any, names: dict[int, str], features: FeatureGrid | None) -> Space:
    if features:
        return features.space(features.values(mask) > 0)
    grid = next(iter(grids(mask).values()))
    if isinstance(mask, dict):
        return Widths(flat(mask) > 0, grid, tuple(mask))
    if not names:
        return grid.space(flat(mask) > 0)
    regions = Regions.of(map_data(labels), names, grid)
    return regions.select(regions.gather(mask) > 0)
