"""Know the fitted stack again, or a statistic map on its grid, without having kept the stack."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tiltec_sk._formats.images import is_one_brain_image, read_image
from tiltec_sk._input.features import check_same_features, in_column_order, in_form_of
from tiltec_sk._input.image_options import ImageOptions
from tiltec_sk._input.opening import cleaner
from tiltec_sk._input.prepare import Images, prepare_images
from tiltec_sk._input.region import open_within
from tiltec_sk._input.sources import count_images
from tiltec_sk._spaces.features import FeatureGrid
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.maps import kind_of
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._stacks.people import Reduction
from tiltec_sk._stacks.survey import Survey
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import recording
from tiltec_sk._utils.parallel import Runner

_FOLDED = 4093  # sums kept of a survey's signature; a prime, so that no row length folds evenly
_ROUNDING = 2e-5  # what single precision leaves in those sums
_ANOTHER_STACK = (
    "X is not the stack that was fitted. Another stack has no labels here and another null: "
    "use fit_transform(X, y). To get the fitted result, call transform() without arguments."
)


@dataclass(frozen=True)
class FittedImages:
    """The grid and options of a stack, and a few sums by which it is known again."""

    grid: Grid
    input_shape: tuple[int, ...] | None
    totals: Array
    signature: Array
    options: ImageOptions
    reduction: Reduction | None = None

    @classmethod
    def of(cls, X: Any, images: Images, options: ImageOptions) -> "FittedImages":
        """Remember a stack."""
        shape = getattr(X, "shape", None)
        return cls(images.grid, shape, *_sums(images.given), options, images.reduction)

    def reread(self, X: Any, runner: Runner) -> Images:
        """Prepare the fitted stack again, and refuse any other."""
        if count_images(X) != len(self.totals):
            raise ValueError(_ANOTHER_STACK)
        with recording(silent=True):
            X = in_form_of(self.grid, X)
            images = prepare_images(X, self.options, runner, reduction=self.reduction)
        self._check_same(images.grid, images.given)
        return images

    def statistic_map(self, X: Any, runner: Runner, name: str) -> Any:
        """Return X on the grid if it is one map, or one a width; None if it is the fitted stack."""
        if self.options.search_fwhm is None:
            return self._one_map(X, runner, name)
        widths = self.options.widths
        given = ByPart.of(X)
        if set(given) == set(widths):
            maps = {width: self._one_map(given[width], runner, name) for width in widths}
            if _are_maps(maps):
                return maps
        elif not given.names and self._one_map(X, runner, name) is None:
            return None
        raise ValueError(
            f"The fit searched the widths {widths}. Give a dict with one map for each."
        )

    def _one_map(self, X: Any, runner: Runner, name: str) -> Any:
        if is_one_brain_image(X):
            if not self.grid.is_brain:
                raise ValueError(
                    "The fit was on arrays, so pass the statistic map as an array too."
                )
            return self.grid.wrap(self.grid.align(read_image(X, "The map")).astype(float))
        shape = None if kind_of(X).is_brain else getattr(X, "shape", None)
        single = shape is not None and shape != self.input_shape and self._is_one_image(X, shape)
        if single:
            X = in_column_order(self.grid, X, np.asanyarray(X))[None]
            shape = X.shape
        count = count_images(X)
        fitted = self.input_shape or ()
        if shape and len(shape) == 2 == len(fitted) and shape[1] != fitted[1]:
            raise ValueError(
                f"X has {shape[1]} features, but {name} is expecting {fitted[1]} "
                f"features as input. {self._mismatch(shape)}"
            )
        # A masker turns one map into one row; any other stack of one is just another stack.
        single |= count == 1 and len(fitted) == 2 and self.options.mask is not None
        if not single and count != len(self.totals):
            raise ValueError(self._mismatch(shape))
        source = open_within(in_form_of(self.grid, X), self.options.mask, runner)[0]
        if source.grid.shape != self.grid.shape:
            raise ValueError(self._mismatch(shape))
        if isinstance(self.grid, FeatureGrid):
            check_same_features(self.grid, source.grid)
        if single:
            return self.grid.wrap(source.stack.read()[0].astype(float))
        with recording(silent=True):  # the fit has said all there is to say of these images
            cleaned = cleaner(self.options)(source.stack, source.grid, runner)
        self._check_same(source.grid, cleaned.survey)
        return None

    def _check_same(self, grid: Grid, surveyed: Survey) -> None:
        sums = zip((self.totals, self.signature), _sums(surveyed), strict=True)
        if grid.shape != self.grid.shape or any(
            np.abs(old - new).max() > _ROUNDING * np.abs(old).max() for old, new in sums
        ):
            raise ValueError(_ANOTHER_STACK)
        if grid.format == self.grid.format and not grid.same_as(self.grid):
            raise ValueError(_ANOTHER_STACK)

    def _is_one_image(self, X: Any, shape: tuple[int, ...]) -> bool:
        numeric = np.dtype(getattr(X, "dtype", object)).kind in "biuf"
        return numeric and shape in (self.grid.shape, (self.input_shape or ())[1:])

    def _mismatch(self, shape: tuple[int, ...] | None) -> str:
        seen = "" if shape is None else f", not {shape}"
        return f"{_ANOTHER_STACK} A statistic map would have shape {self.grid.shape}{seen}."


@dataclass(frozen=True)
class FittedParts:
    """The same for all the parts of a fit."""

    parts: ByPart[FittedImages]

    def reread(self, X: Any, runner: Runner) -> ByPart[Images]:
        """Prepare the fitted stacks again, and refuse any others."""
        return self.parts.apply(partial(FittedImages.reread, runner=runner), self._match(X))

    def statistic_map(self, X: Any, runner: Runner, estimator: str) -> Any:
        """Return X on the grid if it is one map a part, or None for the stacks."""
        read = partial(FittedImages.statistic_map, runner=runner, name=estimator)
        maps = self.parts.apply(read, self._match(X))
        return maps.plain if _are_maps(maps) else None

    def _match(self, X: Any) -> ByPart[Any]:
        given = ByPart.of(X) if self.parts.names else ByPart({None: X})
        if set(given) != set(self.parts):
            raise ValueError(
                f"The fit had the parts {self.parts.names}. Give a dict with those keys."
            )
        return given


def _are_maps(by_part: dict[Any, Any]) -> bool:
    if len(kinds := {values is not None for values in by_part.values()}) > 1:
        raise ValueError("X mixes statistic maps with stacks of images. Give one kind.")
    return kinds.pop()


def _sums(surveyed: Survey) -> tuple[Array, Array]:
    signature = surveyed.signature.ravel()
    whole = signature.size // _FOLDED * _FOLDED
    sums = signature[:whole].reshape(-1, _FOLDED).sum(axis=0)
    sums[: signature.size - whole] += signature[whole:]
    return surveyed.totals, sums
