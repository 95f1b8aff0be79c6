"""Out-of-fold predictions against what was observed."""

import numpy as np
from matplotlib.axes import Axes

from tiltec_sk._results.cross_validation import CrossValidation
from tiltec_sk.plotting._canvas import COLD, GREY, PLAIN, axes_or_new

PREDICTIONS_SIZE = (4.8, 4.6)
_JITTER = 0.18  # of the step between two classes, to either side
_MOST_POINTS = 5000  # more would hide each other


def plot_predictions(validation: CrossValidation, *, ax: Axes | None = None) -> Axes:
    """Draw each image's observed outcome against the one that was predicted without it.

    Parameters
    ----------
    validation : CrossValidation
        From `tiltec_sk.FineMapper.cross_validate`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The dashed line is where the mean outcome lies if the predictions are right.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from tiltec_sk import FineMapper
    >>> rng = np.random.default_rng(0)
    >>> images = rng.normal(size=(100, 8, 8))
    >>> checked = FineMapper().cross_validate(images, images[:, 3, 4] + rng.normal(size=100))
    >>> ax = plot_predictions(checked, ax=Figure().subplots())
    """
    if not isinstance(validation, CrossValidation):
        raise TypeError(
            f"Pass what FineMapper.cross_validate returns, not {type(validation).__name__}."
        )
    ax = axes_or_new(ax, PREDICTIONS_SIZE)
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(validation.predictions))[:_MOST_POINTS]
    predicted, observed = validation.predictions[["predicted", "observed"]].to_numpy()[rows].T
    label = "Predicted"
    if validation.classes:
        observed = observed + rng.uniform(-_JITTER, _JITTER, len(rows))
        label = f"Predicted probability of {validation.classes[1]}"
        ax.set_yticks([0, 1], validation.classes, **PLAIN)
    ax.scatter(predicted, observed, s=9, color=COLD, alpha=0.45, linewidths=0)
    ends = predicted.min(), predicted.max()
    ax.plot(ends, ends, color=GREY, linestyle="--", linewidth=1)
    ax.set_xlabel(f"{label}, out of fold", **PLAIN)
    ax.set_ylabel(f"Observed: {validation.outcome}", **PLAIN)
    lines = []
    for row, name in (("foci", "With the foci"), ("baseline", "Without")):
        estimate, low, high = validation.scores.loc[row]
        lines.append(f"{name}: {validation.metric} = {estimate:.2f} ({low:.2f} to {high:.2f})")
    ax.set_title("\n".join(lines), fontsize=10)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
