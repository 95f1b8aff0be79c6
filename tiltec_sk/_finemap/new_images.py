"""Read new images as those of a fit were read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiltec_sk._finemap.bundle_rows import BundleRows, with_rows
from tiltec_sk._finemap.cells import Cells, CellValues, cell_means
from tiltec_sk._input.features import check_same_features, in_form_of
from tiltec_sk._input.image_options import ImageOptions
from tiltec_sk._input.opening import DISCONNECTION
from tiltec_sk._input.prepare import Images, prepare_images
from tiltec_sk._spaces.features import FeatureGrid
from tiltec_sk._spaces.lattice import Grid, GridMismatchError, Image
from tiltec_sk._stacks.base import Stack
from tiltec_sk._stacks.survey import survey
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.masks import Cleaned, require_masks

_NO_CELL = -1


@dataclass(frozen=True, eq=False)
class ImageCoding:
    """How images become the means of cells, and their totals. Masks count as zero and one.

    Attributes
    ----------
    owners : ndarray
        On the `grid`, each location's cell or -1. An atlas' regions are cells like any other.
    region : ndarray of bool, or None
        The fit's mask, which says where columns or plain arrays lie.
    amounts, offsets : ndarray
        Each cell's weight, and what is subtracted from its means.
    has_volumes : bool
        Whether the images are disconnection, whose totals are their lesions' volumes.
    bundles : BundleRows or None
        Whose shares follow the cells.
    """

    grid: Grid
    owners: Array
    region: Array | None
    amounts: Array
    offsets: Array
    smoothing_fwhm: Any
    are_masks: bool
    are_bubbles: bool
    has_volumes: bool = False
    bundles: BundleRows | None = None

    @classmethod
    def fit(
        cls, images: Images, cells: Cells, options: ImageOptions, runner: Runner
    ) -> tuple["ImageCoding", CellValues, Array]:
        """Return the coding, and what `read` would return for these images."""
        grid = images.grid
        space = cells.space
        zeros = np.zeros(len(cells)) if images.are_masks else None
        values, offsets, totals = _measure(images, space.inside, cells.owners, zeros, runner)
        owners = grid.values(space.spread(cells.owners, _NO_CELL, np.int32))
        region = None
        if space.region_names():
            region = owners != _NO_CELL
        elif grid.is_ordered and (options.mask is not None or grid.hemispheres):
            region = images.region
        coding = cls(
            grid=grid,
            owners=owners,
            region=region,
            amounts=cells.amounts,
            offsets=offsets,
            smoothing_fwhm=options.smoothing_fwhm,
            are_masks=images.are_masks,
            are_bubbles=images.quantity == "bubbles",
            has_volumes=images.quantity == DISCONNECTION,
        )
        totals = coding._totals(images, totals)
        return coding, replace(coding._as_values(values, totals), tiles=cells.tiles), totals

    def read(self, X: Any, runner: Runner) -> tuple[CellValues, Array]:
        """Return the values and the totals of new images."""
        mask = None if self.region is None else self.grid.wrap(self.region)
        options = ImageOptions(mask, self.smoothing_fwhm)
        images = prepare_images(in_form_of(self.grid, X), options, runner, self._clean)
        if (images.quantity == "bubbles") != self.are_bubbles:
            raise ValueError("Give BubbleTrials in both fit and predict, or drawn masks in both.")
        owners = self._owners_on(images.grid).ravel()
        inside = owners != _NO_CELL
        if lost := np.count_nonzero(images.survey.n_missing.ravel()[inside]):
            raise ValueError(
                f"{lost:,} of the locations that were fitted are NaN or infinite in the new "
                "images. Fill them in, or fit with a mask that leaves them out."
            )
        values, _, totals = _measure(images, inside, owners[inside], self.offsets, runner)
        cells = self._as_values(values, totals)
        if self.bundles is not None:
            cells = with_rows(cells, self.bundles.shares(images, runner))
        return cells, self._totals(images, totals)

    def _totals(self, images: Images, sums: Array) -> Array:
        """Return the totals as the fit had them. They are NaN if the images have lost theirs."""
        if not self.has_volumes:
            return sums
        volumes = images.lesion_volumes
        return np.full(len(sums), np.nan) if volumes is None else volumes

    def _as_values(self, values: Array, totals: Array) -> CellValues:
        return CellValues(values, self.amounts, len(totals), self.are_masks)

    def _owners_on(self, grid: Grid) -> Array:
        """Turn the cells to lie as on another grid, which may store the same places otherwise."""
        if isinstance(self.grid, FeatureGrid):
            check_same_features(self.grid, grid)
        if grid.same_as(self.grid):
            return self.owners
        refusal = GridMismatchError(
            f"The new images are on another grid: {_named(grid)}, where the fit had "
            f"{_named(self.grid)}. Give them in the same form, and on that grid; "
            "nilearn.image.resample_to_img resamples brain images."
        )
        try:
            owners = grid.align(Image(self.owners, self.grid, "The fit"))
        except GridMismatchError:
            raise refusal from None
        if not self._smooths_alike(grid):
            raise refusal
        return owners

    def _smooths_alike(self, grid: Any) -> bool:
        """Smoothing follows a mesh's coordinates, and a width for each axis follows their order."""
        fitted: Any = self.grid
        if not np.any(self.smoothing_fwhm):
            return True
        if not grid.has_axes:
            return False
        axes = np.abs(np.linalg.solve(grid.affine, fitted.affine)[:3, :3]).argmax(axis=0)
        widths = np.broadcast_to(self.smoothing_fwhm, 3)
        return bool((widths[axes] == widths).all())

    def _clean(self, stack: Stack, grid: Grid, runner: Runner, sets: Sequence[Array]) -> Cleaned:
        """Follow the fit, since one image alone cannot tell whether it is a mask."""
        self._owners_on(grid)  # refuses another grid before any value is read
        if self.are_masks:
            return require_masks(stack, grid, runner, sets, why="The fit was on binary masks")
        return Cleaned(stack, survey(stack, runner, sets), masks=False)


def _named(grid: Grid) -> str:
    return str(grid) if grid.format == "nifti" else f"{grid.format} images of shape {grid.shape}"


def _measure(
    images: Images, inside: Array, owners: Array, offsets: Array | None, runner: Runner
) -> tuple[Array, Array, Array]:
    values, offsets = cell_means(images.stack.unshifted(), inside, owners, offsets, runner)
    totals = images.survey.totals + images.survey.total_offset
    if images.are_masks and (mark := np.nanmax(images.survey.high)) > 0:
        values /= mark
        totals /= mark
    return values, offsets, totals
