"""The commands and their flags, which bear the names of the library's arguments."""

import argparse
import itertools
from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from typing import Any, NoReturn

from tiltec_sk._cli import usage
from tiltec_sk._cli.help import LEADS, lead_help

_ALTERNATIVES = ("greater", "less", "two-sided")
_LISTS = ("outcome", "worse")
_NULLS = ("empirical", "stationary", "gaussian")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Abbreviations would turn every new flag into a breaking change.
        super().__init__(allow_abbrev=False, **options)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Take the stray words that follow some flags' value as further values.

        As lists, those flags would swallow file names after them, which one value lets through.
        """
        if self._subparsers is None:
            args = usage.complete_atlas(list(args))
            if problem := usage.check_repeats(args):
                self.error(problem)
        parsed, strays = super().parse_known_args(args, namespace)
        for name in _LISTS if self._subparsers is None else ():
            marks = [k for k, word in enumerate(args) if word.partition("=")[0] == f"--{name}"]
            after = []
            if marks:  # the first value may be joined to its flag
                after = args[marks[-1] + (1 if "=" in args[marks[-1]] else 2) :]
            more = list(itertools.takewhile(lambda w: w in strays and w[:1] != "-", after))
            for word in more:
                strays.remove(word)
            setattr(parsed, f"more_{name}", more)
        return parsed, strays

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tiltec: error: {message}. See `{self.prog} --help`.\n")


class _Stated(argparse.Action):
    """Store a value, and note that it is not just the default."""

    def __call__(self, parser: Any, args: Any, value: Any, flag: Any = None) -> None:
        vars(args).update({self.dest: value, f"{self.dest}_stated": True})


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return the arguments, or exit with one line."""
    parser = _Parser(
        prog="tiltec",
        description="Family-wise corrected p-value maps for Bubbles experiments and lesions.",
        epilog="Try `tiltec demo --out demo`. `tiltec COMMAND --help` begins with an example.",
    )
    parser.add_argument("--version", action="version", version=f"tiltec {version('tiltec_sk')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    builders = {
        "demo": _output,
        "bubbles": _bubbles,
        "lesions": _lesions,
        "map": _map,
        "predict": _predict,
        "threshold": _threshold,
    }
    for name, build in builders.items():
        command = commands.add_parser(name, help=LEADS[name].purpose)
        build(command)
        lead_help(command, LEADS[name])
    args = parser.parse_args(argv)
    if problem := usage.check_usage(args):
        commands.choices[args.command].error(problem)
    return args


def _bubbles(parser: Any) -> None:
    parser.add_argument("files", nargs="+", metavar="FILES", help="files, a folder or a glob")
    add = _table(parser)
    add("--table", metavar="FILE", help="the table of trials, if FILES are PNG or TIFF masks")
    group = parser.add_argument_group("other ways to give bubble centres")
    _shape(group)
    _width(group, "a bubble's", "PIXELS")
    add = group.add_argument
    add("--x", metavar="COLUMN", help="the bubbles' horizontal positions, in pixels")
    add("--y", metavar="COLUMN", help="their vertical positions")
    add("--centers", metavar="COLUMN", help="pairs of positions; needs --order")
    add("--order", choices=("xy", "yx"), help="the order within a pair")
    add("--matlab-indices", metavar="COLUMN", help="1-based, column-major indices")
    add("--index-base", type=int, choices=(0, 1), help="the number of the first pixel")
    add("--origin", choices=("top-left", "bottom-left", "center"), help="default: top-left")
    add("--trial", help="what identifies a trial, if a row is one bubble", **_several("COLUMN"))
    _bands(parser.add_argument_group("spatial-frequency bands").add_argument)
    _population(parser.add_argument_group("a test about people, not trials").add_argument)
    add = _test(parser, (*_NULLS, "poisson"))
    add(
        "--alternative",
        action=_Stated,
        choices=_ALTERNATIVES,
        default="greater",
        help="greater (default): more bubbles where the outcome is higher, or correct",
    )
    _output(parser)("--background", metavar="PICTURE", help="the stimulus, to draw over")


def _bands(add: Any) -> None:
    add("--bands", help="their number or names, if a trial has one list a band", **_several("NAME"))
    add("--band-column", metavar="COLUMN", help="each row's band, in a table with --trial")
    add("--band-fwhm", type=usage.positive, help="each band's bubble width", **_several("PIXELS"))
    add("--band-sigma", type=usage.sigma, dest="band_fwhm", help="or sigma", **_several("PIXELS"))
    add("--band-shape", type=usage.count, help="each band's ROWS COLUMNS", **_several("N"))
    add("--band-mask", help="each band's search region", **_several("FILE"))


def _population(add: Any) -> None:
    add(
        "--population",
        nargs="?",
        const=True,
        metavar="COLUMN",
        help="test one classification image an observer. Observers are the files or --groups; if "
        "those differ, name the observers' column, or say: file",
    )
    add(
        "--between",
        metavar="COLUMN",
        help="compare the two kinds of observer in this column; two-sided, unless --alternative",
    )
    add("--within", metavar="COLUMN", help="compare each observer's two conditions; likewise")


def _lesions(parser: Any) -> None:
    parser.add_argument("files", nargs="+", metavar="MASKS", help="files, a folder or a glob")
    parser.add_argument(
        "table", metavar="TABLE", help="CSV, TSV, xlsx, .dta, .sav or .val: a row a patient"
    )
    direction = parser.add_argument_group("in place of --worse")
    add = direction.add_mutually_exclusive_group().add_argument
    add(
        "--worse",
        metavar="{higher,lower,each,CLASS}",
        help="the end of the outcome that is the deficit: higher for NIHSS, lower for accuracy, "
        "or one of two classes; each, for three or more. The test is for more damage there. For "
        "several outcomes, give one end for all or one for each",
    )
    add("--two-sided", action="store_true", help="test for more and for less damage")
    add = _table(parser)
    add("--match-by-order", action="store_true", help="TABLE is one value a line, as in LESYMAP")
    add = parser.add_argument_group("masks").add_argument
    _mask_files(add)
    add("--graded", action="store_true", help="keep the values, as of disconnection maps")
    add(
        "--damage",
        choices=("higher", "lower"),
        help="which graded values are the damage: higher (default), or lower, as for thickness",
    )
    add("--resample", action="store_true", help="bring masks to one grid that holds them all")
    add("--min-overlap", type=usage.overlap, metavar="N|N%", help="test voxels lesioned this often")
    add("--smoothing-fwhm", type=float, metavar="MM", help="smooth each mask")
    add = parser.add_argument_group("disconnection").add_argument
    add(
        "--tracts",
        metavar="PATH",
        help="an atlas of bundles (.trk, .tck, .tt.gz or volumes; a file or a folder): test each, "
        "and weigh them against places in a fine map",
    )
    add("--tract-names", metavar="FILE", help="the bundles' names, one a line")
    _test(parser, _NULLS)
    add = _output(parser)
    _brain(add, "an anatomical image")


def _mask_files(add: Any) -> None:
    add("--threshold", type=float, metavar="VALUE", help="in graded masks, lesion is above this")
    add("--lesion-labels", type=int, help="the labels that are lesion", **_several("LABEL"))
    add("--variable", metavar="NAME", help="the map in CIFTI files that hold several")
    add("--session", metavar="LABEL", help="take this session only, as 1 for ses-01")


def _predict(parser: Any) -> None:
    add = parser.add_argument
    add("fine_map", type=usage.folder, metavar="FINE_MAP", help="its folder, or that of its run")
    add("files", nargs="+", metavar="MASKS", help="files, a folder or a glob")
    add = parser.add_argument_group("table").add_argument
    add("--table", metavar="FILE", help="a row a patient, with the confounds of the fine map")
    _table_files(add)
    add = parser.add_argument_group("masks").add_argument
    _mask_files(add)
    add("--resample", action="store_true", help="bring masks to the grid of the fine map")
    add = parser.add_argument_group("output").add_argument
    add("--out", type=usage.folder, required=True, metavar="FILE", help="a new TSV file (required)")
    add("--overwrite", action="store_true", help="replace FILE")
    add("--n-jobs", type=int, default=-1, metavar="N", help="cores to use (default: all)")


def _map(parser: Any) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a picture, NIfTI, .npy or .mat; a table of regions; or matrices as text",
    )
    group = parser.add_argument_group("one finished map")
    _width(group, "the smoothing kernel's", "PIXELS|MM")
    add = group.add_argument
    add("--standardize", action="store_true", help="make it Z by the pixels outside the mask")
    add("--variable", metavar="NAME", help="the map in a .mat or CIFTI file that holds several")
    add("--cluster-forming-z", type=usage.level, metavar="Z", help="Stat4Ci's tC, in place of P")
    add("--bubbles-per-resel", type=usage.positive, metavar="B", help="for the tilted densities")
    add("--p-correct", type=usage.share, metavar="P", help="with the share of correct trials")
    add = parser.add_argument_group("one map a person").add_argument
    add("--one-sample", action="store_true", help="test the mean of the FILEs, by sign flips")
    add("--smoothing-fwhm", type=usage.positive, metavar="PIXELS|MM", help="smooth each map")
    add("--table", metavar="FILE", help="a row for each map, with the columns below")
    add(
        "--outcome", metavar="COLUMN", help="in place of --one-sample; with --groups, a paired test"
    )
    add("--joint", action="store_true", help="hold one error rate over several outcomes")
    add("--pairwise", action="store_true", help="test the differences of outcomes or of classes")
    add("--session", metavar="LABEL", help="take this session only, as 1 for ses-01")
    _columns(add)
    _features(parser.add_argument_group("a table of regions, or a matrix a person").add_argument)
    add = _test(parser, None)
    add(
        "--alternative",
        action=_Stated,
        choices=_ALTERNATIVES,
        default="greater",
        help="default: greater; with --pairwise, two-sided",
    )
    _brain(_output(parser), "the stimulus, an anatomical image")


def _features(add: Any) -> None:
    add("--columns", help="the regions, as 'lh_*' (default: all other numbers)", **_several("NAME"))
    add("--skip-columns", help="columns that are no regions", **_several("NAME"))
    add("--matrices", action="store_true", help="the .npy or .mat FILEs hold connectivity matrices")
    add("--region-names", metavar="FILE", help="the names of a matrix's rows, one a line")
    add("--symmetrize", action="store_true", help="test the mean of each connection's directions")


def _brain(add: Any, pictures: str) -> None:
    add(
        "--atlas",
        nargs=2,
        metavar=("IMAGE", "LABELS"),
        help="name the clusters' regions. A surface atlas has its own names: give one or both "
        "sides' files, or a .dlabel.nii and, if it holds several, the map's name",
    )
    add("--atlas-regions", help="use only these regions, by name or label", **_several("REGION"))
    add("--regions", action="store_true", help="test each region of --atlas, not each voxel")
    add("--mesh", help="fsaverage5, or each side's mesh, for surface files", **_several("FILE"))
    add("--cuts", choices=("axial", "coronal", "sagittal"), help="the slices (default: axial)")
    add(
        "--background",
        default="auto",
        metavar="IMAGE",
        help=f"{pictures}, mni152, none, or auto (default): mni152 on a standard MNI grid",
    )


def _threshold(parser: Any) -> None:
    _shape(parser)
    _width(parser, "a bubble's", "PIXELS", required=True)
    add = parser.add_argument
    add("--mask", metavar="FILE", help="the search region (default: the whole stimulus)")
    need = partial(parser.add_argument, required=True)
    need("--trials", type=usage.count, metavar="N", help="the number of trials")
    need("--bubbles", type=usage.positive, metavar="N", help="the mean number a trial")
    need("--accuracy", type=usage.share, metavar="P", help="the share of correct trials")
    add("--p", type=usage.share, default=0.05, help="the family-wise error rate (default: 0.05)")
    add("--alternative", choices=_ALTERNATIVES, default="greater", help="default: greater")


def _shape(group: Any) -> None:
    text = "the stimulus' height and width"
    sides = ("ROWS", "COLUMNS")
    group.add_argument("--shape", nargs=2, type=usage.count, metavar=sides, help=text)


def _width(group: Any, whose: str, unit: str, *, required: bool = False) -> None:
    add = group.add_mutually_exclusive_group(required=required).add_argument
    add("--fwhm", type=usage.positive, metavar=unit, help=f"{whose} full width at half maximum")
    add("--sigma", type=usage.sigma, dest="fwhm", metavar=unit, help="or its standard deviation")


def _table(parser: Any) -> Any:
    add = parser.add_argument_group("table").add_argument
    add(
        "--outcome",
        required=True,
        metavar="COLUMN [COLUMN ...]",
        help="what is to be explained; several get a folder each, unless --joint",
    )
    add("--joint", action="store_true", help="hold one error rate over several outcomes")
    add("--pairwise", action="store_true", help="test the differences of outcomes or of classes")
    return _columns(add)


def _columns(add: Any) -> Any:
    add("--event", metavar="COLUMN", help="1 if the outcome is an event's time, 0 if censored")
    add("--confounds", help="other columns to adjust for, such as age", **_several("COLUMN"))
    add("--groups", help="strata, such as the observer or the site", **_several("COLUMN"))
    add("--moderator", metavar="COLUMN", help="test where the effect depends on this, as on sex")
    add("--subjects", metavar="COLUMN", help="whose each row is, if people have several visits")
    add(
        "--keep",
        help="analyse only such rows: site=A, or in quotes 'site!=A', 'age>=18'",
        **_several("RULE"),
    )
    add("--categorical", help="columns of classes, such as numbered sites", **_several("COLUMN"))
    _table_files(add)
    return add


def _table_files(add: Any) -> None:
    add("--id-column", metavar="COLUMN", help="the identifiers that match the image files")
    add("--missing", help="further codes for a missing value", **_several("VALUE"))
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', where it is ambiguous")
    add("--encoding", metavar="NAME", help="if neither UTF-8 nor UTF-16")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")


def _test(parser: Any, nulls: tuple[str, ...] | None) -> Any:
    """Add the flags of a test. Only one with an outcome has a choice of `nulls`."""
    group = parser.add_argument_group("test")
    add = group.add_argument
    add("--p", type=usage.share, default=0.05, help="the error rate (default: 0.05)")
    add("--family", choices=("ordinal",), help="use only the outcome's order, as for a scale")
    spreads = "whether the classes' images scatter alike (default: they do)"
    add("--equal-var", action=argparse.BooleanOptionalAction, help=spreads)
    gaps = "a location that some images lack is left out (default), or tested on the others"
    add("--missing-locations", choices=("drop", "available"), help=gaps)
    add("--control", choices=("familywise", "fdr"), help="which rate (default: familywise)")
    add("--mask", metavar="FILE", help="the search region; on a mesh, a quoted glob of both sides")
    add("--search-fwhm", type=usage.width, help="widths to search", **_several("WIDTH"))
    add("--cluster-forming-p", type=usage.share, metavar="P", help="test the extent of clusters")
    if nulls:
        add("--adjust-total", action="store_true", help="adjust for bubble count or lesion volume")
        add("--null", choices=nulls, default="empirical", help="default: empirical")
        add("--fine-map", action="store_true", help="also find the foci, and how sure each one is")
        folds = "to cross-validate a fine map over (default: 5); groups leaves out each in turn"
        add("--folds", type=usage.folds, metavar="N|groups", help=folds)
    either = group.add_mutually_exclusive_group().add_argument
    either(
        "--calibrate",
        nargs="?",
        type=usage.count,
        const=True,
        default=False,
        metavar="N",
        help="count p-values from N relabellings (default: 10000), for more power on lesions",
    )
    either("--n-permutations", type=usage.count, metavar="N", help="use a permutation test instead")
    add("--statistic", choices=("score", "z", "tfce"), help="what a permutation test maximises")
    add("--k", type=usage.count, help="hold the chance of K or more false locations, by permuting")
    add("--cluster-statistic", choices=("extent", "mass"), help="and how it measures a cluster")
    add("--random-state", type=int, default=0, metavar="SEED", help="for either (default: 0)")
    return add


def _output(parser: Any) -> Any:
    add = parser.add_argument_group("output").add_argument
    add("--out", type=usage.folder, required=True, metavar="DIR", help="a new folder (required)")
    add("--overwrite", action="store_true", help="replace the result in DIR; other files stay")
    add("--n-jobs", type=int, default=-1, metavar="N", help="cores to use (default: all)")
    return add


def _several(name: str) -> dict[str, Any]:
    """Take several values, and add up repeats of the flag rather than keep the last."""
    return {"nargs": "+", "action": "extend", "metavar": name}
