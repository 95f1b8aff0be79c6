"""A study whose images are GIFTI or FreeSurfer files, one for each hemisphere."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._input.geometry import Volume
from .._input.surface_files import SURFACE_SUFFIXES, read_mesh, read_vertices, split_side
from .._messages import advise
from .._spaces import Surface
from ._masks import Reading
from ._paths import Files, find_files


@dataclass(frozen=True)
class SurfaceFiles:
    """Each person's files by hemisphere, under the first of them, and the mesh of those sides."""

    people: dict[Path, dict[str, Path]]
    surface: Surface

    @classmethod
    def find(cls, source: Files, mesh: Any) -> "SurfaceFiles":
        """Pair the files whose names differ only in the hemisphere."""
        surface, people = read_mesh(mesh), dict[str, dict[str, Path]]()
        known = list(surface.hemispheres)
        for file in find_files(source, SURFACE_SUFFIXES):
            if file.name.lower().endswith(".surf.gii"):  # a mesh
                continue
            side, person = split_side(file)
            side = side or (known[0] if len(known) == 1 else None)
            if side not in known or side in people.setdefault(person, {}):
                raise ValueError(
                    f"{file} must be a person's one file for a hemisphere of the mesh, {known}, "
                    "with lh or rh, or hemi-L or hemi-R, in its name."
                )
            people[person][side] = file
        sides = sorted({side for files in people.values() for side in files})
        if not sides:
            raise ValueError(
                "The files are meshes. Give values, and the mesh as " + advise("{mesh}.")
            )
        surface = Surface.of(
            type(surface.mesh)(**{side: surface.mesh.parts[side] for side in sides})
        )
        return cls({files[min(files)]: files for files in people.values()}, surface)

    def open(self, firsts: list[Path], reading: Reading) -> "SurfaceMaps":
        """Return the images of some people, unread. Each must have every hemisphere."""
        for first in firsts:
            if len(self.people[first]) < len(self.surface.hemispheres):
                raise ValueError(
                    f"{first} lacks the other hemisphere's file, which other people have. Add it, "
                    "even if it is empty, or give the files of one hemisphere only."
                )
        files = ({side: path.absolute() for side, path in self.people[f].items()} for f in firsts)
        return SurfaceMaps(tuple(files), self.surface, reading)


@dataclass(frozen=True, eq=False, repr=False)
class SurfaceMaps(Sequence):
    """A sequence of ``SurfaceImage``s. It holds paths only, and reads them at each access."""

    files: tuple[dict[str, Path], ...]
    surface: Surface
    reading: Reading

    on_surface = True

    def __len__(self) -> int:
        return len(self.files)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) or np.ndim(index):
            return replace(self, files=tuple(self.files[i] for i in np.arange(len(self))[index]))
        files = self.files[index]
        return self.surface.wrap(
            self.reading.once((*files.values(),), lambda: self._read(files)).data
        )

    def _read(self, files: dict[str, Path]) -> Volume:
        values, name = read_vertices(files, self.surface), " with ".join(map(str, files.values()))
        if values.shape[1] != 1:
            raise ValueError(f"{name} holds {values.shape[1]} maps, but must be one person's map.")
        return self.reading.apply(Volume(values[:, 0], self.surface, name))

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"<{len(self):,} maps of {self.surface.shape[0]:,} vertices, read on demand>"


def read_surface_map(source: Files, surface: Surface) -> Any:
    """Read the file, or the glob of two, that covers a surface's hemispheres."""
    files = find_files(source, SURFACE_SUFFIXES)
    own = [file for file in files if split_side(file)[0] in (None, *surface.hemispheres)]
    values = read_vertices(own, surface)
    return surface.wrap(values[:, 0] if values.shape[1] == 1 else values)
