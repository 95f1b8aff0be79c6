"""The public data sets, as the validation scripts and the benchmark use them.

TILTEC_DATA names the folder that holds them; see docs/validation.md. If TILTEC_CACHE names a
folder, the subsampled lesion masks are kept there between runs.
"""

import argparse
import functools
import os
import sys
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
from joblib import Memory
from nilearn.datasets import load_mni152_brain_mask
from PIL import Image
from scipy import ndimage
from scipy.stats import binomtest

from tiltec_sk import TiltecWarning
from tiltec_sk.io import load_bubbles_study, load_lesion_study, load_tracts

FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
cache = Memory(os.environ.get("TILTEC_CACHE"), verbose=0)


def folder(name):
    if "TILTEC_DATA" not in os.environ:
        sys.exit("Set TILTEC_DATA to the folder of real data sets; see docs/validation.md.")
    return Path(os.environ["TILTEC_DATA"]) / name


def faces(observers, outcome="accuracy"):
    """Return the Bubbles study of some observers, numbered from one, and the face mask."""
    root = folder("bubbles_faces")
    files = [root / f"sub_{number:03d}.json" for number in observers]
    study = load_bubbles_study(files, shape=(128, 128), outcome=outcome, matlab_indices="X.i")
    return study, np.array(Image.open(root / "mask.tif").convert("L")) > 0


def lesion_study(name, outcome):
    """Return soop or lesymap at 1 mm, unread."""
    root = folder(name)
    if name == "soop":
        return load_lesion_study(root / "lesions", root / "participants.tsv", outcome=outcome)
    table = root / "behavior.txt"
    return load_lesion_study(root / "lesions", table, outcome=outcome, match_by_order=True)


@cache.cache
def _subsample(name, outcome, step):
    study = lesion_study(name, outcome)
    first = study.images[0]
    masks = np.empty((len(study.ids), *(-(-side // step) for side in first.shape)), np.uint8)
    for mask, image in zip(masks, study.images, strict=True):
        mask[...] = np.asarray(image.dataobj)[::step, ::step, ::step]
    return masks, first.affine @ np.diag([step, step, step, 1]), study.labels.to_numpy(float)


def lesions(name, outcome, step=2):
    """Return a 4-D image of every `step`-th voxel, its ``(n, x, y, z)`` array, and the outcome."""
    masks, affine, values = _subsample(name, outcome, step)
    return nib.Nifti1Image(np.moveaxis(masks, 0, 3), affine), masks, values


@functools.cache
def tracts():
    """Return Fang-Cheng Yeh's atlas of bundles, for DSI Studio."""
    return load_tracts(folder("tracts") / "ICBM152_adult.tt.gz")


def is_refusal(error):
    """Tell whether a small study drew labels that the library declines to test."""
    return any(words in str(error) for words in ("separation", "one class", "not vary", "varies"))


def rate(errors, total, digits=3):
    """Format a rate with its exact 95% interval."""
    low, high = binomtest(int(errors), int(total)).proportion_ci()
    return f"{errors / total:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells):
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def quiet():
    """Silence the advice on study design, which these scripts ignore on purpose."""
    warnings.simplefilter("ignore", TiltecWarning)


@functools.cache
def brain_at_4_mm():
    """Return nilearn's brain mask, cut to its box."""
    mask = load_mni152_brain_mask(resolution=4).get_fdata() > 0
    return mask[ndimage.find_objects(mask.astype(int))[0]]


def run_tables(sizes, description):
    """Print the tables named on the command line. `sizes` maps each one's function to its draws."""
    tables = {table.__name__: table for table in sizes}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--draws", type=int)
    arguments = parser.parse_args()
    quiet()
    for table in map(tables.get, arguments.tables):
        table(arguments.draws or sizes[table])
