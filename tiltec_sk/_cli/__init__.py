"""The ``tiltec`` command."""

from collections.abc import Sequence

from .messages import say, showing_warnings
from .parser import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    args = parse(argv)
    try:
        with showing_warnings() as notes:
            from . import commands  # only now, so that help and usage errors come quickly

            getattr(commands, args.command)(args, notes)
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
