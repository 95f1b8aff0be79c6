"""Reading one brain volume, and putting it on a reference grid."""

import gzip
import itertools
import math
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.spatialimages import HeaderDataError, SpatialImage
from nibabel.wrapstruct import WrapStructError
from numpy.typing import NDArray

from .._limits import check_grid_size
from .._messages import advise, warn

VOLUME_SUFFIXES = (".nii", ".nii.gz", ".voi", ".hdr", ".img", ".hdr.gz", ".img.gz")
GRID_TOLERANCE = 0.1  # voxels, at the worst corner
_READ_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile, HeaderDataError, WrapStructError)
_READ_BLOCK = 2**18  # bytes; small enough to stay in cache between inflating and copying


class GridMismatchError(ValueError):
    """A volume's voxels are not those of the reference grid, in any order."""


@dataclass(frozen=True, eq=False)
class Volume:
    """3-D data, its voxel-to-mm affine, and a name for messages. Never write to the data."""

    data: NDArray[Any]
    affine: NDArray[np.float64]
    name: str


def is_volume(source: object) -> bool:
    """Tell whether this is a nibabel image, or a path with a volume's extension."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source).lower().endswith(VOLUME_SUFFIXES)
    return isinstance(source, SpatialImage)


def load_image(source: Any) -> Any:
    """Return a nibabel image with its data unread and its header checked."""
    if not is_volume(source):
        raise ValueError(
            f"{source!r:.200} is neither a nibabel image nor a file ending in "
            f"{', '.join(VOLUME_SUFFIXES)}. Open other formats with nibabel.load first."
        )
    image = source if isinstance(source, SpatialImage) else _open_image(Path(source).expanduser())
    name = _name_of(image)
    if not image.shape or min(image.shape) < 1:
        raise ValueError(f"{name} is damaged: its header gives the shape {image.shape}.")
    check_grid_size(image.shape[:3], name)
    _check_orientation(image, name)
    return image


def read_volume(source: Any) -> Volume:
    """Read one 3-D volume, scaled as its header says, in the smallest dtype that holds it."""
    image = load_image(source)
    name, stored = _name_of(image), image.dataobj
    if math.prod(image.shape[3:]) != 1:
        raise ValueError(
            f"{name} has shape {image.shape}, but one 3-D volume is needed. "
            "Split it, for example with nilearn.image.iter_img."
        )
    if np.dtype(getattr(stored, "dtype", float)).kind not in "biuf":
        raise ValueError(
            f"{name} holds {stored.dtype} values. Save it with one real value a voxel."
        )
    with _naming_damage(name):
        data = _read_file(stored) if _is_plain_file(stored) else np.asarray(stored)
    data = data.astype(data.dtype.newbyteorder("="), copy=False)
    data = data.reshape((*image.shape, 1, 1)[:3])  # a view, so the caller's flags stay
    data.flags.writeable = False
    return Volume(data, np.array(image.affine, dtype=np.float64), name)


def match_grid(volume: Volume, shape: Sequence[int], affine: NDArray) -> NDArray[Any]:
    """Return a view of the data on the reference grid, with flips and axis swaps undone."""
    shape = tuple(int(side) for side in shape)
    to_volume = np.linalg.solve(volume.affine, affine)[:3]
    axes = np.abs(to_volume[:, :3]).argmax(axis=0)  # the volume's axis along each reference axis
    if len(set(axes)) == 3 and tuple(volume.data.shape[axis] for axis in axes) == shape:
        steps = np.where(to_volume[axes, range(3)] < 0, -1, 1)
        exact = np.zeros((3, 4))
        exact[axes, range(3)] = steps
        exact[axes, 3] = (steps < 0) * (np.array(shape) - 1)
        corners = np.array(list(itertools.product(*((0, side - 1) for side in shape), [1])))
        if np.abs((to_volume - exact) @ corners.T).max() <= GRID_TOLERANCE:
            return volume.data.transpose(axes)[tuple(slice(None, None, step) for step in steps)]
    raise GridMismatchError(
        f"{volume.name} is on another grid: {_describe(volume.data.shape, volume.affine)}, where "
        f"the reference has {_describe(shape, affine)}. If both are in the same template space, "
        + advise("resample it ({resample:True} in reading the study, or ")
        + "nilearn.image.resample_to_img); if not, register it first."
    )


class _MisnamedFile(ArrayProxy):
    """Unread data in a file whose extension hides its compression, as ``.voi`` does."""

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(_read_file(self), dtype=dtype)

    def __getitem__(self, key: Any) -> Any:
        return _read_file(self)[key]


def _is_gzip(path: str | Path) -> bool:
    with open(path, "rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def _open(path: str | Path) -> Any:
    # Raw .img data may begin with any two bytes.
    zipped = not str(path).lower().endswith(".img") and _is_gzip(path)
    return gzip.open(path) if zipped else open(path, "rb")


def _open_image(path: Path) -> Any:
    check_exists(path)
    paired = path.name.lower().removesuffix(".gz").endswith((".hdr", ".img"))
    header_path, data_path = (_sibling(path, s) if paired else path for s in (".hdr", ".img"))
    if header_path is None or data_path is None:
        raise FileNotFoundError(f"{path} is half of a pair: it needs both .hdr and .img files.")
    with _naming_damage(str(path)), _open(header_path) as stream:
        start = stream.read(540)
        kinds = (nib.Nifti1Pair, nib.Nifti2Pair) if paired else (nib.Nifti1Image, nib.Nifti2Image)
        kind = next((k for k in kinds if k.header_class.may_contain_header(start)), None)
        if kind is None:
            if paired and nib.AnalyzeHeader.may_contain_header(start):
                return _open_analyze(header_path, data_path)
            raise EOFError("it does not begin with a NIfTI header")
        stream.seek(0)
        try:
            header = kind.header_class.from_fileobj(stream)
            affine = header.get_best_affine()
        except (ValueError, KeyError) as error:
            raise HeaderDataError(str(error)) from error
        if not paired and header.get_data_offset() == 0:  # the standard reads this as the minimum
            header.set_data_offset(header.single_vox_offset)
        honest = data_path.name.lower().endswith(".gz") == isinstance(stream, gzip.GzipFile)
        proxy = (ArrayProxy if honest else _MisnamedFile)(str(data_path.absolute()), header)
    _check_affine(affine, str(path))
    image = kind(proxy, affine, header)
    image.file_map["image"].filename = str(data_path)
    return image


def _open_analyze(header_path: Path, data_path: Path) -> Any:
    files = {"header": header_path, "image": data_path, "mat": _sibling(header_path, ".mat")}
    named = {part: str(path or header_path.with_suffix(".mat")) for part, path in files.items()}
    return nib.Spm2AnalyzeImage.from_file_map(nib.Spm2AnalyzeImage.make_file_map(named))


def _sibling(path: Path, suffix: str) -> Path | None:
    stem = path.name[: len(path.name.lower().removesuffix(".gz")) - 4]
    if path.name[len(stem) :].lower().startswith(suffix):
        return path
    endings = (suffix, suffix + ".gz")
    cases = (case for end in endings for case in (end, end.upper(), end.title()))
    return next((p for case in cases if (p := path.with_name(stem + case)).is_file()), None)


def check_exists(path: Path) -> None:
    """Refuse a path that is not a file."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")


def _check_affine(affine: NDArray | None, name: str) -> None:
    if affine is None or not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise ValueError(
            f"{name} has no usable orientation: its affine is missing, singular or not finite. "
            "Give it the right one with nibabel.Nifti1Image(data, affine)."
        )


def _check_orientation(image: Any, name: str) -> None:
    _check_affine(image.affine, name)
    header, stated = image.header, True
    if isinstance(header, nib.Nifti1Header):
        # Without either code nibabel makes an affine up; any other one is the caller's.
        made_up = nib.is_proxy(image.dataobj) and np.allclose(
            image.affine, header.get_base_affine()
        )
        stated = bool(header["sform_code"] or header["qform_code"]) or not made_up
        mirrored = (np.linalg.det(header.get_sform()) < 0) != (header["pixdim"][0] < 0)
        if header["sform_code"] and header["qform_code"] and mirrored:
            warn(
                f"The sform and qform of {name} disagree about left and right. The sform is "
                "used; check it in a viewer, then run image.set_qform(image.get_sform())."
            )
    elif isinstance(header, nib.AnalyzeHeader) and image.get_filename():
        stated = _has_spm_affine(image)
    if not stated:
        raise ValueError(
            f"{name} does not state its orientation (an Analyze file, or NIfTI with neither sform "
            "nor qform), so left and right are unknown. Give it the affine of the template it was "
            "drawn on: nibabel.Nifti1Image(nibabel.load(path).dataobj, template.affine)."
        )


def _has_spm_affine(image: Any) -> bool:
    from scipy.io import whosmat

    path = image.file_map["mat"].filename if "mat" in image.file_map else None
    # The older variable, M, leaves the left-right flip to a setting of SPM.
    return bool(path and os.path.isfile(path) and any(v[0] == "mat" for v in whosmat(path)))


def _is_plain_file(stored: Any) -> bool:
    return (
        type(stored) in (ArrayProxy, _MisnamedFile)
        and isinstance(stored.file_like, str | os.PathLike)
        and is_volume(stored.file_like)
    )


def _read_file(proxy: Any) -> NDArray[Any]:
    """Read to the end of the file, since nibabel stops short of gzip's checksum."""
    raw = np.empty(math.prod(proxy.shape) * proxy.dtype.itemsize, dtype=np.uint8)
    with _open(proxy.file_like) as stream:
        stream.seek(proxy.offset)
        for start in range(0, len(raw), _READ_BLOCK):
            block = raw[start : start + _READ_BLOCK]
            if (count := stream.readinto(block)) < len(block):
                raise EOFError(f"it holds {start + count:,} of {len(raw):,} bytes of data")
        while stream.read(_READ_BLOCK):
            pass
    data = raw.view(proxy.dtype).reshape(proxy.shape, order=proxy.order)
    if proxy.slope == 1 and proxy.inter == 0:
        return data
    scaled = data.astype(np.promote_types(data.dtype, np.float32))
    with np.errstate(over="ignore", invalid="ignore"):
        scaled *= float(proxy.slope)
        scaled += float(proxy.inter)
    return scaled


@contextmanager
def _naming_damage(name: str) -> Iterator[None]:
    try:
        yield
    except _READ_ERRORS as error:
        raise ValueError(
            f"{name} is truncated or damaged: {error}. Copy or export it again."
        ) from error


def _name_of(image: Any) -> str:
    return str(image.get_filename() or "An image in memory")


def _describe(shape: Sequence[int], affine: NDArray) -> str:
    sizes = " x ".join(f"{size:.4g}" for size in nib.affines.voxel_sizes(affine))
    origin = ", ".join(f"{mm:.6g}" for mm in affine[:3, 3])
    codes = "".join(str(code) for code in nib.aff2axcodes(affine))
    tilt = math.degrees(np.nanmax(nib.affines.obliquity(affine)))
    oblique = f", {tilt:.2g} degrees oblique" if tilt > 0.01 else ""
    return f"{tuple(shape)} voxels of {sizes} mm, {codes} from ({origin}){oblique}"
