"""The files that hold a result's maps and tables, and what the manifest says of them."""

import csv
import io
import itertools
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData
from zlib_ng import gzip_ng

from tiltec_sk._formats.images import read_image
from tiltec_sk._formats.meshes import read_mesh
from tiltec_sk._results.finemap import FineMap
from tiltec_sk._results.result import ThresholdResult, check_result
from tiltec_sk._results.settings import Settings
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.maps import Key, grid_of, grids, leaves, map_data, nest
from tiltec_sk.report._atomic import write_file


class Kind(NamedTuple):
    """A class of result: the first format that could hold it, its table, and the maps of each."""

    record: type
    version: int
    table: str
    maps: tuple[str, ...]

    @property
    def table_file(self) -> str:
        """The name of its table's file."""
        return f"{self.table}.tsv"


_OF_A_TEST = ("p_map", "logp_map", "p_uncorrected_map", "score_map", "stat_map", "thresholded_map")
TEST = Kind(ThresholdResult, 2, "clusters", (*_OF_A_TEST, "label_map", "mask"))
FINE_MAP = Kind(FineMap, 3, "foci", ("credible_map", "probability_map", "label_map", "mask"))
KINDS = {kind.table: kind for kind in (TEST, FINE_MAP)}
_OPTIONAL = ("effect_map", "tfce_map", "region_map", "n_map")
# GIFTI has single precision only, so a surface's maps are read back from NumPy files beside it.
SUFFIXES = {"nifti": ".nii.gz", "numpy": ".npy", "surface": ".npy"}
_SIDES = {"left": "_hemi-L", "right": "_hemi-R"}
_LONGEST_NAME = 40  # characters of a part's name that go into a file's
_FILE = re.compile(
    f"({'|'.join((*TEST.maps, *FINE_MAP.maps, *_OPTIONAL))}|q_map|mesh)"
    r"(_(outcome|part|fwhm|map)-[A-Za-z0-9.]+)*(\.nii\.gz|\.npy|_hemi-[LR]\.(func|surf)\.gii)"
)

Layout = dict[str, Any]
_MISSING = "n/a"
_ACTIVE = ("=", "+", "-", "@", "'", '"')
NAMES_TYPE = "tuple"  # of a column whose cells are tuples of text, which are written as JSON
_TEXT_TYPES = ("str", "string", "object")


def kind_of_result(result: Any) -> Kind:
    """Return the kind of a result, and refuse anything else."""
    if isinstance(result, FineMap):
        return FINE_MAP
    check_result(result)
    return TEST


def is_map_file(name: str) -> bool:
    """Tell whether a result could have a map of this name."""
    return _FILE.fullmatch(name) is not None


def lay_out(result: Any) -> Layout:
    """Return the kind and shape of a lone map, or an entry for each map of a dict."""
    singles = grids(result.mask)
    settings = Settings.of(result)
    more = {"more_maps": [name for name in _OPTIONAL if getattr(result, name, None) is not None]}
    if () in singles:
        return _describe(singles[()]) | more
    tags = ["".join(itertools.starmap(_tag, settings.roles(key).items())) for key in singles]
    if len({tag.casefold() for tag in tags}) < len(tags) or any("-_" in f"{t}_" for t in tags):
        tags = [f"_map-{number}" for number in range(1, len(tags) + 1)]
    each = zip(singles.items(), tags, strict=True)
    entries = [{"key": list(key), "tag": tag} | _describe(grid) for (key, grid), tag in each]
    return {"maps": "dict", "entries": entries} | more


def map_files(result: Any, layout: Layout) -> dict[str, Any]:
    """Return each single map under the name of its file."""
    names = [*kind_of_result(result).maps, *layout["more_maps"]]
    files = {}
    if Settings.of(result).is_fdr:
        names.append("q_map")
    for key, entry in _entries(layout).items():
        for name in names:
            leaf = files[_file_name(name, entry)] = leaves(getattr(result, name))[key]
            for side in entry.get("hemispheres", ()):
                files[_file_name(name, entry, side)] = leaf.data.parts[side]
                files[_file_name("mesh", entry, side)] = leaf.mesh.parts[side]
    return files


def read_maps(folder: Path, kind: Kind, layout: Layout) -> dict[str, Any]:
    """Return each map under the name of its field."""
    names = [*kind.maps, *(name for name in _OPTIONAL if name in layout.get("more_maps", ()))]
    maps: dict[str, dict[Key, Any]] = {name: {} for name in names}
    for key, entry in _entries(layout).items():
        meshes = {
            side: folder / _file_name("mesh", entry, side) for side in entry.get("hemispheres", ())
        }
        surface = read_mesh(meshes) if meshes else None
        for name in names:
            maps[name][key] = _read(folder / _file_name(name, entry), entry, surface)
    return {name: nest(singles) for name, singles in maps.items()}


def write_map(image: Any, path: Path) -> None:
    """Write through memory, since NumPy does not notice when the last bytes of a file fail."""
    if path.suffix == ".npy":
        np.save(stream := io.BytesIO(), map_data(image), allow_pickle=False)
        write_file(path, stream.getvalue())
    elif path.suffix == ".gii":
        write_file(path, _as_gifti(image, _SIDES["left"] in path.name))
    else:  # a new image, so that the caller's header cannot rescale the values
        content = grid_of(image).wrap(np.asarray(image.dataobj)).to_bytes()
        write_file(path, gzip_ng.compress(content, compresslevel=1, mtime=0))


def _as_gifti(source: Any, left: bool) -> bytes:
    """Encode a hemisphere's mesh, or its values, of which none may underflow to zero."""
    side = GiftiMetaData(AnatomicalStructurePrimary="CortexLeft" if left else "CortexRight")
    if isinstance(source, np.ndarray):
        values = np.where(source > 0, np.maximum(source, np.finfo(np.float32).tiny), source)
        arrays = [GiftiDataArray(values.astype(np.float32))]
    else:
        kind = {"GeometricType": "Inflated"} if getattr(source, "is_deformed", False) else {}
        facts = GiftiMetaData(**side, **kind)
        arrays = [
            GiftiDataArray(source.coordinates.astype(np.float32), "pointset", meta=facts),
            GiftiDataArray(source.faces.astype(np.int32), "triangle"),
        ]
    return GiftiImage(darrays=arrays, meta=side).to_bytes()


def _describe(grid: Grid) -> Layout:
    entry: Layout = {"maps": grid.format, "shape": list(grid.shape)}
    if grid.hemispheres:
        entry["hemispheres"] = list(grid.hemispheres)
    return entry


def _tag(role: str, name: Any) -> str:
    return f"_{role}-" + re.sub(r"[^A-Za-z0-9.]", "", str(name))[:_LONGEST_NAME]


def _entries(layout: Layout) -> dict[Key, Layout]:
    if layout["maps"] != "dict":
        return {(): layout}
    if not layout["entries"]:
        raise ValueError("it lists no maps")
    return {tuple(entry["key"]): entry for entry in layout["entries"]}


def _file_name(name: str, entry: Layout, side: str | None = None) -> str:
    ending = SUFFIXES[entry["maps"]]
    if side:
        ending = _SIDES[side] + (".surf.gii" if name == "mesh" else ".func.gii")
    file = name + entry.get("tag", "") + ending
    if not is_map_file(file):
        raise ValueError(f"{file!r} is not the name of a map")
    return file


def _read(path: Path, entry: Layout, surface: Grid | None) -> Any:
    image = read_image(path, path.name)
    data = np.array(image.data)
    grid = surface or image.grid
    if data.shape != (shape := tuple(entry["shape"])):
        raise ValueError(f"{path.name} has shape {data.shape}, not {shape}")
    return grid.wrap(data)


def to_tsv(table: pd.DataFrame) -> str:
    """Return the table with floats in full, and an apostrophe before text that could mislead."""
    stream = io.StringIO()
    writer = csv.writer(stream, dialect="excel-tab")
    writer.writerow(map(_cell, table.columns))
    writer.writerows(map(_cell, row) for row in table.itertuples(index=False, name=None))
    return stream.getvalue()


def from_tsv(text: str, dtypes: dict[str, str]) -> pd.DataFrame:
    """Read back what `to_tsv` wrote, given each column's dtype."""
    header, *rows = csv.reader(io.StringIO(text, newline=""), dialect="excel-tab")
    if [name.removeprefix("'") for name in header] != list(dtypes):
        raise ValueError(f"the table has columns {header}, not {list(dtypes)}")
    if any(len(row) != len(header) for row in rows):
        raise ValueError("a row of the table has too few or too many cells")
    return pd.DataFrame(
        {
            name: _column([row[place] for row in rows], dtype)
            for place, (name, dtype) in enumerate(dtypes.items())
        }
    )


def _column(cells: list[str], dtype: str) -> pd.Series:
    if dtype == NAMES_TYPE:
        return pd.Series([tuple(json.loads(cell)) for cell in cells], dtype=object)
    return pd.Series([_value(cell, dtype) for cell in cells], dtype=dtype)


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str):
        guarded = value == _MISSING or value.startswith(_ACTIVE) or value[:1].isspace()
        return f"'{value}" if guarded else value
    return _MISSING if pd.isna(value) is True else str(value)


def _value(cell: str, dtype: str) -> Any:
    if cell == _MISSING:
        return np.nan
    if dtype in _TEXT_TYPES:
        return cell.removeprefix("'")
    if dtype == "bool":
        return {"True": True, "False": False}[cell]
    return int(cell) if "int" in dtype.lower() else float(cell)
