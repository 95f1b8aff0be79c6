"""The files that hold a result's maps, and what the manifest says of them."""

import gzip
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._input.files import read_volume
from .._input.geometry import grid_of
from .._results import ThresholdResult
from .._spaces import Grid, leaves
from .._spaces.maps import Key, nest
from ._atomic import write_file

MAPS = (
    *("p_map", "logp_map", "p_uncorrected_map", "score_map", "stat_map", "thresholded_map"),
    *("label_map", "mask"),
)
SUFFIXES = {"nifti": ".nii.gz", "numpy": ".npy"}
_LONGEST_NAME = 40  # characters of a part's name that go into a file's
_TAG = r"(_(part|fwhm|map)-[A-Za-z0-9.]+)*"
_FILE = re.compile(f"({'|'.join(MAPS)}){_TAG}({'|'.join(map(re.escape, SUFFIXES.values()))})")

Layout = dict[str, Any]


def is_map_file(name: str) -> bool:
    """Tell whether a result could have a map of this name."""
    return _FILE.fullmatch(name) is not None


def lay_out(result: ThresholdResult) -> Layout:
    """Return the kind and shape of a lone map, or an entry for each map of a dict."""
    singles = leaves(result.mask)
    if () in singles:
        return _describe(singles[()])
    roles = ("part", "fwhm") if result.settings.get("parts") else ("fwhm",)
    tags = ["".join(map(_tag, roles, key)) for key in singles]
    if len({tag.casefold() for tag in tags}) < len(tags) or any("-_" in f"{t}_" for t in tags):
        tags = [f"_map-{number}" for number in range(1, len(tags) + 1)]
    each = zip(singles.items(), tags, strict=True)
    entries = [{"key": list(key), "tag": tag} | _describe(leaf) for (key, leaf), tag in each]
    return {"maps": "dict", "entries": entries}


def map_files(result: ThresholdResult, layout: Layout) -> dict[str, Any]:
    """Return each single map under the name of its file."""
    return {
        _file_name(name, entry): leaves(getattr(result, name))[key]
        for name in MAPS
        for key, entry in _entries(layout).items()
    }


def read_maps(folder: Path, layout: Layout) -> dict[str, Any]:
    """Return each map under the name of its field."""
    entries = _entries(layout).items()
    return {
        name: nest({key: _read(folder / _file_name(name, e), e) for key, e in entries})
        for name in MAPS
    }


def write_map(image: Any, path: Path) -> None:
    """Write through memory, since NumPy does not notice when the last bytes of a file fail."""
    if path.suffix == ".npy":
        np.save(stream := io.BytesIO(), image, allow_pickle=False)
        write_file(path, stream.getvalue())
    else:  # a new image, so that the caller's header cannot rescale the values
        content = grid_of(image).wrap(np.asarray(image.dataobj)).to_bytes()
        write_file(path, gzip.compress(content, compresslevel=1, mtime=0))


def _describe(leaf: Any) -> Layout:
    return {"maps": "nifti" if hasattr(leaf, "affine") else "numpy", "shape": list(leaf.shape)}


def _tag(role: str, name: Any) -> str:
    return f"_{role}-" + re.sub(r"[^A-Za-z0-9.]", "", str(name))[:_LONGEST_NAME]


def _entries(layout: Layout) -> dict[Key, Layout]:
    if layout["maps"] != "dict":
        return {(): layout}
    if not layout["entries"]:
        raise ValueError("it lists no maps")
    return {tuple(entry["key"]): entry for entry in layout["entries"]}


def _file_name(name: str, entry: Layout) -> str:
    file = name + entry.get("tag", "") + SUFFIXES[entry["maps"]]
    if not is_map_file(file):
        raise ValueError(f"{file!r} is not the name of a map")
    return file


def _read(path: Path, entry: Layout) -> Any:
    if path.suffix == ".npy":
        data = np.load(path, allow_pickle=False)
        grid = Grid(data.shape)
    else:
        volume = read_volume(path)
        data, grid = volume.data.copy(), volume.grid
    if data.shape != (shape := tuple(entry["shape"])):
        raise ValueError(f"{path.name} has shape {data.shape}, not {shape}")
    return grid.wrap(data)
