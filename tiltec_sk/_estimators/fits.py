"""What a thresholder keeps of each outcome's fit, and statistic maps that are judged under it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiltec_sk._estimators.attributes import Cumulants
from tiltec_sk._estimators.peaks import Peaks
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._input.fitted import FittedParts
from tiltec_sk._model.base import Design
from tiltec_sk._results.settings import Settings
from tiltec_sk._spaces.parts import ByOutcome, ByPart
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import concerning
from tiltec_sk._utils.parallel import Runner


@dataclass(frozen=True)
class Fit:
    """What `transform`, the checks and the diagnostics need. Of the images, only the `peaks`.

    `counts` are the images that have each position, if any have gaps.
    """

    inference: Inference
    design: Design
    groups: Array
    images: FittedParts
    statistic: Array
    slopes: Array
    effects: Array
    factors: Array
    curvatures: Array
    cumulants: ByPart[Cumulants]
    settings: Settings
    notes: tuple[str, ...]
    peaks: Peaks
    counts: Array | None


def given_statistics(
    fits: ByPart[Fit], X: Any, runner: Runner, estimator: str
) -> ByPart[Array] | None:
    """Return each outcome's statistic if X holds maps, and None if it is the fitted stack."""
    images = next(iter(fits.values())).images
    is_by_outcome = fits.names and isinstance(X, Mapping) and set(X) == set(fits)
    sources = {name: X[name] for name in fits} if is_by_outcome else {None: X}
    maps = {}
    for name, source in sources.items():
        maps[name] = images.statistic_map(source, runner=runner, estimator=estimator)
    if all(own is None for own in maps.values()):
        return None
    if set(maps) != set(fits) or any(own is None for own in maps.values()):
        raise ValueError(f"The fit had the outcomes {fits.names}. Give a dict with a map of each.")
    statistics = ByOutcome[Array]()
    for name, fit in fits.items():
        with concerning("outcome", name):
            statistics[name] = fit.inference.space.gather(maps[name]).astype(float)
    if not all(np.isfinite(own).all() for own in statistics.values()):
        raise ValueError("The statistic map is NaN or infinite inside mask_. Fill it in.")
    return statistics
