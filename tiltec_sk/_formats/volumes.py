"""Reading one brain volume."""

import gzip
import math
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, SpatialImage
from nibabel.wrapstruct import WrapStructError
from numpy.typing import NDArray

from tiltec_sk._formats.surfaces import is_surface_file, lacks_mesh, split_side
from tiltec_sk._spaces.volume import Volume, check_affine, check_orientation, grid_of, name_of
from tiltec_sk._utils.limits import check_grid_size

NIFTI_SUFFIXES = (".nii", ".nii.gz", ".voi", ".hdr", ".img", ".hdr.gz", ".img.gz")
_NIBABEL_SUFFIXES = (
    *(".mgz", ".mgh", ".mnc", ".mnc.gz", ".mnc.bz2", ".nii.bz2", ".nii.zst"),
    *(".head", ".brik", ".brik.gz", ".brik.bz2", ".par", ".rec"),
)
_ITK_SUFFIXES = (".nrrd", ".nhdr", ".mha", ".mhd")  # known, so that we can say how to convert them
VOLUME_SUFFIXES = (*NIFTI_SUFFIXES, *_NIBABEL_SUFFIXES, *_ITK_SUFFIXES)
_READ_ERRORS = (
    *(EOFError, zlib.error, gzip.BadGzipFile),
    *(HeaderDataError, WrapStructError, ImageFileError),
)
_FEWEST_VERTICES = 642  # of fsaverage3; FreeSurfer stores a hemisphere as one long row of voxels
_READ_BLOCK = 2**18  # bytes; small enough to stay in cache between inflating and copying


def is_volume(source: object) -> bool:
    """Tell whether this is a nibabel image, or a path with a volume's extension."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source).lower().endswith(VOLUME_SUFFIXES)
    return isinstance(source, SpatialImage)


def load_image(source: Any) -> Any:
    """Return a nibabel image with its data unread and its header checked."""
    if is_surface_file(source):
        raise lacks_mesh(source)
    if not is_volume(source):
        raise ValueError(
            f"{source!r:.200} is neither a nibabel image nor a file ending in "
            f"{', '.join(NIFTI_SUFFIXES + _NIBABEL_SUFFIXES)}. Convert it to NIfTI."
        )
    image = source if isinstance(source, SpatialImage) else _open_image(Path(source).expanduser())
    name = name_of(image)
    if not image.shape or min(image.shape) < 1:
        raise ValueError(f"{name} is damaged: its header gives the shape {image.shape}.")
    by_freesurfer = isinstance(image, nib.MGHImage) or split_side(name)[0]
    if by_freesurfer and image.shape[1:2] == (1,) and image.shape[0] >= _FEWEST_VERTICES:
        raise lacks_mesh(name)
    check_grid_size(image.shape[:3], name)
    check_orientation(image, name)
    return image


def read_volume(source: Any) -> Volume:
    """Read one 3-D volume, scaled as its header says, in the smallest dtype that holds it."""
    image = load_image(source)
    name = name_of(image)
    if math.prod(image.shape[3:]) != 1:
        raise ValueError(
            f"{name} has shape {image.shape}, but one 3-D volume is needed. "
            "Split it, for example with nilearn.image.iter_img."
        )
    grid = grid_of(image)
    data = np.asarray(read_data(image)).reshape(grid.shape)  # a view, so the caller's flags stay
    data.flags.writeable = False
    return Volume(data, grid, name)


def read_data(image: Any) -> NDArray[Any]:
    """Return an image's values, having checked a file to its end."""
    name, stored = name_of(image), image.dataobj
    if np.dtype(getattr(stored, "dtype", float)).kind not in "biuf":
        raise ValueError(
            f"{name} holds {stored.dtype} values. Save it with one real value a voxel."
        )
    with _naming_damage(name, *[OSError] * (not _is_plain_file(stored))):
        data = _read_file(stored) if _is_plain_file(stored) else np.asanyarray(stored)
    return data.astype(data.dtype.newbyteorder("="), copy=False)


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
    if path.name.lower().endswith(_ITK_SUFFIXES):
        raise ValueError(
            f"{path} is in a format that nibabel cannot read. Convert it to NIfTI: save it as "
            ".nii.gz in 3D Slicer or ITK-SNAP or, with SimpleITK as sitk, run "
            'sitk.WriteImage(sitk.ReadImage(path), "name.nii.gz"). Both keep left and right.'
        )
    if path.name.lower().endswith(_NIBABEL_SUFFIXES):
        with _naming_damage(str(path), OSError, ValueError, TypeError):
            return nib.load(path)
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
    check_affine(affine, str(path))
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


def _is_plain_file(stored: Any) -> bool:
    return (
        type(stored) in (ArrayProxy, _MisnamedFile)
        and isinstance(stored.file_like, str | os.PathLike)
        and os.fspath(stored.file_like).lower().endswith(NIFTI_SUFFIXES)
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
def _naming_damage(name: str, *others: type[Exception]) -> Iterator[None]:
    errors: tuple[type[Exception], ...] = (*_READ_ERRORS, *others)
    try:
        yield
    except errors as error:
        raise ValueError(
            f"{name} is truncated or damaged: {error}. Copy or export it again."
        ) from error
