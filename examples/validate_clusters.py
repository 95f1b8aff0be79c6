"""Measure the family-wise error rate of the cluster-extent test by relabelling."""

import argparse

import numpy as np
import real_data
from real_data import FWHM_PER_SIGMA, header, row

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
        ("lesymap, its scores", lesymap, -scores),
    ):
        for fwhm in (0, 8):
            yield f"{name}, FWHM {fwhm} mm", image, y, {"min_overlap": 10, "smoothing_fwhm": fwhm}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--relabellings", type=int, default=4000)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    real_data.quiet()
    header("data", *(f"forming p {p}" for p in FORMING))
    for name, X, y, options in cases():
        cells = []
        for p in FORMING:
            fitted = TiltedECThresholder(cluster_forming_p=p, n_jobs=arguments.jobs, **options).fit(
                X, y
            )
            error = measure_error_rate(
                fitted, X, n_permutations=arguments.relabellings, random_state=0
            )
            cells.append(f"{error.rate:.3f} ({error.low:.3f}–{error.high:.3f})")
        row(name, *cells)


if __name__ == "__main__":
    main()
