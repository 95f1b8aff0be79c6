"""When freed memory goes back to the system. Only Linux's usual C library is asked."""

import ctypes
import gc
import sys

# The numbers of `mallopt`'s settings, and our values.
_REUSING = {
    -1: 2**28,  # bytes that may lie free before any are given back
    -3: 2**25,  # bytes from which an array gets pages of its own; no more is allowed
    -8: 1,  # heap for all threads, so that one reuses what another has freed
}


def reuse_memory() -> None:
    """Keep freed memory for later arrays, since on a virtual machine fresh pages can be dear.

    It holds for the whole process, so it is for the command line alone.
    """
    for setting, value in _REUSING.items():
        _call("mallopt", setting, value)


def release_memory(*, recent: bool = False) -> None:
    """Give freed memory back to the system.

    With `recent`, garbage is looked for only among the objects made since the last call.
    """
    gc.collect(1 if recent else 2)
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
