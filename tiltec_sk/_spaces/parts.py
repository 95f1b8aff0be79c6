"""Several spaces that do not touch, such as spatial-frequency bands."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from tiltec_sk._spaces.base import Space
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import MAX_PARTS
from tiltec_sk._utils.messages import concerning, option

T = TypeVar("T")
U = TypeVar("U")


class ByPart(dict[Any, T]):
    """One value for each part. Whatever has no parts is one part, named None."""

    role = "part"  # what messages call one

    @staticmethod
    def of(value: Any, what: str = "X") -> "ByPart[Any]":
        """Take a dict of parts under plain names, or anything else as one part."""
        if not isinstance(value, Mapping) or issparse(value):
            return ByPart({None: value})
        names = [name.item() if isinstance(name, np.generic) else name for name in value]
        numbered = all(isinstance(n, Real) and not isinstance(n, bool) and n == n for n in names)
        if not names or not (numbered or all(isinstance(name, str) for name in names)):
            raise ValueError(
                f"As a dict, {what} needs one or more parts, named all by text or all by numbers; "
                f"its keys are {names!r:.100}."
            )
        if len(names) > MAX_PARTS:
            raise ValueError(
                f"{what} has {len(names):,} parts; the limit is {MAX_PARTS}. A dict holds parts of "
                "the same images, such as bands. Give one image a person as a list."
            )
        return ByPart(zip(names, value.values(), strict=True))

    @property
    def names(self) -> list[Any] | None:
        """The names of the parts, if there are parts."""
        return None if None in self else list(self)

    @property
    def plain(self) -> Any:
        """The lone value, or a dict, as users get it."""
        return dict(self) if self.names else self[None]

    def share(self, value: Any, name: str) -> "ByPart[Any]":
        """Return an option's value for each part, given one for all or a dict."""
        if not isinstance(value, Mapping):
            return ByPart({part: value for part in self})
        if not self.names:
            raise ValueError(
                option(name) + " is a dict, but the images have no parts. Give one value."
            )
        if set(value) != set(self):
            raise ValueError(
                option(name) + f" has the keys {list(value)!r:.100}, but the parts are "
                f"{self.names!r:.100}. Give one value for each part, or one for all."
            )
        return ByPart({part: value[part] for part in self})

    def apply(self, function: Callable[..., U], *others: Mapping[Any, Any]) -> "ByPart[U]":
        """Call a function on each part's values. Its warnings and refusals name the part."""
        results: Any = type(self)()
        for name, value in self.items():
            with concerning(self.role, name):
                results[name] = function(value, *(other[name] for other in others))
        return results


class ByOutcome(ByPart[T]):
    """The same for the outcomes that one error rate covers."""

    role = "outcome"


@dataclass(frozen=True, eq=False)
class Parts(Space):
    """The locations of the named `parts`, one after another."""

    parts: ByPart[Any]

    @classmethod
    def of(cls, parts: ByPart[Any]) -> Space:
        """Join some spaces. One that is named None stands alone."""
        if not parts.names:
            return parts.plain
        return cls(np.concatenate([part.inside for part in parts.values()]), parts)

    @staticmethod
    def split(space: Space) -> ByPart[Any]:
        """Undo `of`."""
        return space.parts if isinstance(space, Parts) else ByPart({None: space})

    @property
    def units(self) -> Any:
        units = {str(name): part.units for name, part in self.parts.items()}
        distinct = set(units.values())
        return units if len(distinct) > 1 else distinct.pop()

    def select(self, kept: Array) -> "Parts":
        ends = np.cumsum([len(part) for part in self.parts.values()])
        each = zip(self.parts.items(), np.split(kept, ends[:-1]), strict=True)
        parts = ByPart({name: part.select(own) for (name, part), own in each})
        return Parts(np.concatenate([part.inside for part in parts.values()]), parts)

    def connect(self, positions: Array, layers: Array | int = 0) -> Array:
        pieces = np.zeros(len(positions), dtype=int)
        count = 0
        for part, mine, local in self._each(positions):
            own_pieces = part.connect(local, np.broadcast_to(layers, len(positions))[mine])
            pieces[mine] = own_pieces + count
            count = count + own_pieces.max(initial=-1) + 1
        return pieces

    def euler_curve(self, values: Array, levels: Array) -> Array:
        each = self._each(np.arange(len(self)))
        return np.sum([part.euler_curve(values[mine], levels) for part, mine, _ in each], axis=0)

    def describe(self, positions: Array, pieces: Array, peaks: Array) -> dict[str, Array]:
        tables = []
        for name, (part, mine, local) in zip(self.parts, self._each(positions), strict=True):
            rows, own = np.unique(pieces[mine], return_inverse=True)
            columns = part.describe(local, own, np.searchsorted(mine, peaks[rows]))
            tables.append(pd.DataFrame({"part": np.full(len(rows), name)} | columns, index=rows))
        # Parts may differ in their axes. A column that only some have is blank in the others.
        order = np.argsort(np.concatenate([table.index for table in tables]))
        blanks = {}
        for table in tables:
            for name, column in table.items():
                blanks[name] = "" if column.dtype.kind in "OU" else np.nan
        joined = {}
        for name, blank in blanks.items():
            each = [table.get(name, np.full(len(table), blank)) for table in tables]
            joined[name] = np.concatenate(each)[order]
        return joined

    def off_centre(self, positions: Array, pieces: Array) -> Array:
        distances = np.zeros(len(positions))
        for part, mine, local in self._each(positions):
            distances[mine] = part.off_centre(
                local, np.unique(pieces[mine], return_inverse=True)[1]
            )
        return distances

    def as_map(self, image: Array) -> Any:
        images = np.split(image, np.cumsum([len(part.inside) for part in self.parts.values()])[:-1])
        each = zip(self.parts.items(), images, strict=True)
        return {name: part.as_map(mine) for (name, part), mine in each}

    def coordinates(self, positions: Array) -> Array:
        points = np.zeros((len(positions), 3))
        for part, mine, local in self._each(positions):
            own = part.coordinates(local)
            points[mine, : own.shape[1]] = own
        return points

    def gather(self, maps: Any) -> Array:
        return np.concatenate([part.gather(maps[name]) for name, part in self.parts.items()])

    def region_labels(self) -> Array:
        return np.concatenate([part.region_labels() for part in self.parts.values()])

    def region_names(self) -> dict[Any, Any] | None:
        each = {name: part.region_names() for name, part in self.parts.items()}
        return {name: names for name, names in each.items() if names} or None

    def adjacency(self) -> Array:
        tables = [part.adjacency() for part in self.parts.values()]
        start = 0
        joined = np.full((len(self), max(table.shape[1] for table in tables)), -1, np.int32)
        for table in tables:
            mine = joined[start : start + len(table), : table.shape[1]]
            mine[...] = np.where(table < 0, -1, table + start)
            start = start + len(table)
        return joined

    def _each(self, positions: Array) -> Iterator[tuple[Space, Array, Array]]:
        """Yield each part, the entries of `positions` that lie in it, and its own for those."""
        start = 0
        for part in self.parts.values():
            stop = start + len(part)
            mine = np.flatnonzero((positions >= start) & (positions < stop))
            yield part, mine, positions[mine] - start
            start = stop
