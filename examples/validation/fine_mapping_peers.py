"""Run SCCAN and support vector regression on the planted studies of lesymap.

SCCAN needs antspyx, in an environment of its own whose Python is named by --ants. Each method gets,
for each design, the settings with the best Dice on ten other studies.
"""

import argparse
import itertools
import subprocess
import tempfile
import time

import numpy as np
from scipy.stats import rankdata
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVR

from examples.studies.planted_studies import MIN_OVERLAP, dice, planted
from examples.studies.real_data import header, quiet, row

DESIGNS, TUNING_SEEDS = ("one", "step", "two", "three"), range(1000, 1010)
# A worker that answers each file of a study with the weights, and the seconds that they took.
WORKER = """
import sys, time, ants, numpy as np
for line in sys.stdin:
    given = np.load(line.strip())
    mask = ants.from_numpy(given["tested"].astype("float32"), spacing=(4.0, 4.0, 4.0))
    start = time.perf_counter()
    found = ants.sparse_decom2(
        (given["x"], given["y"]), inmask=(mask, None), sparseness=(float(given["share"]), -0.99),
        nvecs=1, its=20, cthresh=(0, 0), smooth=0.4, robust=0, mycoption=1, max_based=False,
    )
    np.savez(line.strip(), weights=found["eig1"], seconds=time.perf_counter() - start)
    print("done", flush=True)
"""


class Sccan:
    """Sparse canonical correlation of ranks, cut at a share of its peak."""

    fits, cuts = (0.02, 0.045, 0.1, 0.25), (0.05, 0.1, 0.25, 0.4)  # sparseness; that share

    def __init__(self, python):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.worker = subprocess.Popen([python, "-c", WORKER], **pipes)

    def __call__(self, x, y, tested, share):
        """Return the map at each cut, and the seconds taken."""
        x, y = (rankdata(values, axis=0) for values in (x, y[:, None]))
        x, y = ((values - values.mean(axis=0)) / values.std(axis=0) for values in (x, y))
        with tempfile.TemporaryDirectory() as folder:
            np.savez(f"{folder}/study.npz", x=x, y=y, tested=tested, share=share)
            print(f"{folder}/study.npz", file=self.worker.stdin, flush=True)
            next(line for line in self.worker.stdout if line.strip() == "done")
            found = dict(np.load(f"{folder}/study.npz"))
        weights = np.abs(found["weights"].ravel())
        return {cut: weights > cut * weights.max() for cut in self.cuts}, float(found["seconds"])


class Svr:
    """An RBF kernel on masks of unit norm. The back-projected map is cut at a permutation p."""

    fits, cuts = tuple(itertools.product((0.5, 2, 5), (1, 30))), (0.005, 0.001)  # gamma and C; p

    def __call__(self, x, y, tested, settings):
        """Return the map at each cut, and the seconds taken."""
        start, rng = time.perf_counter(), np.random.default_rng(0)
        x = x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1)
        kernel, duals = rbf_kernel(x, gamma=settings[0]), np.zeros((1000, len(y)))
        for number, dual in enumerate(duals):
            labels = rng.permutation(y) if number else y
            model = SVR(kernel="precomputed", C=settings[1]).fit(kernel, labels / y.std())
            dual[model.support_] = model.dual_coef_[0]
        maps = duals @ x
        p = np.mean(maps >= maps[0], axis=0)
        return {cut: p <= cut for cut in self.cuts}, time.perf_counter() - start


def run(method, design, seed, settings):
    """Return the Dice at each cut, and the time."""
    study = planted("lesymap", 131, design, seed)
    tested, found = study.masks.sum(axis=0) >= MIN_OVERLAP, np.zeros(study.truth.shape, bool)
    maps, seconds = method(study.masks[:, tested].astype(float), study.y, tested, settings)
    scores = {}
    for cut, values in maps.items():
        found[tested] = values
        scores[cut] = dice(found, study.truth)
    return scores, seconds


def best_settings(method, design):
    means = {}
    for settings in method.fits:
        found = [run(method, design, seed, settings)[0] for seed in TUNING_SEEDS]
        means |= {(settings, cut): np.mean([f[cut] for f in found]) for cut in method.cuts}
    return max(means, key=means.get)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ants", required=True, metavar="PYTHON")
    parser.add_argument("--draws", type=int, default=100)
    arguments = parser.parse_args()
    quiet()
    header("method", "design", "settings", "Dice", "seconds a fit")
    for name, method in (("SCCAN", Sccan(arguments.ants)), ("SVR", Svr())):
        for design in DESIGNS:
            settings, cut = best_settings(method, design)
            found = [run(method, design, seed, settings) for seed in range(arguments.draws)]
            mean, seconds = np.mean([(scores[cut], taken) for scores, taken in found], axis=0)
            row(name, design, f"{settings}, cut at {cut}", f"{mean:.3f}", f"{seconds:.1f}")
