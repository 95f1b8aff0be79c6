"""Smoothing from the non-zero values alone, against SciPy's filter."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from tiltec_sk._stacks.base import ArrayStack
from tiltec_sk._stacks.patches import Patch, PatchStack
from tiltec_sk._stacks.smoothing import SmoothedStack
from tiltec_sk._stacks.sparse_smoothing import SparselySmoothed, quickest
from tiltec_sk._stacks.survey import survey
from tiltec_sk._utils.parallel import Runner

FORMS = {
    "bytes": ArrayStack,
    "singles": lambda masks: ArrayStack(masks * np.float32(2.5)),
    "by columns": lambda masks: ArrayStack(
        np.moveaxis(np.asfortranarray(np.moveaxis(masks, 0, -1)), -1, 0)
    ),
    "flipped": lambda masks: ArrayStack(masks[..., ::-1]),
    "patches": lambda masks: PatchStack.from_patches([*map(Patch.compact, masks)], masks.shape[1:]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("mode", ["constant", "reflect"])
@pytest.mark.parametrize("shape", [(130,), (9, 37), (19, 7, 35)])
def test_sparse_images_are_smoothed_as_scipy_does(form, mode, shape, rng):
    masks = rng.random((9, *shape)) < 0.05
    masks[3] = False
    masks[4, ..., :20] = False
    source = FORMS[form](masks)
    sigmas = np.array([1.5, 0.8, 2.0])[: len(shape)]
    smoothed = SmoothedStack(source, sigmas, mode, np.zeros(shape, np.float32))
    stack = quickest(smoothed, survey(source, Runner()), Runner())
    assert isinstance(stack, SparselySmoothed)

    expected = gaussian_filter(source.read().astype(float), (0, *sigmas), mode=mode)
    np.testing.assert_allclose(stack.read(), expected, atol=1e-6)
    box = tuple(slice(side // 2, side - 1) for side in shape)
    inside = expected[(slice(2, 7), *box)].reshape(5, -1)
    columns = rng.permutation(inside.shape[1])[:20]
    taken = stack.among(slice(2, 7)).crop(box).take(columns)
    np.testing.assert_allclose(taken, inside[:, columns], atol=1e-6)
