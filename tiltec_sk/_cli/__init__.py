"""The ``tiltec`` command."""

import atexit
import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pkgutil import resolve_name

from tiltec_sk._cli.messages import say, showing_progress, showing_warnings
from tiltec_sk._cli.parser import parse
from tiltec_sk._utils.allocator import reuse_memory

_NEW_OBJECTS = 1_000_000  # between collections; more than all imports make
# Each gets the flags, and a list that collects the warnings.
_COMMANDS = {
    "demo": "bubbles:run_demo",
    "bubbles": "bubbles:run",
    "lesions": "lesions:run",
    "map": "map:run",
    "predict": "predict:run",
    "threshold": "threshold:run",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    args = parse(argv)
    reuse_memory()
    try:
        with showing_warnings() as notes, showing_progress(), _collecting_seldom():
            # Imported only now, so that help and usage errors come quickly.
            run = resolve_name(f"{__name__}.{_COMMANDS[args.command]}")
            gc.freeze()  # what the imports made is no garbage
            run(args, notes)
    except (ValueError, OSError, ImportError) as error:
        say("error", error)
        return 1
    except MemoryError:
        say("error", "Out of memory. Use fewer --n-jobs, a smaller --mask or larger voxels.")
        return 1
    except KeyboardInterrupt:
        say("error", "Interrupted.")
        return 130
    return 0


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Spare the time of searching the many objects of imports and tables for garbage."""
    atexit.register(gc.freeze)  # or Python would search them all once more as it ends
    usual = gc.get_threshold()
    gc.set_threshold(_NEW_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
        gc.unfreeze()
