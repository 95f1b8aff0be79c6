"""Know the fitted stack again, or a statistic map on its grid, without having kept the stack."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiltec_sk._formats.volumes import is_volume, load_image, read_volume
from tiltec_sk._input.prepare import ImageOptions, Images, name_parts, prepare_images
from tiltec_sk._input.sources import as_stack, count_images
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.maps import is_surface, map_data
from tiltec_sk._spaces.volume import Volume, grid_of, match_grid
from tiltec_sk._stacks.survey import Survey
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import concerning
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.masks import survey_and_clean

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

    @classmethod
    def of(cls, X: Any, images: Images, options: ImageOptions) -> "FittedImages":
        """Remember a stack."""
        return cls(images.grid, getattr(X, "shape", None), *_sums(images.survey), options)

    def reread(self, X: Any, runner: Runner) -> Images:
        """Prepare the fitted stack again, and refuse any other."""
        if count_images(X) != len(self.totals):
            raise ValueError(_ANOTHER_STACK)
        images = prepare_images(X, self.options, runner)
        self._check_same(images.grid, images.survey)
        return images

    def statistic_map(self, X: Any, runner: Runner, name: str) -> Any:
        """Return X's values if it is one map, or one a width; None if it is the fitted stack."""
        if self.options.search_fwhm is None:
            return self._one_map(X, runner, name)
        widths, given = self.options.widths, name_parts(X)
        if set(given) == set(widths):
            maps = {width: self._one_map(given[width], runner, name) for width in widths}
            if (values := _all_or_none(maps)) is not None:
                return values
        elif None in given and self._one_map(X, runner, name) is None:
            return None
        raise ValueError(
            f"The fit searched the widths {widths}. Give a dict with one map for each."
        )

    def _one_map(self, X: Any, runner: Runner, name: str) -> Array | None:
        if is_surface(X) and count_images(X) == 1:
            return match_grid(Volume(map_data(X).ravel(), grid_of(X), "The map"), self.grid)
        if is_volume(X) and math.prod(load_image(X).shape[3:]) == 1:
            return self._volume(X).ravel()
        shape = None if is_volume(X) or is_surface(X) else getattr(X, "shape", None)
        single = shape is not None and shape != self.input_shape and self._is_one_image(X, shape)
        if single:
            X, shape = np.asanyarray(X)[None], (1, *X.shape)
        count, fitted = count_images(X), self.input_shape or ()
        if shape and len(shape) == 2 == len(fitted) and shape[1] != fitted[1]:
            raise ValueError(
                f"X has {shape[1]} features, but {name} is expecting {fitted[1]} "
                f"features as input. {self._mismatch(shape)}"
            )
        # A masker turns one map into one row; any other stack of one is just another stack.
        single |= count == 1 and len(fitted) == 2 and self.options.mask is not None
        if not single and count != len(self.totals):
            raise ValueError(self._mismatch(shape))
        stack, grid, _ = as_stack(X, self.options.mask, runner)
        if grid.shape != self.grid.shape:
            raise ValueError(self._mismatch(shape))
        if single:
            return stack.read().ravel()
        self._check_same(grid, survey_and_clean(stack, grid, runner).survey)
        return None

    def _check_same(self, grid: Grid, found: Survey) -> None:
        mine, theirs = self.grid.affine, grid.affine
        moved = mine is not None and theirs is not None and not np.allclose(mine, theirs, atol=1e-3)
        if (
            moved
            or grid.shape != self.grid.shape
            or any(
                np.abs(old - new).max() > _ROUNDING * np.abs(old).max()
                for old, new in zip((self.totals, self.signature), _sums(found), strict=True)
            )
        ):
            raise ValueError(_ANOTHER_STACK)

    def _is_one_image(self, X: Any, shape: tuple[int, ...]) -> bool:
        numeric = np.dtype(getattr(X, "dtype", object)).kind in "biuf"
        return numeric and shape in (self.grid.shape, (self.input_shape or ())[1:])

    def _volume(self, source: Any) -> Array:
        if not self.grid.is_brain:
            raise ValueError("The fit was on arrays, so pass the statistic map as an array too.")
        return match_grid(read_volume(source), self.grid)

    def _mismatch(self, shape: tuple[int, ...] | None) -> str:
        seen = "" if shape is None else f", not {shape}"
        return f"{_ANOTHER_STACK} A statistic map would have shape {self.grid.shape}{seen}."


@dataclass(frozen=True)
class FittedParts:
    """The same for all the parts of a fit."""

    parts: dict[Any, FittedImages]

    def reread(self, X: Any, runner: Runner) -> dict[Any, Images]:
        """Prepare the fitted stacks again, and refuse any others."""
        found = {}
        for name, images in self._match(X).items():
            with concerning("part", name):
                found[name] = self.parts[name].reread(images, runner)
        return found

    def statistic_map(self, X: Any, runner: Runner, estimator: str) -> Any:
        """Return X's values if it is one map a part, or None for the stacks."""
        maps = {}
        for name, images in self._match(X).items():
            with concerning("part", name):
                maps[name] = self.parts[name].statistic_map(images, runner, estimator)
        return maps[None] if None in maps else _all_or_none(maps)

    def _match(self, X: Any) -> dict[Any, Any]:
        given = {None: X} if None in self.parts else name_parts(X)
        if set(given) != set(self.parts):
            raise ValueError(
                f"The fit had the parts {list(self.parts)}. Give a dict with those keys."
            )
        return {name: given[name] for name in self.parts}


def _all_or_none(maps: dict[Any, Any]) -> dict[Any, Any] | None:
    if len(kinds := {values is None for values in maps.values()}) > 1:
        raise ValueError("X mixes statistic maps with stacks of images. Give one kind.")
    return None if kinds.pop() else maps


def _sums(found: Survey) -> tuple[Array, Array]:
    signature = found.signature.ravel()
    return found.totals, np.bincount(np.arange(signature.size) % _FOLDED, signature)
