"""A report's pictures are those that matplotlib would save by itself."""

import io
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from nibabel import Nifti1Image

from tiltec_sk import TiltedECThresholder, plotting
from tiltec_sk.report import _figures


@pytest.mark.parametrize("kind", ["curve", "picture", "volume", "surface"])
def test_laying_out_first_changes_no_picture(kind, on_globes, rng):
    shape = {"curve": (50,), "picture": (20, 30), "volume": (9, 10, 8), "surface": (1284,)}[kind]
    y = rng.normal(size=60)
    images = rng.normal(size=(60, *shape))
    images[:, 3:6] += 3 * y.reshape(-1, *[1] * len(shape))
    if kind == "volume":
        images = Nifti1Image(np.moveaxis(images, 0, 3), np.eye(4))
    elif kind == "surface":
        images = on_globes(images.T)
    draw = partial(plotting.plot_result, TiltedECThresholder().fit_transform(images, y))
    figure = Figure(figsize=(6, 3), layout="constrained")
    draw(ax=figure.subplots())
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=_figures._DPI, bbox_inches="tight")
    expected = imread(io.BytesIO(stream.getvalue()))
    picture = imread(io.BytesIO(_figures.render(draw, (6, 3), "").png))
    assert picture.shape == expected.shape
    assert np.mean(picture != expected) < 1e-3
