"""The ``tiltec`` command."""

from collections.abc import Sequence
from importlib import import_module

from .messages import say, showing_warnings
from .parser import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    args = parse(argv)
    try:
        with showing_warnings() as notes:
            # Imported only now, so that help and usage errors come quickly.
            import_module(f"{__name__}.commands.{args.command}").run(args, notes)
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
