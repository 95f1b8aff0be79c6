"""The trials of a Bubbles experiment, held as centres rather than as images."""

import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiltec_sk._stacks.bubbles import BubbleStack
from tiltec_sk._utils.arrays import FWHM_PER_SIGMA, whole
from tiltec_sk._utils.limits import check_grid_size, check_memory
from tiltec_sk._validation.centres import check_inside_grid, trial_of

_CENTRES = {1: "position", 2: "(row, column)", 3: "(row, column, frame)"}


@dataclass(frozen=True, eq=False, repr=False)
class BubbleTrials:
    """The bubble centres of each trial, without the dense stack of masks.

    Build it with `from_centers` or `from_matlab_indices`. It holds no bubble width: the
    estimator's ``smoothing_fwhm`` gives that. Index it with a slice, an integer array or a
    boolean array to select trials.

    The stimulus has one axis for bubbles in time, two for a picture, and three for a video.

    Attributes
    ----------
    points : ndarray of shape (n_bubbles, n_axes)
        Every centre as 0-based indices, such as ``(row, column)``, trial after trial.
    counts : ndarray of shape (n_trials,)
        The number of bubbles in each trial.
    shape : tuple of int
        The stimulus' ``(frames,)``, ``(rows, columns)`` or ``(rows, columns, frames)``.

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
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        points = np.array(self.points, dtype=np.float64)
        counts = np.array(self.counts, np.int64)
        shape = check_shape(self.shape)
        if counts.ndim != 1 or (counts < 0).any() or points.shape != (counts.sum(), len(shape)):
            raise ValueError(
                f"points must hold one {_CENTRES[len(shape)]} for each bubble in counts. "
                "Use BubbleTrials.from_centers or BubbleTrials.from_matlab_indices."
            )
        check_inside_grid(points, counts, shape)
        points.flags.writeable = counts.flags.writeable = False
        for name, value in (("points", points), ("counts", counts), ("shape", shape)):
            object.__setattr__(self, name, value)

    @classmethod
    def from_centers(cls, centers: Iterable[ArrayLike], shape: Sequence[int]) -> "BubbleTrials":
        """Build trials from 0-based centres, such as ``(row, column)``.

        Parameters
        ----------
        centers : iterable of array-like
            One ``(n_bubbles, n_axes)`` array a trial, or with one axis a flat list. A trial may be
            empty or one bare centre. Whole numbers are the middles of pixels; fractions are kept.
        shape : tuple of int
            The stimulus' ``(frames,)``, ``(rows, columns)`` or ``(rows, columns, frames)``.

        Returns
        -------
        BubbleTrials

        Examples
        --------
        >>> BubbleTrials.from_centers([[(0, 1), (2, 3)], (1, 1)], (4, 4)).counts
        array([2, 1])
        """
        shape = check_shape(shape)
        trials = _as_arrays(centers, "centers")
        ndim = len(shape)
        for number, trial in enumerate(trials):
            listed = ndim == 1 and trial.ndim < 2
            if trial.size and not listed and (trial.ndim not in (1, 2) or trial.shape[-1] != ndim):
                raise ValueError(
                    f"Trial {number} has shape {trial.shape}, but a trial must be (n_bubbles, "
                    f"{ndim}), one {_CENTRES[ndim]} a bubble. Transpose it if rows and columns are "
                    "stacked; for linear indices use BubbleTrials.from_matlab_indices."
                )
        points = np.concatenate([trial.reshape(-1, ndim) for trial in trials])
        return cls(points, np.array([trial.size // ndim for trial in trials]), shape)

    @classmethod
    def from_matlab_indices(
        cls, indices: Iterable[ArrayLike], shape: Sequence[int]
    ) -> "BubbleTrials":
        """Build trials from MATLAB's linear indices: 1-based and column-major.

        Parameters
        ----------
        indices : iterable of array-like
            One vector of indices a trial. A trial may be empty or one bare number.
        shape : tuple of int
            The stimulus' ``(frames,)``, ``(rows, columns)`` or ``(rows, columns, frames)``.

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
        shape = check_shape(shape)
        trials = _as_arrays(indices, "indices")
        for number, trial in enumerate(trials):
            if trial.size and trial.size != max(trial.shape, default=1):
                raise ValueError(
                    f"Trial {number} has shape {trial.shape}, but a trial must be a vector of "
                    "linear indices. For (row, column) pairs use BubbleTrials.from_centers."
                )
        counts = np.array([trial.size for trial in trials])
        flat = np.concatenate([trial.ravel() for trial in trials])
        wrong = ~((flat >= 1) & (flat <= math.prod(shape)) & (flat == np.round(flat)))
        if wrong.any():
            first = int(wrong.argmax())
            raise ValueError(
                f"Trial {trial_of(first, counts)} holds the index {flat[first]:.10g}, but MATLAB "
                f"indices into {_sides(shape)} pixels are whole numbers from 1 to "
                f"{math.prod(shape)}. Check the shape, add 1 to 0-based indices, and remove "
                "padding."
            )
        points = np.unravel_index(flat.astype(int) - 1, shape, order="F")
        return cls(np.column_stack(points), counts, shape)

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
        """One read-only ``(n_bubbles, n_axes)`` array of centres a trial."""
        ends = np.cumsum(self.counts)
        return [self.points[end - n : end] for n, end in zip(self.counts, ends, strict=True)]

    def to_masks(self, fwhm: ArrayLike, *, clamp: bool = False) -> NDArray[np.float32]:
        """Draw each trial as a sum of Gaussian bubbles of peak height one.

        Parameters
        ----------
        fwhm : float or sequence of float
            A bubble's full width at half maximum in pixels, 2.355 standard deviations; or one for
            each axis. It is cut at four standard deviations, and nothing is reflected at the edges.
        clamp : bool, default False
            Cap overlapping bubbles at one, as a display does.

        Returns
        -------
        ndarray of shape (n_trials, *shape), float32
            At most 4 GiB; draw a slice of the trials at a time for more.

        Examples
        --------
        >>> BubbleTrials.from_centers([(0, 1)], (1, 3)).to_masks(fwhm=2)
        array([[[0.5, 1. , 0.5]]], dtype=float32)
        """
        widths = np.asarray(fwhm, dtype=float)
        fits = widths.shape in ((), (len(self.shape),))
        if not (fits and (widths > 0).all() and (widths <= 10 * max(self.shape)).all()):
            raise ValueError(
                f"fwhm={fwhm!r} must be a positive number of pixels, or one for each axis, at most "
                f"ten times the longer side of the {self.shape} grid."
            )
        size = 4 * len(self) * math.prod(self.shape)
        what = f"{len(self):,} masks of {self.shape}"
        fix = "Draw a few, as in trials[:100].to_masks(fwhm); the estimators take the trials."
        check_memory(size, what, fix)
        sigmas = np.broadcast_to(widths / FWHM_PER_SIGMA, len(self.shape))
        trials = np.arange(len(self)).repeat(self.counts)
        masks = BubbleStack(self.points, trials, len(self), sigmas, whole(self.shape)).read()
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
            f"{_sides(self.shape)} pixels)"
        )


def check_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """Return the stimulus' sides as one to three positive integers."""
    try:
        sides = tuple(operator.index(side) for side in shape)
    except (TypeError, ValueError):
        sides = ()
    if len(sides) not in _CENTRES or min(sides) < 1:
        raise ValueError(
            "shape must be two positive integers, (rows, columns), or else (frames,) or "
            f"(rows, columns, frames); got {shape!r}."
        )
    check_grid_size(sides, "The stimulus")
    return sides


def _sides(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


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
