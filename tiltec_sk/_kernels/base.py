"""Compiling with numba: on first use, without the GIL, and once."""

import gc
import logging
from typing import Any

import numba
from numba.core import event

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

    given, outermost = False, None

    def on_start(self, happening: event.Event) -> None:
        function = happening.data["dispatcher"]
        if not str(function.__module__).startswith(__package__):  # generated code has None
            return
        if not _Notice.given:
            _Notice.given = True
            logging.getLogger("tiltec_sk").warning(
                "tiltec_sk is compiling its numerical routines. This takes some seconds, once."
            )
        if gc.isenabled():
            self.outermost = function
            gc.disable()

    def on_end(self, happening: event.Event) -> None:
        if happening.data["dispatcher"] is self.outermost:
            self.outermost = None
            gc.enable()


event.register("numba:compile", _Notice())


def kernel(function: Any) -> Any:
    """Compile on first use, release the GIL, and keep the code wherever it can be written."""
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(function, **_OPTIONS)


_INLINED: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
helper: Any = numba.njit(**_OPTIONS, **_INLINED)
