"""The names of a run's files, and the JSON file that lists those of one result."""

import csv
import hashlib
import json
from pathlib import Path
from typing import Any

from tiltec_sk._spaces.maps import flat
from tiltec_sk.report._files import kind_of_result

FORMAT = "tiltec_sk result"
FORMAT_VERSION = 4
MANIFEST = "result.json"
PREDICTOR = "predictor.npz"  # of a fine map
DAMAGE = (ValueError, KeyError, TypeError, EOFError, OverflowError, csv.Error)

# What the command adds.
REPORT = "report.html"
VIEWER = "viewer.html"
FIGURES = ("figure.png", "unthresholded.png")
PEAKS = "peaks.tsv"
EFFECTS = "effects.tsv"
REGIONS = "regions.tsv"
EXCLUDED = "excluded.tsv"
PREDICTIONS = "predictions.tsv"  # names patients, so it stays out of the fine map's folder
BUNDLES = "bundles.tsv"
SHARES = "disconnection.tsv"
EXTRAS = (REPORT, VIEWER, *FIGURES, PEAKS, EFFECTS, REGIONS, EXCLUDED, PREDICTIONS, BUNDLES, SHARES)
FINE_FOLDER = "fine_map"  # a saved result of its own
INDEX = "index.html"  # links the folders of several outcomes


def checksum(file: Path) -> str:
    """Return a file's SHA-256, which tells it from any other of the same name."""
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def fingerprint(result: Any) -> str:
    """Identify a result by its settings and its first map, to pair it with its report."""
    first_map = getattr(result, kind_of_result(result).maps[0])
    digest = hashlib.sha256(flat(first_map).data)
    digest.update(json.dumps(result.settings, skipkeys=True, default=str).encode())
    return digest.hexdigest()


def read_manifest(folder: Path) -> dict[str, Any]:
    """Read a result's JSON file, and refuse one that is not ours or is too new."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        number = manifest["format_version"]
        valid = manifest["format"] == FORMAT and isinstance(number, int) and number >= 1
    except DAMAGE:
        valid = False
    if not valid:
        raise ValueError(f"{path} is damaged, or not from tiltec_sk. Check the folder's name.")
    if number > FORMAT_VERSION:
        raise ValueError(
            f"{folder} has format version {number}, but this release knows versions up to "
            f"{FORMAT_VERSION}. Upgrade tiltec_sk."
        )
    return manifest
