"""From flags to the library's arguments."""

import sys
from argparse import Namespace
from typing import Any

from .. import PermutationThresholder, TiltedECThresholder

TABLE = (
    *("outcome", "confounds", "groups", "keep", "id_column"),
    *("missing", "decimal", "encoding", "sheet"),
)
_TEST = (
    *("p", "mask", "adjust_total", "search_fwhm", "cluster_forming_p", "null"),
    *("random_state", "n_jobs"),
)
_PERMUTATION = ("n_permutations", "statistic", "cluster_statistic")


def given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Return the flags of these names that have a value."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def verbose() -> int:
    """Show progress only on a terminal."""
    return int(sys.stderr.isatty())


def make_thresholder(args: Namespace, **options: Any) -> Any:
    """Return the thresholder that the flags ask for. `options` take precedence."""
    options = given(args, _TEST) | {"verbose": verbose()} | options
    if args.n_permutations is None:
        return TiltedECThresholder(**options, calibrate=args.calibrate)
    return PermutationThresholder(**options, **given(args, _PERMUTATION))


def checked_background(name: str | None, like: Any) -> Any:
    """Read the background before the fit, so that a wrong one costs nothing."""
    from ..plotting._background import read_backgrounds

    background = None if name == "none" else name
    read_backgrounds(background, like)
    return background
