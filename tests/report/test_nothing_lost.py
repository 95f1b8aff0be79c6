"""A save that fails, or is stopped, costs neither the earlier result nor the next save."""

import errno
import os
import signal
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest

from tiltec_sk import TiltedECThresholder
from tiltec_sk.report import load_result, save_result

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
VALUES = np.random.default_rng(0).normal(size=(12, 12, 12, 30))
STOPPED = """
import os, sys
from tiltec_sk.report import load_result, save_result
new, folder, number, function, count = sys.argv[1:]
real, calls = getattr(os, function), []
def stop(*arguments):
    calls.append(None)
    if len(calls) == int(count):
        os.kill(os.getpid(), int(number))
    return real(*arguments)
result = load_result(new)
setattr(os, function, stop)
save_result(result, folder, overwrite=True)
"""


@pytest.mark.parametrize("brain", [False, True])
def test_the_last_bytes_do_not_fit(tmp_path, brain):
    import resource

    X = nib.Nifti1Image(VALUES, np.eye(4)) if brain else np.moveaxis(VALUES, 3, 0)
    result = TiltedECThresholder().fit_transform(X, VALUES[3, 4, 5])
    save_result(result, tmp_path / "out")
    largest = max(path.stat().st_size for path in (tmp_path / "out").iterdir())
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match="out could not be written, and is as it was") as caught:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest - 3, limits[1]))
        try:
            save_result(result, tmp_path / "out", overwrite=True)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG and load_result(tmp_path / "out") == result


@pytest.mark.parametrize(
    ("name", "function", "count", "earlier"),
    [
        ("SIGTERM", "replace", 13, True),
        ("SIGKILL", "replace", 13, True),
        ("SIGKILL", "fsync", 2, False),
        ("SIGKILL", "replace", 3, False),
    ],
)
def test_a_save_that_is_stopped(tmp_path, monkeypatch, name, function, count, earlier):
    monkeypatch.setattr("tiltec_sk.report._swap._PATIENCE", 0)
    old, new = (TiltedECThresholder().fit_transform(VALUES[0].T, VALUES[0, k, k]) for k in (1, 2))
    save_result(new, tmp_path / "new")
    (out := tmp_path / "out").mkdir()
    if earlier:
        save_result(old, out)
    number = int(getattr(signal, name))
    arguments = map(str, (tmp_path / "new", out, number, function, count))
    assert subprocess.run([sys.executable, "-c", STOPPED, *arguments]).returncode == -number
    if name == "SIGTERM":
        assert load_result(out) == old and not any(n.startswith(".") for n in os.listdir(out))
    save_result(new, out, overwrite=earlier)
    assert load_result(out) == new and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
