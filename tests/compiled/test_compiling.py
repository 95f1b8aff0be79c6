"""When numba is loaded, and where its code is kept."""

import ctypes
import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numba
import numpy as np
import pytest

import tiltec_sk
from tiltec_sk import _compiled
from tiltec_sk._compiled import compiling, signatures
from tiltec_sk._utils.limits import check_memory

ONE_KERNEL = (
    "import numpy as np; from tiltec_sk._compiled import layout, signatures as s;"
    "s.ARGUMENTS = {name: s.ARGUMENTS[name] for name in ('gather', 'add_up')};"
    "print(layout.__file__, layout.tiled(np.eye(3), np.arange(3))[0, :, :3].trace())"
)


def test_numba_loads_only_for_a_fit():
    code = (
        "import sys; from tiltec_sk import *; from tiltec_sk import io, report, theory, _cli;"
        "theory.SampleCGF([0, 1, 5])(1.0); assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_compiling_is_announced_once(caplog, monkeypatch):
    monkeypatch.setattr(compiling._Notice, "given", False)
    for _ in range(2):
        names = {"__name__": compiling.__name__}
        exec("def double(x): return 2 * x", names)  # without a file, it cannot be cached
        assert compiling.kernel(names["double"])(2) == 4
    assert caplog.text.count("is compiling") == 1 and gc.isenabled()


@pytest.mark.parametrize("module", [None, "theirs"])
def test_other_peoples_code_compiles_undisturbed(caplog, monkeypatch, module):
    monkeypatch.setattr(compiling._Notice, "given", False)

    def double(x):
        return 2 * x

    double.__module__ = module  # generated code has none
    assert numba.njit(double)(2) == 4 and "compiling" not in caplog.text


def test_every_kernel_releases_the_lock():
    names = [name for home in _compiled._HOMES.values() for name in home]
    assert names and all(getattr(_compiled, name).targetoptions["nogil"] for name in names)


def install(folder):
    """Copy the package into a folder, from which Python will then import it."""
    source = Path(tiltec_sk.__file__).parent
    return shutil.copytree(source, folder / "tiltec_sk", ignore=lambda *_: ["__pycache__"])


def compiles(package, before="", **variables):
    """Run a kernel of this install in a new process, and say whether it had to be compiled."""
    env = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_CACHE")}
    env |= {name: str(value) for name, value in variables.items()}
    options = {"cwd": package.parent, "env": env, "capture_output": True, "text": True}
    run = subprocess.run([sys.executable, "-Bc", before + ONE_KERNEL], check=True, **options)
    assert run.stdout.startswith(str(package)) and run.stdout.split()[-1] == "3.0"
    return "compiling" in run.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache is named otherwise")
@pytest.mark.parametrize("has_home", [True, False])
def test_kernels_are_kept_outside_the_install_and_shared_with_its_like(tmp_path, has_home):
    home = tmp_path / "home"
    if not has_home:
        home.touch()  # a file in the way stops even the superuser, whom permissions would not
    for name in ("first", "second"):
        package = install(tmp_path / name)
        installed = set(package.parent.rglob("*"))
        paused = compiles(package, HOME=home, XDG_CACHE_HOME=home / "cache")
        assert paused == (name == "first" or not has_home)
        assert set(package.parent.rglob("*")) == installed


def test_runs_that_save_at_once_each_load_their_own_code(tmp_path, monkeypatch):
    one, other = (compiling._Files(str(tmp_path), "kernel", "stamp") for _ in range(2))
    write = one._save_data

    def overtaken(name, data):
        other.save("new processor", "new code")
        write(name, data)

    monkeypatch.setattr(other, "_load_index", dict)  # it looked before the first had written
    monkeypatch.setattr(one, "_save_data", overtaken)
    one.save("old processor", "old code")
    later = compiling._Files(str(tmp_path), "kernel", "stamp")
    assert later.load("new processor") == "new code"
    assert later.load("old processor") == "old code"


def test_the_first_run_leaves_nothing_to_compile(tmp_path):
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True}
    later = "from tiltec_sk._compiled import signatures, sums; "
    later += "sums.add_up.compile(*signatures.signatures('add_up'))"
    for code, first in ((ONE_KERNEL, True), (later, False)):
        run = subprocess.run([sys.executable, "-c", code], check=True, **options)
        assert (b"once" in run.stderr) == first


@pytest.mark.allows("")
@pytest.mark.parametrize("dtype", ["?", "i1", "i2", "u4", "i8", "f2", "f4", "f8"])
def test_every_call_has_a_signature_that_the_first_run_compiles(rng, dtype):
    masks, scores = (rng.random((40, 9, 9, 9)) < 0.03).cumsum(axis=3) % 2, rng.normal(size=40)
    images = masks.astype(dtype)
    brains = [nib.Nifti1Image(3 * mask.astype("i2"), np.eye(4)) for mask in masks]
    for X in (images, np.asfortranarray(images), images[:, ::-2], brains):
        for y, smoothing in ((scores, None), (scores > 0, 2)):
            options = {"smoothing_fwhm": smoothing, "adjust_total": True}
            tiltec_sk.TiltedECThresholder(calibrate=400, **options).fit_transform(X, y)
    tiltec_sk.PermutationThresholder(statistic="tfce", n_permutations=99).fit_transform(X, y)
    tiltec_sk.FineMapper().fit(images, images[:, 4, 4, 4] + scores / 9)
    for name in (name for home in _compiled._HOMES.values() for name in home):
        assert set(getattr(_compiled, name).signatures) <= signatures.signatures(name), name


def test_the_cache_follows_every_file_and_is_never_fatal(tmp_path):
    cache = tmp_path / "cache"
    old = install(tmp_path / "old")
    new = install(tmp_path / "new")
    layout = new / "_compiled" / "layout.py"
    layout.write_text(layout.read_text("utf-8").replace("WIDTH = 16", "WIDTH = 8"), "utf-8")
    assert compiles(old, NUMBA_CACHE_DIR=cache)
    if sys.platform == "linux":
        full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000,) * 2);"
        assert compiles(new, full_disk, NUMBA_CACHE_DIR=cache)
    assert compiles(new, NUMBA_CACHE_DIR=cache)
    assert not compiles(old, NUMBA_CACHE_DIR=cache)  # neither evicts the other
    for code in cache.rglob("*.nbc"):
        code.write_bytes(code.read_bytes()[:20])
    assert compiles(new, NUMBA_CACHE_DIR=cache)
    assert not compiles(new, NUMBA_CACHE_DIR=cache)


@pytest.mark.parametrize(
    "change", ["del numba.core.caching.FunctionCache", "del numba.core.cgutils.get_item_pointer"]
)
def test_another_numba_is_named_as_the_cause(tmp_path, change):
    code = f"import numba.core.caching; {change}; {ONE_KERNEL}"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert "known to work" in run.stderr.splitlines()[-1]


def test_the_memory_limit_applies_on_windows(monkeypatch):
    def fill(status):
        status._obj[1] = 2**31
        return 1

    monkeypatch.delattr(os, "sysconf", raising=False)
    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    with pytest.raises(ValueError, match="memory, 1 GiB"):
        check_memory(2**31, "This", "", limit=None)
