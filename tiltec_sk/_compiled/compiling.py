"""Compile kernels, all on the first run, and keep their code."""

import contextlib
import functools
import gc
import hashlib
import logging
import os
import pickle
from pathlib import Path
from typing import Any

import llvmlite
import numba

from tiltec_sk import __version__
from tiltec_sk._compiled.signatures import compile_all
from tiltec_sk._utils.arrays import TINY

UNSUITED = (
    f"tiltec_sk cannot use numba {numba.__version__}, whose private parts have changed. Versions "
    '0.61 to 0.68 are known to work: run `pip install "numba>=0.61,<0.69"`.'
)
try:
    from numba.core import caching, event
    from numba.core.caching import FunctionCache
except ImportError as error:
    raise ImportError(UNSUITED) from error

if getattr(numba.config, "DISABLE_JIT", False):
    raise ImportError(
        "tiltec_sk's numerical routines run only when compiled. Unset NUMBA_DISABLE_JIT to fit."
    )

_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)  # a full disk, or a file cut short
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

    given, rest_is_due, outermost = False, False, None

    def on_start(self, happening: event.Event) -> None:
        function = happening.data["dispatcher"]
        if not str(function.__module__).startswith(__package__):  # generated code has None
            return
        if not _Notice.given:
            _Notice.given, _Notice.rest_is_due = True, isinstance(function._cache, _Cache)
            text = "tiltec_sk is compiling its numerical routines. "
            if _Notice.rest_is_due:
                text += "This takes up to half a minute, once."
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
    """Sum up all that a kernel's machine code depends on, beyond numba and the processor."""
    digest = hashlib.sha256(repr((__version__, llvmlite.__version__, TINY)).encode())
    for file in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


class _Cache(FunctionCache):
    """Stamped with all the kernels' files, where numba looks at one; and never fatal."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = caching.IndexDataCacheFile(
            self._cache_path, self._impl.filename_base, _stamp()
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except _CACHE_FAULTS:
            with contextlib.suppress(OSError):
                self.flush()  # or a damaged index would stay
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except _CACHE_FAULTS:
            # The index is written first, and could name a file of older code.
            with contextlib.suppress(OSError):
                os.unlink(self._cache_file._index_path)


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
