import os
import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings
from scipy.ndimage import gaussian_filter

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    for item in items:
        for words in (words for mark in item.iter_markers("allows") for words in mark.args):
            rule = f"ignore:.*{re.escape(words)}:tiltec_sk.TiltecWarning"
            item.add_marker(pytest.mark.filterwarnings(rule))


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("TILTEC_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("TILTEC_DATA does not name the folder of real data sets")
    return Path(folder).resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def globes():
    """A mesh of two spheres of 642 vertices each, 50 mm in radius, at x = -60 and x = 60."""
    from nilearn.datasets import load_fsaverage
    from nilearn.surface import InMemoryMesh, PolyMesh
    from scipy.spatial import ConvexHull

    points = load_fsaverage()["sphere"].parts["left"].coordinates[:642].astype(float)
    points *= 50 / np.linalg.norm(points, axis=1, keepdims=True)
    faces = ConvexHull(points).simplices
    left, right = (InMemoryMesh(points + np.array([x, 0, 0]), faces) for x in (-60, 60))
    return PolyMesh(left, right)


@pytest.fixture
def on_globes(globes):
    """Make a SurfaceImage of values with one row for each of the 1,284 vertices."""
    from nilearn.surface import SurfaceImage

    return lambda values: SurfaceImage(globes, {"left": values[:642], "right": values[642:]})


@pytest.fixture
def noise(rng):
    """Make n stationary Gaussian images of variance one, smoothed by sigma."""

    def make(n, sigma, *shape):
        white = rng.normal(size=(n, *shape))
        smooth = gaussian_filter(white, sigma, mode="wrap", axes=range(1, white.ndim))
        return smooth / smooth.std()

    return make


@pytest.fixture(autouse=True)
def no_progress(monkeypatch):
    """Keep what a command prints from depending on how busy the machine is."""
    monkeypatch.setattr("tiltec_sk._cli.messages._LOGGED_AFTER", float("inf"))


@pytest.fixture(autouse=True)
def coarse_figures(monkeypatch):
    """Draw reports with a tenth of the pixels, which is much quicker."""
    monkeypatch.setattr("tiltec_sk.report._figures._DPI", 100)
