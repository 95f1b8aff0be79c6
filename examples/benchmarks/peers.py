"""Time fit_transform beside two permutation tests, and measure its peak memory.

The peers' times for 10,000 permutations are scaled up from fewer, after a warm-up. They get their
matrix already masked, at no charge, and adjust for nothing. Each measurement has a process of its
own, and all may use every core. Run it on an idle machine with Linux.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from examples.studies import real_data
from examples.studies.meshes import noise_on_cortex
from examples.studies.real_data import header, row
from tiltec_sk import TiltedECThresholder
from tiltec_sk.datasets import make_bubble_trials

PERMUTATIONS = 10_000
ADJUSTED = {"adjust_total": True}
CALIBRATED = {"calibrate": True}
SMOOTHED = {"smoothing_fwhm": 8}
# The data, the options, and their description.
WORKLOADS = {
    "dense": ("dense", {}, "3,000 simulated 256² float32 masks, two classes"),
    "dense-adjusted": ("dense", ADJUSTED, "the same, `adjust_total`"),
    "dense-calibrated": ("dense", CALIBRATED, "the same, `calibrate`"),
    "centres": ("centres", {}, "the same trials as centres, not adjusted"),
    "centres-calibrated": ("centres", CALIBRATED, "the same, `calibrate`"),
    "nihss": ("nihss", {}, "soop, 944 patients, NIHSS"),
    "nihss-calibrated": ("nihss", CALIBRATED, "the same, `calibrate`"),
    "nihss-adjusted": ("nihss", ADJUSTED, "the same, `adjust_total`"),
    "nihss-both": ("nihss", ADJUSTED | CALIBRATED, "the same, `adjust_total` and `calibrate`"),
    "nihss-smoothed": ("nihss", ADJUSTED | SMOOTHED, "the same, `adjust_total`, smoothed 8 mm"),
    "nihss-all": ("nihss", ADJUSTED | SMOOTHED | CALIBRATED, "the same, with `calibrate`"),
    "rankin-adjusted": ("rankin", ADJUSTED, "soop, 618 patients, Rankin > 4, `adjust_total`"),
    "lesymap-adjusted": ("lesymap", ADJUSTED, "lesymap, 131 patients, its outcome, `adjust_total`"),
    "lesymap-both": ("lesymap", ADJUSTED | CALIBRATED, "the same, with `calibrate`"),
    "mesh": ("mesh", {}, "500 simulated people on 64,984 vertices, smoothed 10 mm"),
    "mesh-calibrated": ("mesh", CALIBRATED, "the same, `calibrate`"),
}
PEERS = "product", "nilearn"
REPEATS = 3


def data(name):
    """Return X, y and the options that go with them."""
    if name in ("dense", "centres"):
        trials = make_bubble_trials(3000, (256, 256), n_bubbles=20, random_state=0)
        y = np.random.default_rng(1).random(3000) < 0.75
        if name == "dense":
            return trials.to_masks(14), y, {}
        return trials, y, {"smoothing_fwhm": 14}
    if name == "mesh":
        rng = np.random.default_rng(0)
        return noise_on_cortex(500, rng), rng.normal(size=500), {"smoothing_fwhm": 10}
    column = {"rankin": "gs_rankin_6isdeath", "nihss": "nihss", "lesymap": "score"}[name]
    image, _, y = real_data.lesions("lesymap" if name == "lesymap" else "soop", column)
    return image, {"rankin": y > 4, "nihss": y, "lesymap": -y}[name], {"min_overlap": 10}


def peak_memory():
    """Return this process's peak resident memory in MiB."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def median_seconds(function, *arguments):
    function(*arguments)  # a warm-up, as the peers get
    return float(np.median([seconds(function, *arguments) for _ in range(REPEATS)]))


def time_ours(name):
    source, options, _ = WORKLOADS[name]
    X, y, more = data(source)
    estimator = TiltedECThresholder(n_jobs=-1, **options, **more)
    return {"seconds": median_seconds(estimator.fit_transform, X, y), "memory": peak_memory()}


def matrix_product_test(matrix, y, count):
    """Run the plainest fast permutation test: standardise, multiply in float32, take maxima."""
    rng = np.random.default_rng(0)
    x = matrix - matrix.mean(axis=0)
    x /= np.sqrt(np.einsum("ij,ij->j", x, x))
    labels = ((y - y.mean()) / y.std()).astype(np.float32)
    for _ in range(count // 1000):
        (rng.permuted(np.tile(labels, (1000, 1)), axis=1) @ x).max(axis=1)


def scaled_up(test, few, more):
    """Extrapolate from two counts, so that the set-up is charged only once."""
    test(few)
    short = seconds(test, few)
    long = seconds(test, more)
    return short + (long - short) * (PERMUTATIONS - few) / (more - few)


def as_matrix(name):
    X, y, _ = data(name)
    if name == "mesh":
        X = np.vstack(list(X.data.parts.values())).T
    elif name != "dense":
        masks = np.moveaxis(np.asarray(X.dataobj), 3, 0)
        X = masks[:, masks.sum(axis=0, dtype=np.int16) >= 10]
    return np.ascontiguousarray(X.reshape(len(X), -1), np.float32), np.asarray(y, dtype=float)


def time_product(name):
    matrix, y = as_matrix(name)
    return scaled_up(lambda count: matrix_product_test(matrix, y, count), 1000, 4000)


def time_nilearn(name):
    from nilearn.mass_univariate import permuted_ols

    matrix, y = as_matrix(name)

    def test(count):
        permuted_ols(y, matrix, n_perm=count, two_sided_test=False, n_jobs=-1)

    return scaled_up(test, 10, 110)


JOBS = {"ours": time_ours, "product": time_product, "nilearn": time_nilearn}


def measure(job, name):
    command = [sys.executable, "-m", __spec__.name, "--job", job, name]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def report(names, peers):
    times = {}
    header("workload", "time", "peak memory", *(f"{peer}, scaled" for peer in peers))
    for name in names:
        source, _, description = WORKLOADS[name]
        source = source.replace("centres", "dense")
        if source not in times:
            times[source] = [measure(peer, source) for peer in peers]
        ours = measure("ours", name)
        cells = [f"{t:,.1f} s ({t / ours['seconds']:,.1f}×)" for t in times[source]]
        row(description, f"{ours['seconds']:.2f} s", f"{ours['memory']:,.0f} MiB", *cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="workload", help=", ".join(WORKLOADS))
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=PEERS)
    parser.add_argument("--job", choices=JOBS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.job:
        print(json.dumps(JOBS[arguments.job](arguments.names[0])))
    elif unknown := set(arguments.names) - set(WORKLOADS):
        parser.error(f"unknown workloads: {sorted(unknown)}")
    else:
        print(f"{os.cpu_count()} cores, NumPy {np.__version__}\n")
        report(arguments.names or list(WORKLOADS), arguments.peers)


if __name__ == "__main__":
    main()
