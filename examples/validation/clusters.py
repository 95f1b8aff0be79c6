"""Measure the family-wise error rate of the cluster-extent test by relabelling.

The calibrated test is checked by relabellings, statistics and clusters that are made here.
"""

import argparse
from bisect import bisect_left

import nibabel as nib
import numpy as np
from scipy import ndimage, stats

from examples.studies import real_data
from examples.studies.real_data import FWHM_PER_SIGMA, header, rate, row
from tiltec_sk import TiltedECThresholder, measure_error_rate

FORMING = (0.001, 0.01)


def cases():
    for name, observers, sigma in (("1", [1], 3), ("5", [5], 6), ("1 to 10", range(1, 11), 3)):
        study, mask = real_data.faces(observers)
        for tail, alternative in (("upper", "greater"), ("lower", "less")):
            options = {"mask": mask, "smoothing_fwhm": sigma * FWHM_PER_SIGMA}
            options["alternative"] = alternative
            yield (
                f"bubbles_faces {name}, σ {sigma}, {tail} tail",
                study.images,
                study.labels,
                options,
            )
    soop, _, rankin = real_data.lesions("soop", "gs_rankin_6isdeath")
    lesymap, _, scores = real_data.lesions("lesymap", "score")
    for name, image, y in (
        ("soop, Rankin > 4", soop, rankin > 4),
        ("lesymap, worst quarter", lesymap, scores < np.quantile(scores, 0.25)),
        ("lesymap, its outcome", lesymap, -scores),
    ):
        for fwhm in (0, 8):
            yield f"{name}, FWHM {fwhm} mm", image, y, {"min_overlap": 10, "smoothing_fwhm": fwhm}


def forming_statistics(fitted, level):
    """Find by bisection the Z at which each location's score reaches a level."""
    mask = np.asarray(fitted.mask_.dataobj) > 0
    low, high = np.zeros(mask.sum()), np.full(mask.sum(), 16.0)
    for _ in range(20):
        middle = (low + high) / 2
        above = np.asarray(judge(fitted, middle).score_map.dataobj)[mask] >= level
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high


def judge(fitted, z):
    volume = np.zeros(fitted.mask_.shape)
    volume[np.asarray(fitted.mask_.dataobj) > 0] = z
    return fitted.transform(nib.Nifti1Image(volume, fitted.mask_.affine))


def calibrated_errors(fits, image, y, count):
    """Count, for each fit, the relabellings in which it finds a cluster."""
    mask = np.asarray(fits[0].mask_.dataobj) > 0
    sigma, box = fits[0].smoothing_fwhm / 2 / FWHM_PER_SIGMA, ndimage.find_objects(mask * 1)[0]
    masks = np.moveaxis(np.asarray(image.dataobj), 3, 0)
    x = np.array([ndimage.gaussian_filter(m, sigma, output=np.float32)[mask] for m in masks])
    x -= x.mean(axis=0)
    x /= np.linalg.norm(x, axis=0)
    labels = np.tile(stats.zscore(y * 1.0, ddof=1).astype(np.float32), (count, 1))
    labels = np.random.default_rng(1).permuted(labels, axis=1)
    gates = [forming_statistics(fit, stats.norm.isf(fit.cluster_forming_p)) for fit in fits]
    largest, places = np.zeros((len(fits), count), int), np.flatnonzero(mask[box])
    for start in range(0, count, 250):
        for draw, z in enumerate(labels[start : start + 250] @ x, start):
            for k, gate in enumerate(gates):
                above, found = np.zeros(mask[box].shape, bool), places[z >= gate]
                above.flat[found] = True
                largest[k, draw] = np.bincount(ndimage.label(above)[0].flat[found]).max(initial=0)
    for fit, sizes in zip(fits, largest, strict=True):
        # The verdict follows the largest cluster, so only a few maps need to be judged.
        def finds(draw, fit=fit):
            return len(judge(fit, labels[draw] @ x).clusters) > 0

        yield count - bisect_left(np.argsort(sizes), True, key=finds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--relabellings", type=int, default=4000)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    real_data.quiet()
    count = arguments.relabellings
    header("data", *(f"{kind} {p}" for kind in ("forming p", "calibrated,") for p in FORMING))
    for name, X, y, options in cases():
        cells, options = [], options | {"n_jobs": arguments.jobs}
        for p in FORMING:
            fitted = TiltedECThresholder(cluster_forming_p=p, **options).fit(X, y)
            error = measure_error_rate(fitted, X, n_permutations=count, random_state=0)
            cells.append(f"{error.rate:.3f} ({error.low:.3f}–{error.high:.3f})")
        if "min_overlap" not in options:
            row(name, *cells, "", "")
            continue
        options["calibrate"] = True
        fits = [TiltedECThresholder(cluster_forming_p=p, **options).fit(X, y) for p in FORMING]
        row(name, *cells, *(rate(errors, count) for errors in calibrated_errors(fits, X, y, count)))


if __name__ == "__main__":
    main()
