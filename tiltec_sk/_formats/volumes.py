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
from zlib_ng import gzip_ng, zlib_ng

from tiltec_sk._formats.cifti import is_cifti
from tiltec_sk._formats.hemispheres import FSAVERAGE_SIZES, split_side
from tiltec_sk._formats.lesion_volumes import noted_in_header
from tiltec_sk._formats.parcels import misplaced_cifti
from tiltec_sk._formats.paths import check_exists, is_gzip
from tiltec_sk._formats.surfaces import is_surface_file, lacks_mesh
from tiltec_sk._spaces.lattice import Image
from tiltec_sk._spaces.volume import VolumeGrid, directions, name_of, stated_qform
from tiltec_sk._utils.arrays import native
from tiltec_sk._utils.limits import check_grid_size
from tiltec_sk._utils.messages import warn

NIFTI_SUFFIXES = (".nii", ".nii.gz", ".voi", ".hdr", ".img", ".hdr.gz", ".img.gz")
_NIBABEL_SUFFIXES = (
    *(".mgz", ".mgh", ".mnc", ".mnc.gz", ".mnc.bz2", ".nii.bz2", ".nii.zst"),
    *(".head", ".brik", ".brik.gz", ".brik.bz2", ".par", ".rec"),
)
_ITK_SUFFIXES = (".nrrd", ".nhdr", ".mha", ".mhd")  # known, so that we can say how to convert them
VOLUME_SUFFIXES = (*NIFTI_SUFFIXES, *_NIBABEL_SUFFIXES, *_ITK_SUFFIXES)
_READ_ERRORS: tuple[Any, ...] = (
    *(EOFError, zlib.error, zlib_ng.error, gzip.BadGzipFile),
    *(HeaderDataError, WrapStructError, ImageFileError),
)
_FEWEST_VERTICES = 642  # of fsaverage3; FreeSurfer stores a hemisphere as one long row of voxels
_CIFTI_INTENTS = range(3000, 3100)
_READ_BLOCK = 2**18  # bytes; small enough to stay in cache between inflating and copying
_SAME_AXIS = math.sqrt(1 / 2)  # the cosine of 45 degrees; no registration turns a head farther
_LONGEST_HEADER = 540  # bytes, of NIfTI-2


def is_volume(source: object) -> bool:
    """Tell whether this is a nibabel image, or a path with a volume's extension."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source).lower().endswith(VOLUME_SUFFIXES)
    return isinstance(source, SpatialImage)


def load_image(source: Any) -> Any:
    """Return a nibabel image with its data unread and its header checked."""
    if is_surface_file(source):
        raise lacks_mesh(source)
    if is_cifti(source):
        raise misplaced_cifti(source)
    if not is_volume(source):
        raise ValueError(
            f"{source!r:.200} is neither a nibabel image nor a file ending in "
            f"{', '.join(NIFTI_SUFFIXES + _NIBABEL_SUFFIXES)}. Convert it to NIfTI."
        )
    image = source if isinstance(source, SpatialImage) else _open_image(Path(source).expanduser())
    name = name_of(image)
    if not image.shape or min(image.shape) < 1:
        raise ValueError(f"{name} is damaged: its header gives the shape {image.shape}.")
    if _holds_vertices(image, name):
        raise lacks_mesh(name)
    check_grid_size(image.shape[:3], name)
    _check_orientation(image, name)
    return image


def _holds_vertices(image: Any, name: str) -> bool:
    """Tell whether a file of a volume's kind is CIFTI, or a hemisphere as FreeSurfer saves it."""
    is_nifti = isinstance(image.header, nib.Nifti1Header)
    if is_nifti and int(image.header["intent_code"]) in _CIFTI_INTENTS:
        return True
    if image.shape[1:2] != (1,) or image.shape[0] < _FEWEST_VERTICES:
        return False
    of_a_template = math.prod(image.shape[:3]) in FSAVERAGE_SIZES.values()
    return isinstance(image, nib.MGHImage) or of_a_template or bool(split_side(name)[0])


def read_volume(source: Any) -> Image:
    """Read one 3-D volume, scaled as its header says, in the smallest dtype that holds it."""
    image = load_image(source)
    grid = _single_grid(image)
    data = np.asarray(read_data(image)).reshape(grid.shape)  # a view, so the caller's flags stay
    data.flags.writeable = False
    return Image(data, grid, name_of(image), lesion_volume=noted_in_header(image))


def read_header(source: Any) -> Image:
    """Return a stand-in for one volume, with its grid and no data."""
    image = load_image(source)
    grid = _single_grid(image)
    return Image(np.broadcast_to(False, grid.shape), grid, name_of(image))


def _single_grid(image: Any) -> VolumeGrid:
    if math.prod(image.shape[3:]) != 1:
        raise ValueError(
            f"{name_of(image)} has shape {image.shape}, but one 3-D volume is needed. "
            "Split it, for example with nilearn.image.iter_img."
        )
    return VolumeGrid.of(image)


def read_data(image: Any) -> NDArray[Any]:
    """Return an image's values, having checked a file to its end."""
    name = name_of(image)
    stored = image.dataobj
    if np.dtype(getattr(stored, "dtype", float)).kind not in "biuf":
        raise ValueError(
            f"{name} holds {stored.dtype} values. Save it with one real value a voxel."
        )
    if _is_plain_file(stored):
        with _naming_damage(name):
            data = _read_file(stored)
    else:
        with _naming_damage(name, OSError):
            data = np.asanyarray(stored)
    return native(data)


class _MisnamedFile(ArrayProxy):
    """Unread data in a file whose extension hides its compression, as ``.voi`` does."""

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(_read_file(self), dtype=dtype)

    def __getitem__(self, key: Any) -> Any:
        return _read_file(self)[key]


def _open(path: str | Path) -> Any:
    # Raw .img data may begin with any two bytes.
    zipped = not str(path).lower().endswith(".img") and is_gzip(path)
    return gzip_ng.open(path) if zipped else open(path, "rb")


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
        start = stream.read(_LONGEST_HEADER)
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


def _check_affine(affine: NDArray | None, name: str) -> None:
    """Refuse an affine that places no voxel."""
    if affine is None or not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise ValueError(
            f"{name} has no usable orientation: its affine is missing, singular or not finite. "
            "Give it the right one with nibabel.Nifti1Image(data, affine)."
        )


def _check_orientation(image: Any, name: str) -> None:
    """Refuse an image that does not say where left is, and warn of one that says two things."""
    _check_affine(image.affine, name)
    header = image.header
    stated = True
    if isinstance(header, nib.Nifti1Header):
        # Without either code nibabel makes an affine up; any other one is the caller's.
        if not (header["sform_code"] or header["qform_code"]) and nib.is_proxy(image.dataobj):
            stated = not np.allclose(image.affine, header.get_base_affine())
        qform = stated_qform(header) if header["sform_code"] else None
        if qform is not None and np.linalg.det(qform):
            cosines = (directions(image.affine) * directions(qform)).sum(axis=0)
            if cosines.min() < _SAME_AXIS:
                ours, other = ("".join(nib.aff2axcodes(form)) for form in (image.affine, qform))
                warn(
                    f"The sform and qform of {name} disagree about left and right, or another "
                    f"axis: {ours} against {other}. The sform is used; check it in a viewer, then "
                    "mend the file with nibabel: image.set_qform(image.get_sform())."
                )
    elif isinstance(header, nib.AnalyzeHeader) and image.get_filename():
        stated = _has_spm_affine(image)
    if not stated:
        raise ValueError(
            f"{name} does not state its orientation (an Analyze file, or NIfTI with neither sform "
            "nor qform), so left and right are unknown. Give it the affine of the template it was "
            "drawn on, and save that: nibabel.Nifti1Image(nibabel.load(path).get_fdata(), "
            "template.affine)."
        )


def _has_spm_affine(image: Any) -> bool:
    from scipy.io import whosmat

    path = image.file_map["mat"].filename if "mat" in image.file_map else None
    # The older variable, M, leaves the left-right flip to a setting of SPM.
    return bool(path and os.path.isfile(path) and any(v[0] == "mat" for v in whosmat(path)))
