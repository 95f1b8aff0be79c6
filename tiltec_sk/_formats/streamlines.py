"""Files of streamlines: TrackVis' ``.trk``, MRtrix' ``.tck`` and DSI Studio's ``.tt.gz``.

All are read into millimetres to the right, the front and the top, as a NIfTI affine has them.
"""

import io
import itertools
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
import scipy.io
from nibabel.openers import Opener
from nibabel.streamlines.tractogram_file import DataError, HeaderError, HeaderWarning
from zlib_ng import gzip_ng, zlib_ng

from tiltec_sk import _compiled
from tiltec_sk._formats.damage import naming_damage
from tiltec_sk._formats.paths import is_gzip
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_point_count

TINY_TRACK = (".tt.gz", ".tt")
STREAMLINE_SUFFIXES = (".trk", ".trk.gz", ".tck", ".tck.gz", *TINY_TRACK)
POINT_BYTES = 12  # three singles
_UNITS_A_VOXEL = 32  # of DSI Studio's coordinates
_BUNDLE_PROPERTIES = ("bundle", "cluster", "label")
_CHUNK = 2**24  # bytes that are inflated at once
_LINES_AT_ONCE = 2**12  # that are read between two looks at the limit
_DAMAGE: tuple[Any, ...] = (
    *(DataError, HeaderError, struct.error),  # from nibabel
    *(scipy.io.matlab.MatReadError, zlib_ng.error, OverflowError, MemoryError, Warning),
)


class Lines(NamedTuple):
    """The number of points in each streamline of a file and, if that says so, its bundle."""

    sizes: Array
    bundles: Array | None


def read_streamlines(path: Path, points: bytearray) -> Lines:
    """Read a file, and add its points to those of others. A byte array grows without a copy."""
    if path.name.lower().endswith(TINY_TRACK):
        return _read_tiny_track(path, points)
    return _read_with_nibabel(path, points)


def _read_with_nibabel(path: Path, points: bytearray) -> Lines:
    is_trk = ".trk" in path.name.lower()[-7:]
    kind = nib.streamlines.TrkFile if is_trk else nib.streamlines.TckFile
    check_point_count((len(points) + path.stat().st_size) // POINT_BYTES, str(path))
    with _naming_damage(path), warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", HeaderWarning)
        stated = _stated_count(path, is_trk)
        file = kind.load(str(path), lazy_load=True)
    if any("vox_to_ras" in str(own.message) or "Voxel order" in str(own.message) for own in doubts):
        raise ValueError(
            f"{path} does not say where its streamlines lie: its header lacks vox_to_ras or the "
            "voxel order, so left and right are unknown. Save it again as .trk or .tck, with the "
            "template as its reference."
        )

    sizes: list[int] = []
    lines = iter(file.streamlines)
    while True:
        with _naming_damage(path), np.errstate(all="ignore"):
            some = list(itertools.islice(lines, _LINES_AT_ONCE))
            if not some:
                break
            points += np.concatenate(some, dtype=np.float32).data
        sizes += map(len, some)
        check_point_count(len(points) // POINT_BYTES, str(path))
    with _naming_damage(path):
        if stated and stated != len(sizes):
            raise ValueError(f"it holds {len(sizes):,} streamlines, and its header says {stated:,}")
        return Lines(np.array(sizes, np.int64), _bundle_property(file.tractogram))


def _stated_count(path: Path, is_trk: bool) -> int:
    """Return the header's number of streamlines, or zero. nibabel overwrites it with its own."""
    if not is_trk:  # whose end is marked, and whose count MRtrix may leave behind
        return 0
    with Opener(str(path)) as stream:
        header = stream.read(nib.streamlines.TrkFile.HEADER_SIZE)
    count, _, size = struct.unpack("<3i", header[-12:])
    return count if size == len(header) else struct.unpack(">i", header[-12:-8])[0]


def _bundle_property(tractogram: Any) -> Array | None:
    for name in tractogram.data_per_streamline:
        if name.casefold() in _BUNDLE_PROPERTIES:
            return _as_numbers(np.ravel(list(tractogram.data_per_streamline[name])))
    return None


def _as_numbers(values: Array) -> Array:
    if not ((values >= 0) & (values < 2**31) & (values == np.round(values))).all():
        raise ValueError("the numbers of its bundles are not whole")
    return values.astype(np.int64)


def _read_tiny_track(path: Path, points: bytearray) -> Lines:
    """Read a MATLAB 4 file, whose streamlines are in the matrices track, track1 and so on."""
    content = _inflated(path, len(points) // POINT_BYTES)
    with _naming_damage(path), warnings.catch_warnings():
        warnings.simplefilter("error")  # of a byte order or a type that is unknown
        matrices = scipy.io.loadmat(content)
        blocks = [matrices.pop("track")]
        while (name := f"track{len(blocks)}") in matrices:
            blocks.append(matrices.pop(name))
    del content
    to_mm = _tiny_affine(matrices, path)
    with _naming_damage(path):
        sizes = np.concatenate([_decode(block, to_mm, points) for block in blocks])
        bundles = np.ravel(matrices.get("cluster", []))
        if len(bundles) not in (0, len(sizes)):
            raise ValueError(f"{len(bundles):,} of its {len(sizes):,} streamlines have a bundle")
        return Lines(sizes, _as_numbers(bundles) if len(bundles) else None)


def _inflated(path: Path, n_points: int) -> io.BytesIO:
    """Read a file, but stop as soon as it holds too many points, at three bytes each."""
    content = io.BytesIO()
    with gzip_ng.open(path) if is_gzip(path) else path.open("rb") as stream:
        while True:
            with _naming_damage(path):
                if not content.write(stream.read(_CHUNK)):
                    break
            check_point_count(n_points + content.tell() // 3, str(path))
    content.seek(0)
    return content


def _tiny_affine(matrices: dict[str, Any], path: Path) -> Array:
    """Return the way from a file's whole numbers to mm. Its matrix is stored row by row."""
    with _naming_damage(path):
        values = np.ravel(matrices.get("trans_to_mni", []), order="F").astype(float)
    is_usable = values.size == 16 and np.isfinite(values).all()
    if not (is_usable and values[15] == 1 and np.linalg.matrix_rank(values.reshape(4, 4)) == 4):
        raise ValueError(
            f"{path} does not say where its streamlines lie: it has no usable trans_to_mni. In DSI "
            "Studio, save the tracts in template space."
        )
    return values.reshape(4, 4)[:3] / [_UNITS_A_VOXEL, _UNITS_A_VOXEL, _UNITS_A_VOXEL, 1]


def _decode(block: Array, to_mm: Array, points: bytearray) -> Array:
    """Add a block's points, and return the number in each of its streamlines."""
    if block.dtype != np.uint8:
        raise ValueError("its track is no run of bytes")
    data = np.require(block.ravel(order="F"), requirements=["C", "W"])
    sizes = np.empty(len(data) // 16, np.int64)
    decoded = np.empty((len(data) // 3, 3), np.float32)
    count = _compiled.decode_tiny_track(data, to_mm, sizes, decoded)
    if count < 0:
        raise ValueError("a streamline's length does not fit its track")
    points += decoded[: sizes[:count].sum()].data
    return sizes[:count].copy()


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    with naming_damage(path, "streamlines"):
        try:
            yield
        except _DAMAGE as error:
            raise ValueError(str(error)) from error
