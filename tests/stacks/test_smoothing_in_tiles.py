"""Images too large for one block are smoothed tile by tile, and no seam may show."""

import numpy as np
import pytest
from scipy import stats
from scipy.ndimage import gaussian_filter

from tiltec_sk import TiltedECThresholder

pytestmark = pytest.mark.allows("too small to reach significance")


def test_a_large_picture_gives_the_statistic_of_scipys_smoothing(rng):
    images = rng.normal(size=(12, 300, 300))
    y = rng.normal(size=12)
    test = TiltedECThresholder(null="gaussian", smoothing_fwhm=2 * np.sqrt(8 * np.log(2)))
    smoothed = gaussian_filter(images, 2, mode="constant", axes=(1, 2))
    correlations = np.tensordot(stats.zscore(y), stats.zscore(smoothed), axes=1) / 12
    np.testing.assert_allclose(
        test.fit(images, y).statistic_, np.sqrt(11) * correlations, atol=1e-4
    )
