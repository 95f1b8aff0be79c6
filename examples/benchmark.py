"""Time fit_transform beside two permutation tests, and measure its peak memory.

The peers' times for 10,000 permutations are scaled up from fewer, after a warm-up. They get their
matrix already smoothed and masked, at no charge. Each measurement has a process of its own, and
all may use every core. Run it on an idle machine with Linux.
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
import real_data
from real_data import FWHM_PER_SIGMA, header, row

from tiltec_sk import PermutationThresholder, TiltedECThresholder
from tiltec_sk.datasets import make_bubble_trials

PERMUTATIONS = 10_000
WORKLOADS = {
    "dense": "3,000 simulated 256² float32 masks, two classes",
    "centres": "the same trials as centres",
    "rankin": "soop, 2 mm, 618 patients, Rankin > 4",
    "nihss": "soop, 2 mm, 944 patients, NIHSS",
    "files": "soop, 1 mm, 944 patients, NIHSS, from the files",
    "rankin-adjusted": "soop, 2 mm, Rankin > 4, smoothed 8 mm, adjust_total",
    "nihss-adjusted": "soop, 2 mm, NIHSS, smoothed 8 mm, adjust_total",
}


def workload(name):
    """Return X, y and the estimator's options."""
    if name in ("dense", "centres"):
        trials = make_bubble_trials(3000, (256, 256), n_bubbles=16.5, random_state=0)
        y = np.random.default_rng(1).random(3000) < 0.75
        return (
            (trials.to_masks(14.1), y, {})
            if name == "dense"
            else (trials, y, {"smoothing_fwhm": 14.1})
        )
    options = {"min_overlap": 10}
    if name == "files":
        study = real_data.lesion_study("soop", "nihss")
        return study.images, study.labels, options
    two_classes = name.startswith("rankin")
    image, _, y = real_data.lesions("soop", "gs_rankin_6isdeath" if two_classes else "nihss")
    if name.endswith("adjusted"):
        options |= {"smoothing_fwhm": 8, "adjust_total": True}
    return image, y > 4 if two_classes else y, options


def peak_memory():
    """Return this process's peak resident memory in MiB."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def time_ours(name):
    X, y, options = workload(name)
    estimator = TiltedECThresholder(n_jobs=-1, **options)
    times = [seconds(estimator.fit_transform, X, y)]
    memory = peak_memory()
    if times[0] < 10:
        times += [seconds(estimator.fit_transform, X, y) for _ in range(2)]
    return {"seconds": float(np.median(times)), "memory": memory}


def time_our_permutations(name):
    X, y, options = workload(name)
    options |= {"n_permutations": PERMUTATIONS, "n_jobs": -1}
    return {
        statistic: seconds(
            PermutationThresholder(statistic=statistic, **options).fit_transform, X, y
        )
        for statistic in ("z", "score")
    }


def peer_inputs(name):
    """Return the matrix of tested locations, the labels and the confounds."""
    from scipy.ndimage import gaussian_filter

    X, y, options = workload(name)
    if name == "dense":
        return X.reshape(len(X), -1), y, None
    masks = np.moveaxis(np.asarray(X.dataobj), 3, 0)
    tested = masks.sum(axis=0, dtype=np.int16) >= 10
    if "adjust_total" not in options:
        return masks[:, tested].astype(np.float32), y, None
    sigma, logs = 8 / 2 / FWHM_PER_SIGMA, np.log1p(masks.sum(axis=(1, 2, 3)))
    matrix = np.array([gaussian_filter(mask, sigma, output=np.float32)[tested] for mask in masks])
    return matrix, y, np.column_stack([logs, logs**2])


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
    short, long = seconds(test, few), seconds(test, more)
    return short + (long - short) * (PERMUTATIONS - few) / (more - few)


def time_peers(name):
    from nilearn.mass_univariate import permuted_ols

    matrix, y, confounds = peer_inputs(name)
    y, matrix = np.asarray(y, dtype=float), np.ascontiguousarray(matrix)

    def nilearn(count):
        permuted_ols(y, matrix, confounds, n_perm=count, two_sided_test=False, n_jobs=-1)

    product = scaled_up(lambda count: matrix_product_test(matrix, y, count), 1000, 4000)
    return {"nilearn": scaled_up(nilearn, 10, 110), "product": product}


JOBS = {"ours": time_ours, "peers": time_peers, "permutations": time_our_permutations}


def measure(job, name):
    command = [sys.executable, __file__, "--job", job, name]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def report(names):
    peers = {}

    def peer_times(name):
        # The 1 mm matrix does not fit the peers' memory. It has eight times the voxels of 2 mm.
        source = {"centres": "dense", "files": "nihss"}.get(name, name)
        if source not in peers:
            peers[source] = measure("peers", source)
        return [
            peers[source][key] * (8 if name == "files" else 1) for key in ("nilearn", "product")
        ]

    header("workload", "tilted", "peak memory", "nilearn, scaled", "matrix product, scaled")
    for name in names:
        ours = measure("ours", name)
        cells = [f"{t:,.0f} s ({t / ours['seconds']:,.1f}×)" for t in peer_times(name)]
        row(WORKLOADS[name], f"{ours['seconds']:.2f} s", f"{ours['memory']:,.0f} MiB", *cells)
    print()
    header("workload", 'statistic="z"', "times faster than nilearn", 'statistic="score"')
    for name in (name for name in names if name in ("dense", "rankin")):
        times = measure("permutations", name)
        ratio = peer_times(name)[0] / times["z"]
        row(WORKLOADS[name], f"{times['z']:.1f} s", f"{ratio:.0f}", f"{times['score']:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="workload", help=", ".join(WORKLOADS))
    parser.add_argument("--job", choices=JOBS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(WORKLOADS):
        parser.error(f"unknown workloads: {sorted(unknown)}")
    if arguments.job:
        warnings.simplefilter("ignore")
        print(json.dumps(JOBS[arguments.job](arguments.names[0])))
    else:
        print(f"{os.cpu_count()} cores, NumPy {np.__version__}\n")
        report(arguments.names or list(WORKLOADS))


if __name__ == "__main__":
    main()
