"""The ``tiltec`` command."""

from collections.abc import Sequence
from pkgutil import resolve_name

from tiltec_sk._cli.messages import say, showing_warnings
from tiltec_sk._cli.parser import parse

# Each gets the flags, and a list that collects the warnings.
_COMMANDS = {
    "demo": "bubbles:run_demo",
    "bubbles": "bubbles:run",
    "lesions": "lesions:run",
    "map": "map:run",
    "threshold": "threshold:run",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    args = parse(argv)
    try:
        with showing_warnings() as notes:
            # Imported only now, so that help and usage errors come quickly.
            resolve_name(f"{__name__}.{_COMMANDS[args.command]}")(args, notes)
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
