"""How far looking coarsely moves the calibrated threshold, on the same relabellings.

This reaches into the engine, since a fit never computes both. The method was chosen on seed 0.
"""

from unittest import mock

import numpy as np
from scipy.ndimage import gaussian_filter

from examples.benchmarks import peers
from examples.studies import real_data
from examples.studies.real_data import header, row, run_tables
from tiltec_sk import TiltedECThresholder
from tiltec_sk._relabelling import counted, maxima

P = 0.05
ROUNDING = 1e-3  # of a score, in single precision


def spiky(rng):
    """Return smooth noise in which each image has a hot pixel, and very skewed labels."""
    images = gaussian_filter(rng.normal(size=(300, 128, 128)), (0, 4, 4))
    images /= images.std()
    images[np.arange(300), *rng.integers(128, size=(2, 300))] += 8
    return images, rng.lognormal(sigma=1.5, size=300), {}


def studies():
    """Yield each one's name, images, outcome and options."""
    for name in ("dense-calibrated", "nihss-all", "mesh-calibrated"):
        source, options, _ = peers.WORKLOADS[name]
        images, y, more = peers.data(source)
        yield name, images, y, options | more
    images, y, options = peers.data("rankin")
    yield "soop, Rankin > 4, smoothed 6 mm", images, y, options | {"smoothing_fwhm": 6}
    study, mask = real_data.faces([1, 2])
    masks = study.images.to_masks(3 * real_data.FWHM_PER_SIGMA)
    yield "bubbles_faces as masks", masks, study.labels, {"mask": mask, "alternative": "two-sided"}
    yield "hot pixels", *spiky(np.random.default_rng(0))


def both_peaks(images, y, options, seed):
    """Return the peaks of a fit's relabellings: in full, and screened."""
    peaks = []

    def both(targets, k, screen):
        screened = maxima.null_maxima(targets, k, screen)
        peaks.extend([maxima.null_maxima(targets, k).peak, screened.peak])
        return screened

    options = options | {"calibrate": True, "random_state": seed, "n_jobs": -1}
    with mock.patch.object(counted, "null_maxima", both):
        TiltedECThresholder(P, **options).fit(images, y)
    return peaks


def shifts(seeds):
    titles = "threshold's shift, in Monte Carlo errors", "least p of a missed peak"
    header("study", *titles, "greatest change in any p")
    for name, *study in studies():
        measures = []
        for seed in range(1, seeds + 1):
            full, screened = both_peaks(*study, seed)
            step = np.sqrt(P * (1 - P) / len(full))
            error = np.ptp(np.quantile(full, [1 - P - step, 1 - P + step])) / 2
            shift = abs(np.quantile(full, 1 - P) - np.quantile(screened, 1 - P)) / error
            highest_missed = full[full > screened + ROUNDING].max(initial=-np.inf)
            change = np.searchsorted(np.sort(screened), np.sort(full)) - np.arange(len(full))
            measures.append([shift, -np.mean(full >= highest_missed), np.abs(change).max()])
        shift, least_p, change = np.abs(np.max(measures, axis=0))
        row(name, f"{shift:.3f}", f"{least_p:.2f}", f"{change / len(full):.3f}")


if __name__ == "__main__":
    run_tables({shifts: 3}, __doc__)
