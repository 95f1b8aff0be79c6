"""Measure the power to find a planted effect, with real images and simulated outcomes.

Each draw plants the effect in a ball about a random location. The class sizes are fixed, so one
fit of each method serves all draws. A hit is a significant location inside the ball.
"""

import argparse

import numpy as np

from examples.studies import real_data
from examples.studies.real_data import FWHM_PER_SIGMA, header, row
from tiltec_sk import PermutationThresholder, TiltedECThresholder, measure_error_rate


def cases():
    """Yield (name, stack, options, size of the positive class, radius, effects)."""
    _, masks, _ = real_data.lesions("lesymap", "score")
    yield "lesymap, 33 of 131 impaired", masks, {"min_overlap": 10}, 33, 3, (0.45, 0.6)
    study, mask = real_data.faces([1])
    drawn = study.images.to_masks(3 * FWHM_PER_SIGMA)
    yield "bubbles_faces 1, 225 of 300 correct", drawn, {"mask": mask}, 225, 4, (0.3, 0.4)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    draws = parser.parse_args().draws
    real_data.quiet()
    rng = np.random.default_rng(0)
    header(
        "images",
        "effect",
        "Gaussian",
        "tilted",
        "calibrated",
        "permutation, Z",
        "permutation, score",
    )
    for name, stack, options, n_positive, radius, effects in cases():
        n = len(stack)
        methods = [
            TiltedECThresholder(null="gaussian", **options),
            TiltedECThresholder(**options),
            TiltedECThresholder(calibrate=True, random_state=2, **options),
            PermutationThresholder(statistic="z", random_state=0, **options),
            PermutationThresholder(statistic="score", random_state=0, **options),
        ]
        for method in methods:
            method.fit(stack, np.arange(n) < n_positive)
        errors = [
            measure_error_rate(m, stack, n_permutations=10_000, random_state=1) for m in methods
        ]
        row(name, "none (error rate)", *(f"{error.rate:.3f}" for error in errors))
        mask = methods[0].mask_
        points, values = np.argwhere(mask), stack[:, mask].T
        critical = np.array([method.critical_maps_[1][mask] for method in methods])
        for effect in effects:
            hits = np.zeros(len(methods))
            for centre in rng.choice(points, draws):
                ball = ((points - centre) ** 2).sum(axis=1) <= radius**2
                x = values[ball] - values[ball].mean(axis=1, keepdims=True)
                load = x.mean(axis=0)
                latent = effect * load / load.std() + rng.normal(size=n)
                y = latent >= np.sort(latent)[-n_positive]
                z = x @ (y - y.mean()) / y.std(ddof=1) / np.linalg.norm(x, axis=1)
                hits += (z >= critical[:, ball]).any(axis=1)
            row(name, effect, *(f"{share:.3f}" for share in hits / draws))


if __name__ == "__main__":
    main()
