"""Where a brain image lies: what its header states, and whether two grids are one."""

import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.maps import is_surface
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._utils.messages import warn

GRID_TOLERANCE = 0.1  # voxels, at the worst corner
_RESAMPLE = "resample it to that grid with nilearn.image.resample_to_img"
_UNIT_BITS, _MILLIMETRES = 0b111, {1: 1e3, 3: 1e-3}  # of xyzt_units; NIfTI's metre and micron
_LARGEST_FIELD = 5e3  # mm; a header that claims more means millimetres, whatever it says
_SAME_AXIS = math.sqrt(1 / 2)  # the cosine of 45 degrees; no registration turns a head farther
_SAME_FORM = 1e-2  # mm; a qform is stored less precisely than an sform


class GridMismatchError(ValueError):
    """A volume's voxels are not those of the reference grid, in any order."""


@dataclass(frozen=True, eq=False)
class Volume:
    """A volume's or a surface's data, its grid, and a name for messages. Never write to them."""

    data: NDArray[Any]
    grid: Grid
    name: str

    @property
    def affine(self) -> NDArray[np.float64]:
        """From voxel indices to millimetres."""
        return np.asarray(self.grid.affine)


def grid_of(image: Any) -> Grid:
    """Return an image's grid in millimetres, with the codes of its space."""
    if is_surface(image):
        return Surface.of(image.mesh)
    shape = tuple(int(side) for side in (*image.shape, 1, 1)[:3])
    affine, header = np.array(image.affine, dtype=float), image.header
    if not isinstance(header, nib.Nifti1Header):
        return Grid(shape, affine)
    # One affine goes into both forms of a map, so a qform's code is kept only if it is that affine.
    qform = _qform(header)
    same = qform is not None and np.allclose(qform, affine, rtol=0, atol=_SAME_FORM)
    codes = int(header["sform_code"]), int(header["qform_code"]) * same
    unit = _MILLIMETRES.get(int(header["xyzt_units"]) & _UNIT_BITS, 1)
    if unit > 1 and unit * (field := max(nib.affines.voxel_sizes(affine) * shape)) > _LARGEST_FIELD:
        warn(
            f"The header of {name_of(image)} gives its unit as metres, which makes it {field:,.0f} "
            "metres wide. It was read as millimetres."
        )
        unit = 1
    affine[:3] *= unit
    return Grid(shape, affine, codes) if any(codes) else Grid(shape, affine)


def _qform(header: Any) -> NDArray | None:
    try:
        return header.get_qform() if header["qform_code"] else None
    except (ValueError, nib.spatialimages.HeaderDataError):  # its numbers are no rotation
        return None


def directions(affine: NDArray) -> NDArray:
    """Return the unit vector of each array axis, as columns."""
    return affine[:3, :3] / nib.affines.voxel_sizes(affine)


def match_grid(volume: Volume, grid: Grid, fix: str = _RESAMPLE) -> NDArray[Any]:
    """Return a view of the data on the reference grid, with flips and axis swaps undone."""
    if isinstance(volume.grid, Surface) or isinstance(grid, Surface):
        _check_same_surface(volume, grid)
        return volume.data
    shape, affine = grid.shape, np.asarray(grid.affine)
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
        + fix
        + "; if not, register it first."
    )


def _check_same_surface(image: Volume, grid: Grid) -> None:
    """Coordinates may differ, as between pial and inflated surfaces, but not the triangles."""
    if not (isinstance(image.grid, Surface) and isinstance(grid, Surface)):
        raise GridMismatchError(
            f"{image.name} and the images must both lie on a surface, or both in a volume. "
            "Project a volume with nilearn.surface.SurfaceImage.from_volume."
        )
    ours, theirs = grid.mesh.parts, image.grid.mesh.parts
    if grid.hemispheres != image.grid.hemispheres or not all(
        part is theirs[side] or np.array_equal(part.faces, theirs[side].faces)
        for side, part in ours.items()
    ):
        first, second = ({n: p.n_vertices for n, p in mesh.items()} for mesh in (theirs, ours))
        raise GridMismatchError(
            f"{image.name} is on another mesh, with other triangles: it has the vertices {first}, "
            f"and the reference {second}. Resample all to one mesh."
        )


def check_affine(affine: NDArray | None, name: str) -> None:
    """Refuse an affine that places no voxel."""
    if affine is None or not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise ValueError(
            f"{name} has no usable orientation: its affine is missing, singular or not finite. "
            "Give it the right one with nibabel.Nifti1Image(data, affine)."
        )


def check_orientation(image: Any, name: str) -> None:
    """Refuse an image that does not say where left is, and warn of one that says two things."""
    check_affine(image.affine, name)
    header, stated = image.header, True
    if isinstance(header, nib.Nifti1Header):
        # Without either code nibabel makes an affine up; any other one is the caller's.
        made_up = nib.is_proxy(image.dataobj) and np.allclose(
            image.affine, header.get_base_affine()
        )
        stated = bool(header["sform_code"] or header["qform_code"]) or not made_up
        qform = _qform(header) if header["sform_code"] else None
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


def name_of(image: Any) -> str:
    """Name an image for a message."""
    return str(image.get_filename() or "An image in memory")


def _describe(shape: Sequence[int], affine: NDArray) -> str:
    sizes = " x ".join(f"{size:.4g}" for size in nib.affines.voxel_sizes(affine))
    origin = ", ".join(f"{mm:.6g}" for mm in affine[:3, 3])
    codes = "".join(str(code) for code in nib.aff2axcodes(affine))
    tilt = math.degrees(np.nanmax(nib.affines.obliquity(affine)))
    oblique = f", {tilt:.2g} degrees oblique" if tilt > 0.01 else ""
    return f"{tuple(shape)} voxels of {sizes} mm, {codes} from ({origin}){oblique}"
