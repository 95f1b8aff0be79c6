"""Read new images, confounds and outcomes as those of a fit were read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._columns.from_python import as_series
from tiltec_sk._finemap.cells import Cells
from tiltec_sk._finemap.foci import Foci
from tiltec_sk._input.features import check_same_features, in_form_of
from tiltec_sk._input.image_options import ImageOptions
from tiltec_sk._input.prepare import Images, prepare_images
from tiltec_sk._model.terms import Terms, confound_terms
from tiltec_sk._spaces.features import FeatureGrid
from tiltec_sk._spaces.lattice import Grid, GridMismatchError
from tiltec_sk._stacks.base import BinaryStack, Stack
from tiltec_sk._stacks.survey import survey
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import recording
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.columns import as_column
from tiltec_sk._validation.confounds import confound_table, read_confounds
from tiltec_sk._validation.masks import Cleaned
from tiltec_sk._validation.outcomes import as_outcomes


@dataclass(frozen=True)
class ImageCoding:
    """How images become the means of cells, and their totals. Masks count as zero and one."""

    cells: Cells
    options: ImageOptions
    offsets: Array
    are_masks: bool
    are_bubbles: bool

    @classmethod
    def fit(
        cls, images: Images, options: ImageOptions, runner: Runner
    ) -> tuple["ImageCoding", Foci, Array]:
        """Return the coding, and what `read` would return for these images."""
        cells = Cells.of(images)
        zeros = np.zeros(len(cells)) if images.are_masks else None
        foci, offsets, totals = _measure(images, cells, zeros, runner)
        options = replace(options, min_overlap=None)
        coding = cls(cells, options, offsets, images.are_masks, images.quantity == "bubbles")
        return coding, foci, totals

    def read(self, X: Any, runner: Runner) -> tuple[Foci, Array]:
        """Return the loads and the totals of new images."""
        X = in_form_of(self.cells.space.grid, X)
        images = prepare_images(X, self.options, runner, self._clean)
        if (images.quantity == "bubbles") != self.are_bubbles:
            raise ValueError("Give BubbleTrials in both fit and predict, or drawn masks in both.")
        space = self.cells.space
        unmeasured = images.survey.n_missing.ravel() > 0
        if lost := np.count_nonzero(
            unmeasured & (space.grid.values(space.spread(1, 0)) > 0).ravel()
        ):
            raise ValueError(
                f"{lost:,} of the locations that were fitted are NaN or infinite in the new "
                "images. Fill them in, or fit with a mask that leaves them out."
            )
        foci, _, totals = _measure(images, self.cells, self.offsets, runner)
        return foci, totals

    def _clean(self, stack: Stack, grid: Grid, runner: Runner, sets: Sequence[Array]) -> Cleaned:
        """Follow the fit, since one image alone cannot tell whether it is a mask."""
        fitted = self.cells.space.grid
        if isinstance(fitted, FeatureGrid):
            check_same_features(fitted, grid)
        if not grid.same_as(fitted):
            raise GridMismatchError(
                f"The new images are on another grid: {_named(grid)}, where the fit had "
                f"{_named(fitted)}. Give them in the same form, and on that grid; "
                "nilearn.image.resample_to_img resamples brain images."
            )
        found = survey(stack, runner, sets)
        if not self.are_masks:
            return Cleaned(stack, found, masks=False)
        if found.levels.graded or not found.levels.binary.all():
            raise ValueError("The fit was on binary masks, but the new images are not binary.")
        binary = BinaryStack(stack, np.where(found.levels.empty, np.inf, found.levels.peak / 2))
        return Cleaned(binary, survey(binary, runner, sets), masks=True)


def _named(grid: Grid) -> str:
    return str(grid) if grid.format == "nifti" else f"{grid.format} images of shape {grid.shape}"


def _measure(
    images: Images, cells: Cells, offsets: Array | None, runner: Runner
) -> tuple[Foci, Array, Array]:
    values, offsets = cells.means(images.stack.unshifted(), offsets, runner)
    totals = images.survey.totals + images.survey.total_offset
    if images.are_masks and (mark := np.nanmax(images.survey.high)) > 0:
        values /= mark
        totals /= mark
    return Foci(cells, values, len(totals), images.are_masks), offsets, totals


def centre_confounds(confounds: Any, n_images: int, fitted: pd.DataFrame | None) -> Array:
    """Code new confounds together with the `fitted` ones, and subtract the means of those."""
    if fitted is None and confounds is not None:
        raise ValueError("The fit had no confounds, so it cannot use any. Leave them out.")
    if fitted is None:
        return np.empty((n_images, 0))
    names = _terms(fitted).names
    if confounds is None:
        return np.zeros((n_images, len(names)))

    new = confound_table(confounds)
    if isinstance(new.columns, pd.RangeIndex) and new.shape[1] == fitted.shape[1]:
        new = new.set_axis(fitted.columns, axis=1)
    if set(new.columns) != set(fitted.columns):
        raise ValueError(
            f"The fit had the confounds {fitted.columns.tolist()}, not {new.columns.tolist()}. "
            "Give the same ones."
        )
    joined = {}
    for name in fitted:
        with recording(silent=True):
            as_column(new[name], f"confound {name!r}", n_images, "groups")  # any kind, but whole
        joined[name] = _append(fitted[name], as_series(new[name], f"confound {name!r}"))
    matrix, terms, _ = _terms(pd.DataFrame(joined))
    if terms != names:
        unseen = [name for name in terms if name not in names]
        raise ValueError(f"The fit did not have the confound {unseen[0]}, so cannot allow for it.")
    return matrix[len(fitted) :] - matrix[: len(fitted)].mean(axis=0)


def _terms(confounds: pd.DataFrame) -> Terms:
    with recording(silent=True):  # the fit has said it all
        return confound_terms(read_confounds(confounds, len(confounds)), len(confounds))


def code_outcomes(y: Any, n_images: int, classes: pd.Series | None) -> Array:
    """Return new outcomes as numbers; given a fit's negative and positive class, zero and one."""
    with recording(silent=True):  # a few new values say little of a column's kind
        column = as_column(y, "y", n_images, "outcome")
        if classes is None:
            return as_outcomes(column)
        joined = as_column(_append(classes, column.values), "y", n_images + 2, "outcome")
    if joined.values.nunique() > 2:
        raise ValueError(f"y must hold only the classes of the fit, {classes.tolist()}.")
    _, positive, *values = as_outcomes(joined)
    return np.equal(values, positive).astype(float)


def _append(first: pd.Series, more: pd.Series) -> pd.Series:
    """Join two columns. If the first is categorical, so is the result, in the same order."""
    if not isinstance(first.dtype, pd.CategoricalDtype):
        return pd.concat([first, more], ignore_index=True)
    values = [*first, *more]
    levels = list(dict.fromkeys([*first.cat.categories, *values]))
    return pd.Series(pd.Categorical(values, levels, ordered=first.cat.ordered))
