"""Brain volumes: where their voxels lie, and how to bring one onto another's grid."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np
from scipy.ndimage import affine_transform

from tiltec_sk._spaces.lattice import Grid, GridMismatchError
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import warn

GRID_TOLERANCE = 0.1  # voxels, at the worst corner
NUDGE = 1e-3  # mm, so that ties between voxels fall the same way in LAS and RAS files
_RESAMPLE = "resample it to that grid with nilearn.image.resample_to_img"
_UNIT_BITS = 0b111  # of xyzt_units
_MILLIMETRES = {1: 1e3, 3: 1e-3}  # in NIfTI's metre and micron
_LARGEST_FIELD = 5e3  # mm; a header that claims more means millimetres, whatever it says
_SAME_FORM = 1e-2  # mm; a qform is stored less precisely than an sform
_SAME_AFFINE = 1e-6  # NIfTI stores an affine in single precision
_LEAST_TILT = 0.01  # degrees that are worth a mention


@dataclass(frozen=True, eq=False)
class VolumeGrid(Grid):
    """A shape, and the affine from voxel indices to millimetres.

    `codes` are NIfTI's for the space of the sform and of the qform; by default, "aligned" and none.
    """

    affine: Array
    codes: tuple[int, int] = (2, 0)

    format = "nifti"
    view = "slices"
    units = "mm"
    is_brain = True
    edge_mode = "reflect"  # as nilearn does it

    @staticmethod
    def holds(image: Any) -> bool:
        return hasattr(image, "affine")

    @classmethod
    def of(cls, image: Any) -> "VolumeGrid":
        shape = tuple(int(side) for side in (*image.shape, 1, 1)[:3])
        affine = np.array(image.affine, dtype=float)
        header = image.header
        if not isinstance(header, nib.Nifti1Header):
            return cls(shape, affine)
        # One affine goes into both forms of a map, so a qform's code is kept only if it is that.
        qform = stated_qform(header)
        qform_code = 0
        if qform is not None and np.allclose(qform, affine, rtol=0, atol=_SAME_FORM):
            qform_code = int(header["qform_code"])
        unit = _MILLIMETRES.get(int(header["xyzt_units"]) & _UNIT_BITS, 1)
        width = max(nib.affines.voxel_sizes(affine) * shape)
        if unit > 1 and unit * width > _LARGEST_FIELD:
            warn(
                f"The header of {name_of(image)} gives its unit as metres, which makes it "
                f"{width:,.0f} metres wide. It was read as millimetres."
            )
            unit = 1
        affine[:3] *= unit
        codes = int(header["sform_code"]), qform_code
        return cls(shape, affine, codes) if any(codes) else cls(shape, affine)

    @staticmethod
    def values(image: Any) -> Array:
        return np.asarray(image.dataobj)

    @property
    def spacing(self) -> Array:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def coordinates(self, indices: Array) -> Array:
        return np.asarray(indices, float) @ self.affine[:3, :3].T + self.affine[:3, 3]

    def wrap(self, data: Array) -> Any:
        data = data.astype(np.uint8) if data.dtype == bool else data
        image = nib.Nifti1Image(data, self.affine.copy(), dtype=data.dtype)
        image.header.set_xyzt_units("mm")
        image.header["sform_code"], image.header["qform_code"] = self.codes
        return image

    def wrap_stack(self, maps: Array) -> Any:
        return self.wrap(np.moveaxis(maps, 0, -1))

    def same_as(self, other: Any) -> bool:
        return super().same_as(other) and np.allclose(
            self.affine, other.affine, _SAME_AFFINE, _SAME_AFFINE
        )

    def resample(self, image: Any) -> Array:
        """Return the value of an `Image` that is nearest to each voxel; zero beyond the image."""
        nudged = nib.affines.from_matvec(np.eye(3), np.full(3, NUDGE)) @ self.affine
        to_image = np.linalg.solve(image.grid.affine, nudged)
        return affine_transform(
            image.data, to_image, output_shape=self.shape, order=0, mode="grid-constant"
        )

    def _align(self, image: Any, fix: str) -> Array:
        """Undo flips and swaps of axes."""
        if image.grid.shape == self.shape and np.array_equal(image.grid.affine, self.affine):
            return image.data
        to_image = np.linalg.solve(image.grid.affine, self.affine)[:3]
        axes = np.abs(to_image[:, :3]).argmax(axis=0)  # the image's axis along each of ours
        if len(set(axes)) == 3 and tuple(image.grid.shape[axis] for axis in axes) == self.shape:
            steps = np.where(to_image[axes, range(3)] < 0, -1, 1)
            exact = np.zeros((3, 4))
            exact[axes, range(3)] = steps
            exact[axes, 3] = np.where(steps < 0, np.array(self.shape) - 1, 0)
            error = to_image - exact
            if np.abs(self.corners @ error[:, :3].T + error[:, 3]).max() <= GRID_TOLERANCE:
                return image.data.transpose(axes)[tuple(slice(None, None, step) for step in steps)]
        raise GridMismatchError(
            f"{image.name} is on another grid: {image.grid}, where the reference has {self}. "
            "If both are in the same template space, "
            + (fix or _RESAMPLE)
            + "; if not, register it first."
        )

    @property
    def corners(self) -> Array:
        """The indices of its eight outermost voxels."""
        return np.array(list(itertools.product(*((0, side - 1) for side in self.shape))))

    def __str__(self) -> str:
        sizes = " x ".join(f"{size:.4g}" for size in self.spacing)
        origin = ", ".join(f"{mm:.6g}" for mm in self.affine[:3, 3])
        codes = "".join(str(code) for code in nib.aff2axcodes(self.affine))
        tilt = math.degrees(np.nanmax(nib.affines.obliquity(self.affine)))
        oblique = f", {tilt:.2g} degrees oblique" if tilt > _LEAST_TILT else ""
        return f"{self.shape} voxels of {sizes} mm, {codes} from ({origin}){oblique}"


def stated_qform(header: Any) -> Array | None:
    """Return a header's qform, if it has a usable one."""
    try:
        return header.get_qform() if header["qform_code"] else None
    except (ValueError, nib.spatialimages.HeaderDataError):  # its numbers are no rotation
        return None


def directions(affine: Array) -> Array:
    """Return the unit vector of each array axis, as columns."""
    return affine[:3, :3] / nib.affines.voxel_sizes(affine)


def name_of(image: Any) -> str:
    """Name an image for a message."""
    return str(image.get_filename() or "An image in memory")
