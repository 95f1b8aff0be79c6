import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("TILTEC_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("TILTEC_DATA does not name the folder of real data sets")
    return Path(folder).resolve()
