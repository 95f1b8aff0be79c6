"""What the scripts that redraw the paper's figures share."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


def run(draw: Callable[[bool], Figure], number: int, description: str | None) -> None:
    """Read the command line, draw a figure and save it as paper_<number>.png."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("output", type=Path, help="folder for the picture")
    parser.add_argument("--quick", action="store_true", help="fewer points and simulations")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    path = arguments.output / f"paper_{number}.png"
    draw(arguments.quick).savefig(path, dpi=50 if arguments.quick else 75)
    print(f"Wrote {path}")
