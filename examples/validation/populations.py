"""Error rates of tests across observers, and what one observer alone can do to a result.

Accuracy is shuffled within each observer, so nothing should be found.
"""

import argparse

import numpy as np

from examples.studies import real_data
from examples.studies.real_data import FWHM_PER_SIGMA, header, rate, row
from tiltec_sk import PermutationThresholder, TiltedECThresholder, classification_images, datasets
from tiltec_sk._estimators.base import get_fits

FWHM, OBSERVERS = 3 * FWHM_PER_SIGMA, 40


class Observer:
    """Shuffling leaves an observer's null distributions as they are, so they are fitted once."""

    def __init__(self, number, n_trials):
        study, self.mask = real_data.faces([number])
        trials, y = study.images[:n_trials], study.labels.to_numpy()[:n_trials]
        options = {"mask": self.mask, "smoothing_fwhm": FWHM}
        fitted = TiltedECThresholder(**options).fit(trials, y)
        self.score, self.tested = get_fits(fitted).plain.inference.pointwise.score, fitted.mask_
        x = trials.to_masks(FWHM)[:, self.tested]
        self.x = (x - x.mean(axis=0)) / x.std(axis=0) / np.float32(np.sqrt(n_trials))
        self.y = ((y - y.mean()) / y.std(ddof=1)).astype(np.float32)
        order = np.random.default_rng(number).permutation(n_trials)
        direct = classification_images(trials, y[order], groups=[0] * n_trials, **options)
        assert np.allclose(direct.maps[0], self.maps(order)[1], atol=1e-3)

    def maps(self, order):
        """Return the Z map and the score map of one order of the labels."""
        both, z = np.zeros((2, *self.mask.shape)), self.y[order] @ self.x
        both[:, self.tested] = z, self.score(z)
        return both


def errors(thresholder, maps):
    """Return whether the upper and the lower tail err. Sign flips treat both alike."""
    z, critical = thresholder.fit(maps).statistic_, thresholder.critical_maps_[1]
    return np.any(z >= critical), np.any(-z >= critical)


def level(draws, trials, sizes, seed):
    tests = ("tilted, scores", "sign flips of Z, scores", "the same, Z maps")
    header("observers", "trials", *(f"{test}: upper / lower" for test in tests))
    for n_trials in trials:
        observers = [Observer(number + 1, n_trials) for number in range(OBSERVERS)]
        options = {"one_sample": True, "mask": observers[0].mask}
        for size in sizes:
            rng = np.random.default_rng([n_trials, size, *seed])
            counts = np.zeros((3, 2), dtype=int)
            tilted = TiltedECThresholder(**options)
            flips = PermutationThresholder(statistic="z", null="gaussian", **options)
            flips.set_params(n_permutations=299, random_state=rng)
            for _ in range(draws):
                chosen = rng.choice(observers, size, replace=False)
                z, scores = np.stack([o.maps(rng.permutation(n_trials)) for o in chosen], axis=1)
                counts += errors(tilted, scores), errors(flips, scores), errors(flips, z)
            row(size, n_trials, *(f"{a / draws:.3f} / {b / draws:.3f}" for a, b in counts))


def one_of_twenty(draws):
    """Simulate 20 observers of 600 trials. Only the first, or else all, use one spot."""
    header("who uses the spot", "groups finds it", "the population test finds it")
    spot, groups, fwhm = np.zeros((24, 24), bool), np.arange(12_000) // 600, 6
    spot[10:13, 10:13] = True
    for name, n_users, effect in (("one of 20", 1, 0.95), ("all 20, weakly", 20, 0.06)):
        rng, found = np.random.default_rng(n_users), np.zeros(2, dtype=int)
        for _ in range(draws):
            trials = datasets.make_bubble_trials(12_000, spot.shape, n_bubbles=6, random_state=rng)
            seen = trials.to_masks(fwhm)[:, spot].mean(axis=1)
            share = effect * (groups < n_users)
            y = share * (seen - seen.mean()) / seen.std()
            y += np.sqrt(1 - share**2) * rng.normal(size=len(y))
            pooled = TiltedECThresholder(smoothing_fwhm=fwhm).fit_transform(
                trials, y, groups=groups
            )
            maps = classification_images(trials, y, groups=groups, smoothing_fwhm=fwhm).maps
            population = TiltedECThresholder(one_sample=True).fit_transform(maps)
            found += [result.label_map[spot].any() for result in (pooled, population)]
        row(name, *(rate(count, draws, 2) for count in found))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("level", "one"))
    parser.add_argument("--draws", type=int)
    parser.add_argument("--trials", type=int, nargs="+", default=(100, 300))
    parser.add_argument("--observers", type=int, nargs="+", default=(8, 20, 40))
    parser.add_argument("--seed", type=int, nargs=1, default=(), help="for other draws")
    arguments = parser.parse_args()
    real_data.quiet()
    if arguments.table == "level":
        level(arguments.draws or 1000, arguments.trials, arguments.observers, arguments.seed)
    else:
        one_of_twenty(arguments.draws or 100)
