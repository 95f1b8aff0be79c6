"""The commands and their flags, which bear the names of the library's arguments."""

import argparse
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from .._kernel import FWHM_PER_SIGMA

_ALTERNATIVES = ("greater", "less", "two-sided")
POSITIONS = ("x", "y", "centers", "matlab_indices", "order", "index_base", "origin", "trial")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Abbreviations would turn every new flag into a breaking change.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tiltec: error: {message}. See `{self.prog} --help`.\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return the arguments, or exit with one line."""
    parser = _Parser(
        prog="tiltec",
        description="Family-wise corrected p-value maps for Bubbles experiments and lesions.",
    )
    parser.add_argument("--version", action="version", version=f"tiltec {version('tiltec_sk')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, build, text in (
        ("demo", _output, "analyse a simulated Bubbles experiment"),
        ("bubbles", _bubbles, "find the parts of a stimulus that decide responses"),
        ("lesions", _lesions, "find where damage goes with a worse outcome"),
        ("threshold", _threshold, "compute the threshold of a planned Bubbles experiment"),
    ):
        build(commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}."))
    args = parser.parse_args(argv)
    if args.command == "bubbles":
        _check_bubbles(commands.choices["bubbles"], args)
    if args.command == "lesions" and args.worse is None and not args.two_sided:
        commands.choices["lesions"].error(
            f"say which end of {args.outcome} is the deficit: --worse higher (as for NIHSS or an "
            "error count), --worse lower (as for accuracy), or --worse CLASS; or use --two-sided"
        )
    return args


def _bubbles(parser: Any) -> None:
    parser.add_argument("files", nargs="+", metavar="FILES", help="files, a folder or a glob")
    add = _table(parser)
    add("--table", metavar="FILE", help="the table of trials, if FILES are PNG or TIFF masks")
    group = parser.add_argument_group("bubble centres (not with --table)")
    _geometry(group, required=False)
    add = group.add_argument
    add("--x", metavar="COLUMN", help="horizontal positions, in pixels")
    add("--y", metavar="COLUMN", help="vertical positions, in pixels")
    add("--centers", metavar="COLUMN", help="pairs of positions; needs --order")
    add("--order", choices=("xy", "yx"), help="the order within a pair")
    add("--matlab-indices", metavar="COLUMN", help="1-based, column-major indices")
    add("--index-base", type=int, choices=(0, 1), help="the number of the first pixel")
    add("--origin", choices=("top-left", "bottom-left", "center"), help="default: top-left")
    add("--trial", help="what identifies a trial, if a row is one bubble", **_several("COLUMN"))
    add = _test(parser, ("empirical", "stationary", "poisson", "gaussian"))
    add(
        "--alternative",
        choices=_ALTERNATIVES,
        default="greater",
        help="greater (default): more bubbles where the outcome is higher, or correct",
    )
    _output(parser)("--background", metavar="PICTURE", help="the stimulus, to draw over")


def _lesions(parser: Any) -> None:
    parser.add_argument("files", nargs="+", metavar="MASKS", help="files, a folder or a glob")
    parser.add_argument("table", metavar="TABLE", help="CSV, TSV, xlsx or .val: a row a patient")
    direction = parser.add_argument_group("direction (one is required)")
    add = direction.add_mutually_exclusive_group().add_argument
    add(
        "--worse",
        metavar="{higher,lower,CLASS}",
        help="the end of the outcome that is the deficit: higher for NIHSS, lower for accuracy, "
        "or one of two classes. The test is for more damage there",
    )
    add("--two-sided", action="store_true", help="test for more and for less damage")
    add = _table(parser)
    add("--match-by-order", action="store_true", help="TABLE is one score a line, as in LESYMAP")
    add = parser.add_argument_group("masks").add_argument
    add("--threshold", type=float, metavar="VALUE", help="in graded masks, lesion is above this")
    add("--lesion-labels", type=int, help="the labels that are lesion", **_several("LABEL"))
    add("--graded", action="store_true", help="keep the values, as of disconnection maps")
    add("--session", metavar="LABEL", help="take this session only, as 1 for ses-01")
    add("--resample", action="store_true", help="bring masks to one grid that holds them all")
    add("--min-overlap", type=_overlap, metavar="N|N%", help="test voxels lesioned this often")
    add("--smoothing-fwhm", type=float, metavar="MM", help="smooth each mask")
    _test(parser, ("empirical", "stationary", "gaussian"))
    add = _output(parser)
    add("--atlas", nargs=2, metavar=("IMAGE", "LABELS"), help="name the clusters' regions")
    add(
        "--background",
        default="auto",
        metavar="IMAGE",
        help="an anatomical image, mni152, none, or auto (default): mni152 on a standard MNI grid",
    )


def _threshold(parser: Any) -> None:
    _geometry(parser, required=True)
    add = parser.add_argument
    add("--trials", type=_count, required=True, metavar="N", help="the number of trials")
    add("--bubbles", type=_positive, required=True, metavar="N", help="the mean number a trial")
    add("--accuracy", type=_share, required=True, metavar="P", help="the share of correct trials")
    add("--p", type=_share, default=0.05, help="the family-wise error rate (default: 0.05)")
    add("--alternative", choices=_ALTERNATIVES, default="greater", help="default: greater")


def _geometry(group: Any, *, required: bool) -> None:
    group.add_argument(
        "--shape",
        nargs=2,
        type=_count,
        required=required,
        metavar=("ROWS", "COLUMNS"),
        help="the stimulus' height and width",
    )
    add = group.add_mutually_exclusive_group(required=required).add_argument
    add("--fwhm", type=_positive, metavar="PIXELS", help="a bubble's full width at half maximum")
    add("--sigma", type=_sigma, dest="fwhm", metavar="PIXELS", help="or its standard deviation")


def _table(parser: Any) -> Any:
    add = parser.add_argument_group("table").add_argument
    add("--outcome", required=True, metavar="COLUMN", help="what is to be explained (required)")
    add("--confounds", help="nuisance variables", **_several("COLUMN"))
    add("--groups", help="strata, such as the observer or the site", **_several("COLUMN"))
    add("--id-column", metavar="COLUMN", help="the identifiers that match the image files")
    add("--missing", help="further codes for a missing value", **_several("VALUE"))
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', where it is ambiguous")
    add("--encoding", metavar="NAME", help="if neither UTF-8 nor UTF-16")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    return add


def _test(parser: Any, nulls: tuple[str, ...]) -> Any:
    group = parser.add_argument_group("test")
    add = group.add_argument
    add("--p", type=_share, default=0.05, help="the family-wise error rate (default: 0.05)")
    add("--mask", metavar="FILE", help="the search region")
    add("--adjust-total", action="store_true", help="adjust for bubble count or lesion volume")
    add("--cluster-forming-p", type=_share, metavar="P", help="test the extent of clusters")
    add("--null", choices=nulls, default="empirical", help="default: empirical")
    either = group.add_mutually_exclusive_group().add_argument
    either(
        "--calibrate",
        nargs="?",
        type=_count,
        const=True,
        default=False,
        metavar="N",
        help="count p-values from N relabellings (default: 10000), for more power on lesions",
    )
    either("--n-permutations", type=_count, metavar="N", help="use a permutation test instead")
    add("--random-state", type=int, default=0, metavar="SEED", help="for either (default: 0)")
    return add


def _output(parser: Any) -> Any:
    add = parser.add_argument_group("output").add_argument
    add("--out", type=_folder, required=True, metavar="DIR", help="a new folder (required)")
    add("--overwrite", action="store_true", help="replace the result in DIR; other files stay")
    add("--n-jobs", type=int, default=-1, metavar="N", help="cores to use (default: all)")
    return add


def _several(name: str) -> dict[str, Any]:
    """Take several values, and add up repeats of the flag rather than keep the last."""
    return {"nargs": "+", "action": "extend", "metavar": name}


def _check_bubbles(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    if args.table is not None:
        for name in (*POSITIONS, "shape", "fwhm"):
            if getattr(args, name) is not None:
                flag = "--fwhm or --sigma" if name == "fwhm" else f"--{name.replace('_', '-')}"
                parser.error(f"{flag} describes bubble centres, but --table reads drawn masks")
    elif args.shape is None or args.fwhm is None:
        parser.error("bubble centres need --shape, and --fwhm or --sigma; pictures need --table")
    elif args.id_column is not None:
        parser.error("--id-column matches pictures to rows, and needs --table")


def _number(text: str, below: float, wanted: str) -> float:
    try:
        if 0 < float(text) < below:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected {wanted}, got {text!r}")


def _positive(text: str) -> float:
    return _number(text, 1e12, "a positive number")


def _share(text: str) -> float:
    return _number(text, 1, "a number between 0 and 1")


def _sigma(text: str) -> float:
    return FWHM_PER_SIGMA * _positive(text)


def _count(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 1e12):
        raise argparse.ArgumentTypeError(f"expected a positive whole number, got {text!r}")
    return int(text)


def _overlap(text: str) -> float:
    if text.isdecimal():
        return int(text)
    if re.fullmatch(r"\d+(\.\d+)?%", text) and float(text[:-1]) <= 100:
        return float(text[:-1]) / 100
    raise argparse.ArgumentTypeError(
        f"expected a number of patients, such as 10, or a percentage, such as 10%; got {text!r}"
    )


def _folder(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("expected the name of a folder")
    return Path(text).expanduser()
