"""The trials of a Bubbles experiment, held as centres rather than as images."""

import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._kernel import FWHM_PER_SIGMA, kernel_radius
from .._limits import check_grid_size, check_memory
from .._messages import warn

_PROFILE_BLOCK = 2**20  # profile values computed at once
_FEWEST_STRAYS = 20  # fewer centres than this can fall outside a mask by chance


@dataclass(frozen=True, eq=False, repr=False)
class BubbleTrials:
    """The bubble centres of each trial, without the dense stack of masks.

    Build it with `from_centers` or `from_matlab_indices`. It holds no bubble width: the
    estimator's ``smoothing_fwhm`` gives that. Index it with a slice, an integer array or a
    boolean array to select trials.

    Attributes
    ----------
    points : ndarray of shape (n_bubbles, 2)
        Every centre as 0-based ``(row, column)``, trial after trial.
    counts : ndarray of shape (n_trials,)
        The number of bubbles in each trial.
    shape : tuple of int
        The ``(rows, columns)`` of the stimulus.

    Examples
    --------
    >>> trials = BubbleTrials.from_centers([[(2, 3), (5, 1.5)], [], (7, 7)], shape=(8, 8))
    >>> trials
    BubbleTrials(3 trials, 3 bubbles, 8 x 8 pixels)
    >>> trials[trials.counts > 0].counts
    array([2, 1])
    """

    points: NDArray[np.float64]
    counts: NDArray[np.int64]
    shape: tuple[int, int]

    def __post_init__(self) -> None:
        points, counts = np.array(self.points, dtype=np.float64), np.array(self.counts, np.int64)
        if counts.ndim != 1 or (counts < 0).any() or points.shape != (counts.sum(), 2):
            raise ValueError(
                "points must hold one (row, column) for each bubble in counts. "
                "Use BubbleTrials.from_centers or BubbleTrials.from_matlab_indices."
            )
        shape = check_shape(self.shape)
        _check_inside_grid(points, counts, shape)
        points.flags.writeable = counts.flags.writeable = False
        for name, value in (("points", points), ("counts", counts), ("shape", shape)):
            object.__setattr__(self, name, value)

    @classmethod
    def from_centers(cls, centers: Iterable[ArrayLike], shape: Sequence[int]) -> "BubbleTrials":
        """Build trials from 0-based ``(row, column)`` centres.

        Parameters
        ----------
        centers : iterable of array-like
            One ``(n_bubbles, 2)`` array a trial. A trial may be empty or one bare pair. Whole
            numbers are the middles of pixels; fractions are kept.
        shape : (int, int)
            The ``(rows, columns)`` of the stimulus.

        Returns
        -------
        BubbleTrials

        Examples
        --------
        >>> BubbleTrials.from_centers([[(0, 1), (2, 3)], (1, 1)], (4, 4)).counts
        array([2, 1])
        """
        trials = _as_arrays(centers, "centers")
        for number, trial in enumerate(trials):
            if trial.size and (trial.ndim not in (1, 2) or trial.shape[-1] != 2):
                raise ValueError(
                    f"Trial {number} has shape {trial.shape}, but a trial must be (n_bubbles, 2), "
                    "one (row, column) a bubble. Transpose it if rows and columns are stacked; "
                    "for linear indices use BubbleTrials.from_matlab_indices."
                )
        points = np.concatenate([trial.reshape(-1, 2) for trial in trials])
        return cls(points, np.array([trial.size // 2 for trial in trials]), check_shape(shape))

    @classmethod
    def from_matlab_indices(
        cls, indices: Iterable[ArrayLike], shape: Sequence[int]
    ) -> "BubbleTrials":
        """Build trials from MATLAB's linear indices: 1-based and column-major.

        Parameters
        ----------
        indices : iterable of array-like
            One vector of indices a trial. A trial may be empty or one bare number.
        shape : (int, int)
            The ``(rows, columns)`` of the stimulus.

        Returns
        -------
        BubbleTrials

        Examples
        --------
        >>> BubbleTrials.from_matlab_indices([[1, 2], 5], (4, 6)).points
        array([[0., 0.],
               [1., 0.],
               [0., 1.]])
        """
        rows, columns = check_shape(shape)
        trials = _as_arrays(indices, "indices")
        for number, trial in enumerate(trials):
            if trial.size and trial.size != max(trial.shape, default=1):
                raise ValueError(
                    f"Trial {number} has shape {trial.shape}, but a trial must be a vector of "
                    "linear indices. For (row, column) pairs use BubbleTrials.from_centers."
                )
        counts = np.array([trial.size for trial in trials])
        flat = np.concatenate([trial.ravel() for trial in trials])
        wrong = ~((flat >= 1) & (flat <= rows * columns) & (flat == np.round(flat)))
        if wrong.any():
            first = int(wrong.argmax())
            raise ValueError(
                f"Trial {_trial_of(first, counts)} holds the index {flat[first]:.10g}, but "
                f"MATLAB indices into {rows} x {columns} pixels are whole numbers from 1 to "
                f"{rows * columns}. Check the shape, add 1 to 0-based indices, and remove padding."
            )
        column, row = np.divmod(flat - 1, rows)
        return cls(np.column_stack([row, column]), counts, (rows, columns))

    @classmethod
    def concatenate(cls, parts: Iterable["BubbleTrials"]) -> "BubbleTrials":
        """Join blocks or observers, in order.

        Parameters
        ----------
        parts : iterable of BubbleTrials
            All on the same grid.

        Returns
        -------
        BubbleTrials

        Examples
        --------
        >>> block = BubbleTrials.from_centers([(0, 1), (2, 3)], (4, 4))
        >>> len(BubbleTrials.concatenate([block, block]))
        4
        """
        parts = list(parts)
        if not parts or not all(isinstance(part, BubbleTrials) for part in parts):
            raise ValueError("concatenate takes a list of one or more BubbleTrials.")
        shapes = sorted({part.shape for part in parts})
        if len(shapes) > 1:
            raise ValueError(f"Trials on different grids cannot be joined: {shapes}.")
        points = np.concatenate([part.points for part in parts])
        return cls(points, np.concatenate([part.counts for part in parts]), shapes[0])

    @property
    def centers(self) -> list[NDArray[np.float64]]:
        """One read-only ``(n_bubbles, 2)`` array of ``(row, column)`` a trial."""
        ends = np.cumsum(self.counts)
        return [self.points[end - n : end] for n, end in zip(self.counts, ends, strict=True)]

    def to_masks(self, fwhm: float, *, clamp: bool = False) -> NDArray[np.float32]:
        """Draw each trial as a sum of Gaussian bubbles of peak height one.

        Parameters
        ----------
        fwhm : float
            A bubble's full width at half maximum in pixels, 2.355 standard deviations. Each axis
            is cut at four standard deviations, and nothing is reflected at the edges.
        clamp : bool, default False
            Cap overlapping bubbles at one, as a display does.

        Returns
        -------
        ndarray of shape (n_trials, rows, columns), float32
            At most 4 GiB; draw a slice of the trials at a time for more.

        Examples
        --------
        >>> BubbleTrials.from_centers([(0, 1)], (1, 3)).to_masks(fwhm=2)
        array([[[0.5, 1. , 0.5]]], dtype=float32)
        """
        if not 0 < fwhm <= 10 * max(self.shape):
            raise ValueError(
                f"fwhm={fwhm!r} must be a positive number of pixels, at most ten times the "
                f"longer side of the {self.shape} grid."
            )
        size, what = 4 * len(self) * math.prod(self.shape), f"{len(self):,} masks of {self.shape}"
        fix = "Draw a few, as in trials[:100].to_masks(fwhm); the estimators take the trials."
        check_memory(size, what, fix)
        sigma, step = fwhm / FWHM_PER_SIGMA, max(1, _PROFILE_BLOCK // max(self.shape))
        rows, columns = (np.arange(side) for side in self.shape)
        masks = np.zeros((len(self), *self.shape), dtype=np.float32)
        for mask, centers in zip(masks, self.centers, strict=True):
            for start in range(0, len(centers), step):
                row, column = centers[start : start + step].T
                mask += axis_profiles(row, rows, sigma).T @ axis_profiles(column, columns, sigma)
        return np.minimum(masks, 1, out=masks) if clamp else masks

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, key: Any) -> "BubbleTrials":
        chosen = np.arange(len(self))[key]
        if chosen.ndim != 1:
            raise TypeError(
                "Select trials with a slice, an integer array or a boolean array. "
                "The centres of one trial are trials.centers[i]."
            )
        counts = self.counts[chosen]
        shifts = np.cumsum(self.counts)[chosen] - np.cumsum(counts)
        bubbles = np.arange(counts.sum()) + np.repeat(shifts, counts)
        return type(self)(self.points[bubbles], counts, self.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that copies are read-only too.
        return type(self), (self.points, self.counts, self.shape)

    def __repr__(self) -> str:
        return (
            f"BubbleTrials({len(self):,} trials, {len(self.points):,} bubbles, "
            f"{self.shape[0]} x {self.shape[1]} pixels)"
        )


def axis_profiles(positions: ArrayLike, pixels: ArrayLike, sigma: float) -> NDArray[np.float64]:
    """Evaluate a Gaussian of peak height one about each position, along one axis.

    The result is ``(len(positions), len(pixels))``, and zero beyond ``int(4 * sigma + 0.5)``
    pixels, where `scipy.ndimage.gaussian_filter` cuts its kernel.
    """
    squares = np.subtract.outer(np.asarray(positions, float), np.asarray(pixels, float))
    np.square(squares, out=squares)
    near = squares <= kernel_radius(sigma) ** 2
    squares *= -0.5 / sigma**2
    return np.exp(squares, out=np.zeros(squares.shape), where=near)


def check_centers_in_mask(trials: BubbleTrials, mask: ArrayLike) -> None:
    """Warn if the centres miss the mask as a wrong axis order or index base would make them.

    Many centres outside the mask prove nothing, since it may be a small region of interest. The
    signs are that another reading brings nearly all of them inside, or that they avoid the mask.
    """
    mask = np.asarray(mask, dtype=bool)
    if mask.shape != trials.shape:
        raise ValueError(f"The mask has shape {mask.shape}, but the trials have {trials.shape}.")
    total = len(trials.points)
    row, column = np.minimum(np.floor(trials.points + 0.5), np.array(mask.shape) - 1).astype(int).T
    outside = _count_outside(row, column, mask)
    if outside < _FEWEST_STRAYS:
        return
    readings = {
        "with x and y swapped": (column, row),
        "if 1 is subtracted, as for 1-based centres": (row - 1, column - 1),
        "if 1 is added": (row + 1, column + 1),
        "with x and y swapped and 1 subtracted": (column - 1, row - 1),
        "with rows counted from the bottom": (mask.shape[0] - 1 - row, column),
    }
    strays = {name: _count_outside(*reading, mask) for name, reading in readings.items()}
    best = min(strays, key=strays.__getitem__)
    if strays[best] <= outside / 20:
        evidence = f"but {strays[best]:,} do {best}"
    elif total - outside < (expected := total * mask.mean()) / 2 - 3 * math.sqrt(expected):
        evidence = f"though it covers {mask.mean():.0%} of the image"
    else:
        return
    warn(
        f"{outside:,} of {total:,} bubble centres ({outside / total:.1%}) lie outside the mask, "
        f"{evidence}. Check the x/y order and the index base: centres are 0-based "
        "(row, column), which is (y, x) from the top left."
    )


def check_shape(shape: Sequence[int]) -> tuple[int, int]:
    """Return the stimulus' ``(rows, columns)`` as two positive integers."""
    try:
        rows, columns = (operator.index(side) for side in shape)
    except (TypeError, ValueError):
        rows = columns = 0
    if rows < 1 or columns < 1:
        raise ValueError(f"shape must be two positive integers, (rows, columns); got {shape!r}.")
    check_grid_size((rows, columns), "The stimulus")
    return rows, columns


def _as_arrays(trials: Iterable[ArrayLike], name: str) -> list[NDArray[np.float64]]:
    # Iterating over these would give characters, keys or column names.
    if isinstance(trials, str | Mapping) or hasattr(trials, "columns") or not np.iterable(trials):
        raise TypeError(
            f"{name} must be a list with one entry a trial, not a {type(trials).__name__}. "
            "For files and tables use tiltec_sk.io.load_bubbles_study."
        )
    arrays = []
    for number, trial in enumerate(trials):
        try:
            array = np.asarray(trial)
            if array.dtype.kind not in "iufO" or trial is None or np.ma.is_masked(trial):
                raise TypeError
            arrays.append(array.astype(np.float64))
        except (TypeError, ValueError):
            raise ValueError(
                f"Trial {number} of {name} is not a regular array of numbers: {trial!r:.60}. "
                "Write a trial without bubbles as []."
            ) from None
    if not arrays:
        raise ValueError(f"{name} holds no trials.")
    return arrays


def _check_inside_grid(points: NDArray, counts: NDArray, shape: tuple[int, int]) -> None:
    # Up to the side itself, which is how far uniform(0, side) reaches.
    outside = ~((points >= -0.5) & (points < shape)).all(axis=1)
    if not outside.any():
        return
    first = int(outside.argmax())
    where = f"Trial {_trial_of(first, counts)} has a centre at {tuple(points[first].tolist())}"
    if not np.isfinite(points[first]).all():
        raise ValueError(f"{where}. Remove padding and missing values; trials may differ in size.")
    if ((points >= 1) & (points <= shape)).all():
        hint = "They would all fit if they were 1-based, as in MATLAB and R"
    elif ((points >= -0.5) & (points <= shape[::-1])).all():
        hint = "They would fit with x and y swapped"
    elif (points < -1).any():
        hint = "Negative values suggest an origin in the middle of the image, as in PsychoPy"
    else:
        hint = "The shape may be wrong too"
    raise ValueError(
        f"{where}, outside the grid of {shape[0]} rows and {shape[1]} columns ({outside.sum():,} "
        f"of {len(points):,} centres are). Check the x/y order and the index base: centres are "
        f"0-based (row, column), which is (y, x) from the top left. {hint}."
    )


def _count_outside(row: NDArray, column: NDArray, mask: NDArray[np.bool_]) -> int:
    on_grid = (row >= 0) & (row < mask.shape[0]) & (column >= 0) & (column < mask.shape[1])
    return len(row) - int(mask[row[on_grid], column[on_grid]].sum())


def _trial_of(bubble: int, counts: NDArray) -> int:
    return int(np.searchsorted(np.cumsum(counts), bubble, side="right"))
