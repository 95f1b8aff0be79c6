"""How far the statistic of a mask could go, had its patients had the most extreme outcomes.

An adjusted null goes on beyond that, by way of the small values that the adjustment leaves in every
spared patient. A lesion's own effect does not take the statistic there.

With a numeric outcome and confounds, a voxel of m patients in n is also out of reach if the
threshold asks for a p-value below one in C(n, m). None of this changes a p-value.
"""

from typing import Any

import numpy as np
from scipy.special import betaln, ndtri_exp

from tiltec_sk._input.prepare import Images
from tiltec_sk._model.exchangeable import ExchangeableDesign
from tiltec_sk._nulls.base import JointNull, NullModel
from tiltec_sk._nulls.scan import HIGHEST_THRESHOLD
from tiltec_sk._utils.arrays import TINY, Array

_SLACK = 1 + 1e-4  # so that single precision never puts the data beyond their own ceiling


def find_ceilings(images: dict[Any, Images], null: JointNull) -> Array:
    """Return ``(2, locations)`` sizes, down and up."""
    design = null.field.design
    # By Cauchy and Schwarz, no image values at all take the statistic farther.
    largest = np.sqrt(np.sum(design.observed**2 / np.maximum(design.variances, TINY))) * _SLACK
    of_masks = np.hstack([_of_part(images[name], model) for name, model in null.parts.items()])
    return np.minimum(of_masks, largest)


def _of_part(images: Images, model: NullModel) -> Array:
    design = model.field.design
    counts = images.overlap[model.field.space.inside]
    if images.mark is None or not design.is_linear:
        return np.full((2, len(counts)), np.inf)
    weights = design.weigh(design.observed[None])[0]
    best_first = np.sort([-weights, weights])[:, ::-1].clip(0)
    sums = np.cumsum(np.insert(best_first, 0, 0, axis=1), axis=1)
    ceilings = sums[:, np.minimum(counts, len(weights))] * images.mark * model.factors
    if model.local and isinstance(design, ExchangeableDesign) and design.nuisance.rank:
        ceilings = np.minimum(ceilings, _by_count(model, counts, images.n_images))
    return np.maximum(ceilings, np.outer((-1, 1), model.statistic)) * _SLACK


def _by_count(model: NullModel, counts: Array, n: int) -> Array:
    """Return the statistics whose p-value is that of one way to choose `counts` among `n`."""
    ceilings = np.full((2, len(counts)), np.inf)
    for count in np.flatnonzero(np.bincount(counts)[:n]):
        level = -ndtri_exp(np.log(n + 1) + betaln(n - count + 1, count + 1))
        if level < HIGHEST_THRESHOLD:
            mine = np.flatnonzero(counts == count)
            scores = model.pointwise.take(mine)
            ceilings[:, mine] = [sign * scores.critical(level, sign) for sign in (-1, 1)]
    return ceilings
