"""Measure how time and memory grow with the job, and fit stacks larger than the memory allowed.

The images are simulated. Each measurement has a process of its own. Linux only.
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from examples.benchmarks.peers import median_seconds, peak_memory, seconds
from examples.studies.real_data import header, quiet, row
from tiltec_sk import TiltedECThresholder
from tiltec_sk.datasets import make_bubble_trials, make_lesion_cohort

FWHM = 14.1
CAP = 2**30
STORED = (12_000, 256, 256)


def design(n_trials, shape):
    n_bubbles = 16.5 * np.prod(shape) / 256**2
    trials = make_bubble_trials(n_trials, shape, n_bubbles=n_bubbles, random_state=0)
    return trials, np.random.default_rng(1).random(n_trials) < 0.75


def from_centres(n_trials, rows, columns, count):
    estimator = TiltedECThresholder(smoothing_fwhm=FWHM, calibrate=int(count), n_jobs=-1)
    time = seconds(estimator.fit_transform, *design(int(n_trials), (int(rows), int(columns))))
    return f"{time:.1f} s", f"{peak_memory():,.0f} MiB"


def from_lesions(n_patients, resolution, count):
    cohort = make_lesion_cohort(int(n_patients), resolution=int(resolution), random_state=0)
    options = {"min_overlap": 0.02, "adjust_total": True, "calibrate": int(count), "n_jobs": -1}
    estimator = TiltedECThresholder(**options)
    time = median_seconds(estimator.fit_transform, cohort.images, cohort.deficit)
    return f"{np.sum(estimator.mask_.dataobj):,}", f"{time:.2f} s", f"{peak_memory():,.0f} MiB"


def under_cap(path):
    """Fit with allocations limited. Pages of a mapped file are the system's to drop."""
    import zarr

    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    stack = np.load(path, mmap_mode="r") if path.endswith(".npy") else zarr.open_array(path)
    try:
        np.ones(stack.shape, stack.dtype)
    except MemoryError:
        fitted = TiltedECThresholder(n_jobs=-1)
        time = seconds(fitted.fit_transform, stack, design(STORED[0], STORED[1:])[1])
        return f"{time:.1f} s", f"{fitted.threshold_:.4f}"
    raise RuntimeError("The cap does not hold on this system, so the test would prove nothing.")


def measure(*arguments):
    command = [sys.executable, "-m", __spec__.name, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main():
    import zarr

    header("trials, as centres", "pixels", "relabellings", "time", "peak memory")
    sizes = (3000, 256, 10**4), (30_000, 256, 10**4), (3000, 810, 10**4), (3000, 256, 10**5)
    for n, side, count in sizes:
        row(f"{n:,}", f"{side}²", f"{count:,}", *measure("centres", n, side, side, count))
    print()
    header("patients", "relabellings", "voxels tested", "time", "peak memory")
    for n, mm, count in ((200, 4, 10**4), (2000, 4, 10**4), (200, 2, 10**4), (200, 4, 10**5)):
        row(f"{n:,}", f"{count:,}", *measure("lesions", n, mm, count))
    print()
    header(
        f"{4 * np.prod(STORED) / 2**30:.1f} GiB stack, {CAP // 2**30} GiB allowed",
        "time",
        "threshold",
    )
    with tempfile.TemporaryDirectory() as folder:
        mapped, chunked = Path(folder, "stack.npy"), Path(folder, "stack.zarr")
        stores = [
            np.lib.format.open_memmap(mapped, "w+", np.float32, STORED),
            zarr.create_array(chunked, shape=STORED, dtype="f4", chunks=(1000, 32, 32)),
        ]
        trials = design(STORED[0], STORED[1:])[0]
        for start in range(0, len(trials), 1000):
            masks = trials[start : start + 1000].to_masks(FWHM)
            for store in stores:
                store[start : start + 1000] = masks
        stores[0].flush()
        row("memory-mapped", *measure("capped", mapped))
        row("zarr", *measure("capped", chunked))


if __name__ == "__main__":
    quiet()
    if len(sys.argv) > 1:
        jobs = {"centres": from_centres, "lesions": from_lesions, "capped": under_cap}
        print(json.dumps(jobs[sys.argv[1]](*sys.argv[2:])))
    else:
        main()
