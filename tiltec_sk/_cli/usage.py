"""From the text after a flag to its value, and flags that do not go together."""

import argparse
import itertools
import re
from argparse import Namespace
from pathlib import Path

from tiltec_sk._utils.arrays import FWHM_PER_SIGMA

POSITIONS = ("x", "y", "centers", "matlab_indices", "order", "index_base", "origin", "trial")
_BANDS = ("bands", "band_column", "band_fwhm", "band_shape", "band_mask")
_OF_A_FINISHED_MAP = ("fwhm", "standardize", "bubbles_per_resel", "p_correct", "cluster_forming_z")
OF_PERMUTATION = ("n_permutations", "statistic", "k", "cluster_statistic")
_OF_A_FIT = (
    "smoothing_fwhm",
    "search_fwhm",
    "calibrate",
    "control",
    "regions",
    "missing_locations",
    *OF_PERMUTATION,
)
_OF_COLUMNS = (
    "outcome",
    "event",
    "confounds",
    "groups",
    "moderator",
    "subjects",
    "keep",
    "categorical",
)
_OF_A_TABLE = ("id_column", "missing", "decimal", "encoding", "sheet")
_OF_PEOPLE = ("population", "between", "within")
_ONE_FILE = {
    "--atlas": "give one atlas, with both hemispheres' files after one --atlas",
    "--mask": "give one file, or a quoted glob of both hemispheres' files",
    "--background": "give one file",
    "--tracts": "give one file, a folder or a quoted glob",
    "--tract-names": "give one file",
    "--table": "give one file",
    "--region-names": "give one file",
}
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".json", ".sav", ".zsav", ".dta")
_SPELLINGS = {"fwhm": "--fwhm or --sigma", "band_fwhm": "--band-fwhm or --band-sigma"}


def check_usage(args: Namespace) -> str | None:
    """Return the first problem with a command's flags."""
    checks = {"bubbles": _bubbles, "lesions": _lesions, "map": _map, "threshold": _threshold}
    if args.command == "predict":
        return _predict(args)
    if (flag := _first_given(args, OF_PERMUTATION)) and args.calibrate:
        return f"{flag} belongs to the permutation test; leave out --calibrate"
    has_own_regions = args.command == "map" and is_region_table(args)
    if getattr(args, "regions", False) and not has_own_regions and (not args.atlas or args.mask):
        return "--regions tests the regions of --atlas, in place of --mask"
    if getattr(args, "atlas_regions", None) and not args.atlas:
        return "--atlas-regions chooses among the regions of --atlas"
    if getattr(args, "folds", None) and not (args.fine_map or getattr(args, "tracts", None)):
        return "--folds cross-validates a fine map, and needs --fine-map"
    if getattr(args, "fine_map", False) and (problem := against_fine_map(args)):
        return problem
    if getattr(args, "event", None) is not None and args.more_outcome:
        return "--event goes with one --outcome, the time"
    return checks[args.command](args) if args.command in checks else None


def against_fine_map(args: Namespace) -> str | None:
    """Say which flag does not go with a fine map, if any."""
    if flag := _first_given(args, ("search_fwhm", *_OF_PEOPLE, "joint", "pairwise")):
        return f"--fine-map models one outcome of single images, at one width; leave out {flag}"
    if flag := _first_given(args, ("moderator", "subjects")):
        return f"--fine-map finds foci with one effect, from one row a person; leave out {flag}"
    if args.missing_locations == "available":
        return "--fine-map weighs foci on the same people; leave it out, or --missing-locations"
    if args.equal_var is False:
        return "--fine-map assumes equal spreads; leave it out, or --no-equal-var"
    if args.event is not None:
        return "--fine-map cannot allow for censored times; leave it out, or --event"
    return None


def complete_atlas(words: list[str]) -> list[str]:
    """Let --atlas take one file that holds its own names, by adding an empty second value."""
    for place in reversed([k for k, word in enumerate(words[:-1]) if word == "--atlas"]):
        ends_there = all(word.startswith("-") for word in words[place + 2 : place + 3])
        if ends_there and words[place + 1].lower().endswith((".annot", ".gii", ".dlabel.nii")):
            words.insert(place + 2, "")
    return words


def check_repeats(words: list[str]) -> str | None:
    """Refuse a second file for a flag that takes one, since argparse would drop the first."""
    for flag, fix in _ONE_FILE.items():
        files = {after for word, after in itertools.pairwise(words) if word == flag}
        files |= {word.removeprefix(f"{flag}=") for word in words if word.startswith(f"{flag}=")}
        if len(files) > 1:
            return f"{flag} is given for {' and '.join(sorted(files))}, but is read once; {fix}"
    return None


def _first_given(args: Namespace, names: tuple[str, ...]) -> str | None:
    for name in names:
        if (value := getattr(args, name, None)) is not None and value is not False:
            return _SPELLINGS.get(name, "--" + name.replace("_", "-"))
    return None


def _bubbles(args: Namespace) -> str | None:
    widths = [name for name in ("fwhm", "band_fwhm", "search_fwhm") if getattr(args, name)]
    if args.table is not None:
        if flag := _first_given(args, (*POSITIONS, "shape", "fwhm", *_BANDS)):
            return f"{flag} describes bubble centres, but --table reads drawn masks"
    elif not (args.shape or args.band_shape) or not widths:
        return "bubble centres need --shape, and --fwhm or --sigma; pictures need --table"
    elif args.id_column is not None:
        return "--id-column matches pictures to rows, and needs --table"
    if len(widths) > 1:
        first, second = (_first_given(args, (name,)) for name in widths[:2])
        return f"the width is set twice, by {first} and by {second}; give one"
    if args.search_fwhm and _first_given(args, _OF_PEOPLE):
        return "a population is tested on one map an observer, so at one width; give --fwhm"
    if _first_given(args, _OF_PEOPLE) and (flag := _first_given(args, ("joint", "pairwise"))):
        return f"an observer's map is of one outcome; leave out {flag}"
    if _first_given(args, _OF_PEOPLE) and (flag := _first_given(args, ("moderator", "subjects"))):
        return f"--population, --between and --within make one map an observer; leave out {flag}"
    if _first_given(args, _OF_PEOPLE) and (flag := _first_given(args, ("family", "event"))):
        return f"an observer's map is linear or logistic; leave out {flag}"
    return _bands(args)


def _bands(args: Namespace) -> str | None:
    if (flag := _first_given(args, _BANDS)) and not (args.bands or args.band_column):
        return f"{flag} needs --bands or --band-column"
    if args.band_shape and (args.shape or not args.bands or len(args.band_shape) % 2):
        return "--band-shape takes ROWS COLUMNS for each of --bands, in place of --shape"
    if args.band_mask and args.mask:
        return "give --mask for all bands or --band-mask for each, not both"
    return None


def _lesions(args: Namespace) -> str | None:
    if args.worse is None and not (args.two_sided or (args.pairwise and not args.more_outcome)):
        return (
            f"say which end of {args.outcome} is the deficit: --worse higher (as for NIHSS or an "
            "error count), --worse lower (as for accuracy), or --worse CLASS; or use --two-sided"
        )
    if args.tract_names and not args.tracts:
        return "--tract-names names the bundles of --tracts"
    if args.tracts and (flag := _first_given(args, ("graded", "mesh"))):
        return f"--tracts cuts streamlines with binary masks in a volume; leave out {flag}"
    if args.tracts and args.fine_map and args.regions:
        return "--fine-map weighs --tracts against places of any size; leave out --regions"
    if args.damage and not args.graded:
        return "--damage says which graded values are the damage, and needs --graded"
    if args.missing_locations == "available" and not args.graded:
        return "NaN in a lesion mask is read as spared; to keep it as unknown, add --graded"
    if len(args.more_worse) not in (0, len(args.more_outcome)):
        return "give --worse one end for all outcomes, or one for each"
    if args.more_outcome and args.match_by_order:
        return "--match-by-order reads one outcome; for several, use a table with identifiers"
    return None


def is_region_table(args: Namespace) -> bool:
    """Tell whether the one file of ``tiltec map`` is a table, with a row a person."""
    is_table = len(args.files) == 1 and args.files[0].lower().endswith(_TABLES)
    if not is_table or args.matrices:
        return False
    return bool(args.columns or args.skip_columns) or Path(args.files[0]).expanduser().is_file()


def _features(args: Namespace) -> str | None:
    if not is_region_table(args):
        if flag := _first_given(args, ("columns", "skip_columns")):
            return f"{flag} chooses the regions of a table, which must be the one FILE"
        if args.matrices and not (args.one_sample or args.outcome):
            return "--matrices needs --outcome and --table, or --one-sample"
        return None
    if not (args.one_sample or args.outcome):
        return "a table of regions needs --outcome, or --one-sample"
    if flag := _first_given(args, ("symmetrize", "region_names", "mesh", "atlas", "variable")):
        return f"a table names its own regions; leave out {flag}"
    if args.session is not None:
        return "choose the rows of a table of regions with --keep, in place of --session"
    return None


def _map(args: Namespace) -> str | None:
    if problem := _features(args):
        return problem
    has_table = args.table is not None or is_region_table(args)
    if not has_table and (flag := _first_given(args, _OF_COLUMNS)):
        return f"{flag} names a column, and needs --table"
    if args.one_sample and (flag := _first_given(args, ("outcome", "groups"))):
        return f"--one-sample tests the mean of one map a person; leave out {flag}"
    if not args.outcome and (flag := _first_given(args, ("joint", "pairwise", "family", "event"))):
        return f"{flag} needs --outcome"
    if args.more_outcome and not (args.joint or args.pairwise):
        return "give one --outcome, or add --joint or --pairwise"
    if args.joint and not args.more_outcome:
        return "--joint holds one error rate over several outcomes, but --outcome has one"
    if args.one_sample or args.outcome:
        flag = _first_given(args, _OF_A_FINISHED_MAP)
        return flag and f"{flag} describes one finished map, but this is a test of several"
    if args.table is not None:
        return "--table needs --one-sample or --outcome"
    if len(args.files) > (2 if args.mesh else 1):
        return "give one Z map; to test the mean of one map a person, add --one-sample"
    if flag := _first_given(args, (*_OF_A_FIT, "session")):
        return f"{flag} needs the maps of a sample, and --one-sample"
    if args.fwhm is None:
        return "give the smoothness of the map, as --fwhm or --sigma"
    if args.standardize and args.mask is None:
        return "--standardize uses the pixels outside the mask, and needs --mask"
    if args.cluster_forming_p and args.cluster_forming_z:
        return "give --cluster-forming-p or --cluster-forming-z, not both"
    return None


def _predict(args: Namespace) -> str | None:
    if args.table is None and (flag := _first_given(args, _OF_A_TABLE)):
        return f"{flag} describes a table, and needs --table"
    if args.table is None and args.files[-1].lower().endswith(_TABLES):
        return f"give the table after its flag, as in --table {args.files[-1]}"
    return None


def _threshold(args: Namespace) -> str | None:
    return None if args.shape or args.mask else "give the stimulus' --shape, or a --mask"


def _number(text: str, below: float, wanted: str) -> float:
    try:
        if 0 < float(text) < below:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected {wanted}, got {text!r}")


def positive(text: str) -> float:
    """Read a positive number."""
    return _number(text, 1e12, "a positive number")


def share(text: str) -> float:
    """Read a number between zero and one."""
    return _number(text, 1, "a number between 0 and 1")


def sigma(text: str) -> float:
    """Read a standard deviation as a full width at half maximum."""
    return FWHM_PER_SIGMA * positive(text)


def width(text: str) -> float:
    """Read a width that may be zero. A whole one stays whole, since it names its map."""
    return int(text) if text.isdecimal() else positive(text)


def level(text: str) -> float:
    """Read a level of Z."""
    return _number(text, 30, "a level of Z, such as 3.1")


def count(text: str) -> int:
    """Read a positive whole number."""
    if not (text.isdecimal() and 0 < int(text) < 1e12):
        raise argparse.ArgumentTypeError(f"expected a positive whole number, got {text!r}")
    return int(text)


def folds(text: str) -> int | str:
    """Read a number of folds, or the word for one a group."""
    return text if text == "groups" else count(text)


def overlap(text: str) -> float:
    """Read a number of patients, or a percentage as a share."""
    if text.isdecimal():
        return int(text)
    if re.fullmatch(r"\d+(\.\d+)?%", text) and float(text[:-1]) <= 100:
        return float(text[:-1]) / 100
    raise argparse.ArgumentTypeError(
        f"expected a number of patients, such as 10, or a percentage, such as 10%; got {text!r}"
    )


def folder(text: str) -> Path:
    """Read the name of a folder."""
    if not text:
        raise argparse.ArgumentTypeError("expected the name of a folder")
    return Path(text).expanduser()
