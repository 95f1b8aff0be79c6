"""Compile kernels, all on the first run, and keep their code."""

import contextlib
import functools
import gc
import hashlib
import logging
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba

from tiltec_sk import __version__
from tiltec_sk._compiled.cache_folder import open_folder
from tiltec_sk._compiled.signatures import compile_all
from tiltec_sk._utils.arrays import TINY

UNSUITED = (
    f"tiltec_sk cannot use numba {numba.__version__}, whose private parts have changed. Versions "
    '0.61 to 0.68 are known to work: run `pip install "numba>=0.61,<0.69"`.'
)
try:
    from numba.core import event
    from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
except ImportError as error:
    raise ImportError(UNSUITED) from error

if getattr(numba.config, "DISABLE_JIT", False):
    raise ImportError(
        "tiltec_sk's numerical routines run only when compiled. Unset NUMBA_DISABLE_JIT to fit."
    )

_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)  # no file, no room, or half a file
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "nogil": True,
    "_nrt": False,  # kernels allocate nothing, so they need not count references
    "no_cfunc_wrapper": True,  # wrappers that nothing calls only take time to compile
}


class _Notice(event.Listener):
    """Say once why a first run pauses. The event does not come for code that is in the cache.

    Compiling makes so many objects that collecting garbage meanwhile adds a third to its time.
    """

    given = False
    rest_is_due = False
    outermost = None

    def on_start(self, happening: event.Event) -> None:
        function = happening.data["dispatcher"]
        if not str(function.__module__).startswith(__package__):  # generated code has None
            return
        if not _Notice.given:
            _Notice.given = True
            _Notice.rest_is_due = isinstance(function._cache, _Cache)
            text = "tiltec_sk is compiling its numerical routines. "
            if _Notice.rest_is_due:
                text += "This takes up to a minute, once."
            else:
                text += "To spare later runs that, set NUMBA_CACHE_DIR to a folder to keep them in."
            logging.getLogger("tiltec_sk").warning(text)
        if gc.isenabled():
            self.outermost = function
            gc.disable()

    def on_end(self, happening: event.Event) -> None:
        if happening.data["dispatcher"] is self.outermost:
            self.outermost = None
            gc.enable()


event.register("numba:compile", _Notice())


@functools.cache
def _stamp() -> str:
    """Sum up all that a kernel's machine code depends on, beyond its types and the processor."""
    versions = (__version__, numba.__version__, llvmlite.__version__, sys.implementation.cache_tag)
    digest = hashlib.sha256(repr((versions, TINY)).encode())
    for file in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


@functools.cache
def _folder() -> Path | None:
    return open_folder(_stamp(), chosen=getattr(numba.config, "CACHE_DIR", ""))


class _Locator:
    """Lead numba to our folder, where its own locators would write beside the source."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_Locator | None":
        folder = _folder()
        if folder is None or not Path(source).exists():  # without files, the stamp says nothing
            return None
        return cls(folder)

    def ensure_cache_path(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)  # it may have been deleted since

    def get_cache_path(self) -> str:
        return str(self.folder)

    def get_source_stamp(self) -> str:
        return _stamp()

    def get_disambiguator(self) -> str:
        return "kernel"  # no two share a name


class _Located(CompileResultCacheImpl):
    _locator_classes = (_Locator,)  # type: ignore[assignment]


class _Files(IndexDataCacheFile):
    """One file for each key, named after it and written whole or not at all.

    numba numbers its files in an index. Two runs that compile at once, for other types or on other
    processors, can then take the same number, and later runs load the wrong code.
    """

    def load(self, key: Any) -> Any:
        return self._load_data(self._name(key))

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name(key), data)

    def _name(self, key: Any) -> str:
        digest = hashlib.sha256(repr((_stamp(), key)).encode())
        return self._data_name(int.from_bytes(digest.digest()[:8]))


class _Cache(FunctionCache):
    """Stamped with all the kernels' files, where numba looks at one; and never fatal."""

    _impl_class = _Located

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(self._cache_path, self._impl.filename_base, _stamp())

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except _CACHE_FAULTS:
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(*_CACHE_FAULTS):
            super().save_overload(signature, compiled)


def kernel(function: Any) -> Any:
    """Compile on first use, release the GIL, and keep the code wherever it can be written."""
    try:
        compiled = numba.njit(function, **_OPTIONS)
        with contextlib.suppress(RuntimeError, OSError):  # no folder can be written
            compiled._cache = _Cache(function)
    except (AttributeError, TypeError, KeyError) as error:
        raise ImportError(UNSUITED) from error
    return _explained(compiled)


def _explained(dispatcher: Any) -> Any:
    """Name the cause if a kernel does not compile, which can only be another numba."""
    compile_for = dispatcher.compile

    def compile_or_explain(signature: Any) -> Any:
        try:
            compiled = compile_for(signature)
        except (numba.NumbaError, AttributeError, TypeError, KeyError) as error:
            raise ImportError(UNSUITED) from error
        if _Notice.rest_is_due:  # or a later run with other options would pause again
            _Notice.rest_is_due = False
            compile_all()
        return compiled

    dispatcher.compile = compile_or_explain
    return dispatcher


_INLINED: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
helper: Any = numba.njit(**_OPTIONS, **_INLINED)
