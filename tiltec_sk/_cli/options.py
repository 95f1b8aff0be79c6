"""From flags to the library's arguments."""

import sys
from argparse import Namespace
from typing import Any

from tiltec_sk._cli.usage import OF_PERMUTATION
from tiltec_sk._estimators.permutation import PermutationThresholder
from tiltec_sk._estimators.tilted import TiltedECThresholder
from tiltec_sk.io._masks import read_surface_map

TABLE = (
    *("outcome", "confounds", "groups", "keep", "id_column"),
    *("missing", "decimal", "encoding", "sheet"),
)
_TEST = (
    *("p", "mask", "adjust_total", "search_fwhm", "cluster_forming_p", "null", "control"),
    *("random_state", "n_jobs"),
)


def given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Return the flags of these names that have a value."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def verbose() -> int:
    """Show progress only on a terminal."""
    return int(sys.stderr.isatty())


def make_thresholder(args: Namespace, **options: Any) -> Any:
    """Return the thresholder that the flags ask for. `options` take precedence."""
    options = given(args, _TEST) | {"verbose": verbose()} | options
    if permuting := given(args, OF_PERMUTATION):
        return PermutationThresholder(**options, **permuting)
    return TiltedECThresholder(**options, calibrate=args.calibrate)


def search_region(args: Namespace, atlas: Any, surface: Any) -> Any:
    """Return the mask of brain images: the atlas, a map on their surface, or the flag's file."""
    if args.regions:
        return atlas
    return read_surface_map(args.mask, surface) if surface and args.mask else args.mask


def checked_background(name: str | None, like: Any) -> Any:
    """Read the background before the fit, so that a wrong one costs nothing."""
    from tiltec_sk.plotting._background import read_backgrounds

    background = None if name == "none" else name
    read_backgrounds(background, like)
    return background
