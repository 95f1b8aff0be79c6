import numpy as np
import pytest

from tiltec_sk import FineMapper
from tiltec_sk._model.study import GivenColumns
from tiltec_sk._results.settings import Settings
from tiltec_sk._utils.messages import recording


@pytest.fixture(scope="session")
def search_of():
    """Read images as a fit would, and stop before anything is tested or sampled."""

    def read(images, y, **options):
        with recording(silent=True):
            study = FineMapper(**options)._read(images, GivenColumns(y), Settings(each_image=None))
        return study.search

    return read


@pytest.fixture(scope="session")
def round_lesions():
    """300 simulated masks of 24 by 24 pixels, each one disc."""
    rng = np.random.default_rng(5)
    points = np.moveaxis(np.indices((24, 24)), 0, -1)
    masks = []
    for _ in range(300):
        distances = np.linalg.norm(points - rng.uniform(0, 24, 2), axis=-1)
        masks.append(distances <= rng.uniform(3, 9))
    return np.array(masks)
