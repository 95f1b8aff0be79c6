"""What a saved fine map predicts from: plain arrays in one file, and facts in the manifest."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from tiltec_sk._finemap.predictor import Predictor
from tiltec_sk._results.layout import grids_of
from tiltec_sk._results.settings import Settings
from tiltec_sk.report._manifest import checksum


def predictor_bytes(predictor: Predictor) -> tuple[dict[str, Any], bytes]:
    """Return the facts, and the content of the file."""
    facts, arrays = predictor.record()
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)  # type: ignore[arg-type]
    return facts, stream.getvalue()


def read_predictor(file: Path, manifest: dict[str, Any], mask: Any) -> Predictor:
    """Read it back, for the grid of a fine map's `mask`."""
    if checksum(file) != manifest["sha256"][file.name]:
        raise ValueError(f"{file.name} is not the file that was saved")
    with np.load(file, allow_pickle=False) as stored:
        arrays = dict(stored)
    grid = grids_of(Settings(**manifest["settings"]), mask)[()]
    return Predictor.from_record(manifest["predictor"], arrays, grid)
