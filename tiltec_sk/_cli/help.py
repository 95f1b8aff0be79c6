"""What each command's help begins with: an example, and the flags that most people need."""

import argparse
from typing import NamedTuple


class Lead(NamedTuple):
    """A command's purpose, its required arguments, an example, and its commonest flags."""

    purpose: str
    required: str
    example: str
    common: str


LEADS = {
    "demo": Lead(
        purpose="analyse a simulated Bubbles experiment",
        required="--out DIR",
        example="--out demo",
        common="--out",
    ),
    "bubbles": Lead(
        purpose="find the parts of a stimulus that decide responses",
        required="FILES --outcome COLUMN --out DIR",
        example="trials.csv --outcome correct --shape 256 256 --sigma 6 \\\n"
        "      --x x --y y --index-base 0 --trial trial --adjust-total --out result",
        common="--outcome --shape --fwhm --sigma --x --y --index-base --trial --mask "
        "--adjust-total --out",
    ),
    "lesions": Lead(
        purpose="find where damage goes with a worse outcome (lesion-symptom mapping)",
        required="MASKS TABLE --outcome COLUMN --worse END --out DIR",
        example="masks/ patients.csv --outcome nihss --worse higher \\\n"
        "      --family ordinal --min-overlap 10 --adjust-total --calibrate --out result",
        common=(
            "--outcome --worse --family --min-overlap --adjust-total --calibrate --confounds --out"
        ),
    ),
    "map": Lead(
        purpose="threshold a finished Z map, or test maps, a table of regions or matrices",
        required="FILE [FILE ...] --out DIR",
        example="zmap.npy --fwhm 20 --mask face.png --out result",
        common="--fwhm --sigma --mask --one-sample --alternative --out",
    ),
    "predict": Lead(
        purpose="predict new patients' outcomes from a saved fine map",
        required="FINE_MAP MASKS --out FILE",
        example="result/fine_map masks/ --table patients.csv \\\n      --out predictions.tsv",
        common="--table --resample --out",
    ),
    "threshold": Lead(
        purpose="compute the threshold of a planned Bubbles experiment",
        required="--shape ROWS COLUMNS --fwhm PIXELS\n       --trials N --bubbles N --accuracy P",
        example="--shape 256 256 --fwhm 14 --trials 3000 --bubbles 20 \\\n      --accuracy 0.75",
        common="--shape --fwhm --sigma --trials --bubbles --accuracy",
    ),
}


def lead_help(parser: argparse.ArgumentParser, lead: Lead) -> None:
    """Begin a finished parser's help with the example, and move the common flags to the top."""
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.usage = f"%(prog)s {lead.required} [options]"
    purpose = lead.purpose[0].upper() + lead.purpose[1:]
    parser.description = f"{purpose}.\n\nexample:\n  {parser.prog} {lead.example}"
    # argparse has no public way to list a flag under another heading than it was added to.
    common = parser.add_argument_group("what most people need")
    groups = parser._action_groups
    for flag in lead.common.split():
        action = parser._option_string_actions[flag]
        home = next(group for group in groups if action in group._group_actions)
        home._group_actions.remove(action)
        common._group_actions.append(action)
    groups.insert(1, groups.pop())  # after the files
