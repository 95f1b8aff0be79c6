"""Time whole studies: many observers, the command on all of soop, and the first run ever.

Run it on an idle machine with Linux.
"""

import os
import shlex
import subprocess
import sys
import tempfile
from functools import partial

import nibabel as nib
import numpy as np
import real_data
from benchmark import median_seconds, seconds
from real_data import FWHM_PER_SIGMA, header, row

from tiltec_sk import TiltedECThresholder

LESION_FLAGS = "--outcome nihss --worse higher --min-overlap 10 --adjust-total --calibrate"
# Between them these need every kernel.
EVERY_KIND_OF_FIT = """
import numpy as np
from tiltec_sk import TiltedECThresholder
rng = np.random.default_rng(0)
masks, scores = rng.random((60, 20, 20)) < 0.1, rng.normal(size=60)
for X, y in ((masks.tolist(), scores), (masks, scores > 0)):
    TiltedECThresholder(adjust_total=True, calibrate=True).fit_transform(X, y)
"""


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


def run_on_soop(*more):
    """Return the seconds and the peak memory that the command takes."""
    root, memory = real_data.folder("soop"), []
    with tempfile.TemporaryDirectory() as folder:
        given = [root / "lesions", root / "participants.tsv", *shlex.split(LESION_FLAGS), *more]
        command = "-m", "tiltec_sk", "lesions", *given, "--out", folder
        return seconds(lambda: memory.append(run(*command))), memory[0]


def command():
    root, (ours, memory) = real_data.folder("soop"), run_on_soop()
    times = {
        path.name: seconds(lambda path=path: np.asarray(nib.load(path).dataobj))
        for path in (root / "lesions").iterdir()
    }
    used = [path.name for path in real_data.lesion_study("soop", "nihss").images.paths]
    header("`tiltec lesions`", "peak memory", "nibabel, all files", "nibabel, those analysed")
    loads = sum(times.values()), sum(times[name] for name in used)
    row(f"{ours:.0f} s", f"{memory:,.0f} MiB", *(f"{t:.0f} s ({ours / t:.1f}×)" for t in loads))


def first_run():
    with tempfile.TemporaryDirectory() as cache:
        first, second = (
            seconds(partial(run, "-c", EVERY_KIND_OF_FIT, NUMBA_CACHE_DIR=cache)) for _ in range(2)
        )
    print(f"Compiling every kernel adds {first - second:.1f} s to a run of {second:.1f} s.")


if __name__ == "__main__":
    real_data.quiet()
    for part in (command, observers, first_run):
        part()
        print()
