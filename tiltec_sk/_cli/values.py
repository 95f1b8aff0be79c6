"""From the text after a flag to its value."""

import argparse
import re
from pathlib import Path

from .._kernel import FWHM_PER_SIGMA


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
