"""Time whole studies: many observers, the command on all of soop, and the first run ever.

Run it on an idle machine with Linux. Name some of its functions to run only those.
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
from sklearn.base import clone

from examples.benchmarks.peers import median_seconds, seconds
from examples.studies import real_data
from examples.studies.real_data import FWHM_PER_SIGMA, header, row
from tiltec_sk import PermutationThresholder, TiltedECThresholder

ROUNDS = 5
LESION_FLAGS = "--outcome nihss --worse higher --min-overlap 10 --adjust-total --calibrate"
ONE_FIT = """
import numpy as np
from tiltec_sk import TiltedECThresholder
images = np.random.default_rng(0).normal(size=(60, 20, 20))
TiltedECThresholder().fit_transform(images, images[:, 0, 0])
"""
POPULATION_FLAGS = (
    "--shape 128 128 --sigma 3 --x x --y y --index-base 0 --outcome correct --adjust-total "
    "--population"
)


def observers():
    header("40 observers", "pooled", "`groups` and `adjust_total`")
    for outcome in ("accuracy", "RT"):
        study, mask = real_data.faces(range(1, 41), outcome)
        estimator = TiltedECThresholder(mask=mask, smoothing_fwhm=3 * FWHM_PER_SIGMA, n_jobs=-1)
        fit = partial(estimator.fit_transform, study.images, study.labels)
        pooled = median_seconds(fit)
        estimator.set_params(adjust_total=True)
        grouped = median_seconds(partial(fit, groups=study.groups))
        row(outcome, f"{pooled:.1f} s", f"{grouped:.1f} s ({grouped / pooled:.1f}×)")


def run(*arguments, **variables):
    """Run Python, and return its peak memory in MiB."""
    command, silent = [sys.executable, *map(str, arguments)], subprocess.DEVNULL
    process = subprocess.Popen(command, stdout=silent, stderr=silent, env=os.environ | variables)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, command)
    return usage.ru_maxrss / 1024


def run_on_soop(*more, **variables):
    """Return the seconds and the peak memory that the command takes."""
    root = real_data.folder("soop")
    memory = []
    with tempfile.TemporaryDirectory() as folder:
        given = [root / "lesions", root / "participants.tsv", *shlex.split(LESION_FLAGS), *more]
        command = "-m", "tiltec_sk", "lesions", *given, "--out", folder
        return seconds(lambda: memory.append(run(*command, **variables))), memory[0]


def load_with_nibabel(paths):
    for path in paths:
        np.asarray(nib.load(path).dataobj)


def command(*flags):
    """Time the command and nibabel in turn, so that a slow spell of the machine slows both."""
    paths = real_data.lesion_study("soop", "nihss").images.paths
    rounds = []
    run("-c", ONE_FIT)  # compiling is timed by `first_run`
    for _ in range(ROUNDS):
        ours, memory = run_on_soop(*flags)
        loading = seconds(load_with_nibabel, paths)
        rounds.append((ours, memory, loading, ours / loading))
    header("round", "`tiltec lesions`", "peak memory", f"nibabel, {len(paths)} files", "ratio")
    named = dict(enumerate(rounds, start=1)) | {"median": np.median(rounds, axis=0)}
    for name, (ours, memory, loading, ratio) in named.items():
        row(name, f"{ours:.0f} s", f"{memory:,.0f} MiB", f"{loading:.0f} s", f"{ratio:.2f}")


def conditions():
    """Time the command once under each thing that another machine may differ in."""
    loading = seconds(load_with_nibabel, real_data.lesion_study("soop", "nihss").images.paths)
    header("condition", "`tiltec lesions`", f"times nibabel's {loading:.1f} s")

    def measure(name, **variables):
        ours, _ = run_on_soop(**variables)
        row(name, f"{ours:.0f} s", f"{ours / loading:.1f}")

    run("-c", ONE_FIT)
    measure("as it is")
    with tempfile.TemporaryDirectory() as empty:
        measure("no bytecode", PYTHONDONTWRITEBYTECODE="1", PYTHONPYCACHEPREFIX=empty)
    old = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    run("-c", ONE_FIT, **old)
    measure("kernels without AVX", **old)
    measure("no huge pages", NUMPY_MADVISE_HUGEPAGE="0")
    measure("an allocator that gives freed memory back at once", MALLOC_MMAP_THRESHOLD_="131072")
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    measure("one core")
    os.sched_setaffinity(0, cores)


def crowded():
    """Do as `command` does, while another program keeps each core busy."""
    spin = sys.executable, "-c", "while True: pass"
    others = [subprocess.Popen(spin, start_new_session=True) for _ in os.sched_getaffinity(0)]
    try:
        command()
        print("\nWith --n-jobs 1:\n")
        command("--n-jobs", "1")
    finally:
        for other in others:
            other.kill()


def population():
    """Time the command on 100 simulated observers, each with a file of about 1,100 trials."""
    rng, memory = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as files, tempfile.TemporaryDirectory() as folder:
        for observer in range(100):
            counts = rng.integers(30, 60, rng.integers(1000, 1200))
            centres = [rng.integers(0, 128, (2, count)).tolist() for count in counts]
            trials = [{"x": x, "y": y, "correct": int(rng.random() < 0.75)} for x, y in centres]
            Path(files, f"sub_{observer:03d}.json").write_text(json.dumps(trials))
        given = "-m", "tiltec_sk", "bubbles", files, *POPULATION_FLAGS.split(), "--out", folder
        time = seconds(lambda: memory.append(run(*given)))
    print(f"100 observers take {time:.0f} s, and {memory[0]:,.0f} MiB.")


def other_rates():
    image, _, nihss = real_data.lesions("soop", "nihss")
    header("10,000 relabellings of soop at 2 mm", "time")
    for options in ({"k": 1000}, {"statistic": "tfce"}):
        test = PermutationThresholder(min_overlap=10, random_state=0, n_jobs=-1, **options)
        clone(test).set_params(n_permutations=64).fit(image, nihss)
        row(options, f"{seconds(test.fit_transform, image, nihss):.1f} s")


def first_run():
    with tempfile.TemporaryDirectory() as cache:
        first, second = (
            seconds(partial(run, "-c", ONE_FIT, NUMBA_CACHE_DIR=cache)) for _ in range(2)
        )
    print(f"Compiling every kernel adds {first - second:.1f} s to a run of {second:.1f} s.")


if __name__ == "__main__":
    real_data.quiet()
    parts = command, conditions, crowded, population, observers, other_rates, first_run
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
            print()
