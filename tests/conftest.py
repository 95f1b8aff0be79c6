import os
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings
from scipy.ndimage import gaussian_filter

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("TILTEC_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("TILTEC_DATA does not name the folder of real data sets")
    return Path(folder).resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def noise(rng):
    """Make n stationary Gaussian images of variance one, smoothed by sigma."""

    def make(n, sigma, *shape):
        white = rng.normal(size=(n, *shape))
        smooth = gaussian_filter(white, sigma, mode="wrap", axes=range(1, white.ndim))
        return smooth / smooth.std()

    return make
