"""``tiltec predict``."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from tiltec_sk._cli.messages import show
from tiltec_sk._cli.options import given
from tiltec_sk._results.finemap import FineMap, predictor_of
from tiltec_sk._results.settings import Settings
from tiltec_sk.io._new_patients import load_new_patients
from tiltec_sk.report._atomic import check_new_file, save_file
from tiltec_sk.report._files import to_tsv
from tiltec_sk.report._folder import load_result
from tiltec_sk.report._manifest import FINE_FOLDER, MANIFEST

_READING = (
    *("table", "id_column", "missing", "decimal", "encoding", "sheet"),
    *("threshold", "lesion_labels", "variable", "session", "resample"),
)
_MOST_SHOWN = 10  # rows, of which the file has all


def run(args: Namespace, notes: list[str]) -> None:
    """Predict the outcomes of new patients from a saved fine map."""
    check_new_file(args.out, args.overwrite)
    fine_map = _load(args.fine_map)
    predictor = predictor_of(fine_map)
    coding = predictor.images
    if not coding.grid.is_brain:
        raise ValueError(
            "tiltec predict reads brain images, but this fine map is of another kind. In Python, "
            "call tiltec_sk.report.load_result(folder).predict(X)."
        )
    confounds = predictor.confounds.classes
    patients = load_new_patients(
        args.files, coding.grid, confounds, graded=not coding.are_masks, **given(args, _READING)
    )
    predicted = fine_map.predict(patients.images, confounds=patients.confounds, n_jobs=args.n_jobs)
    table = pd.DataFrame({"id": patients.ids, "predicted": predicted})
    save_file(args.out, to_tsv(table).encode(errors="backslashreplace"))

    settings = Settings.of(fine_map)
    what = f"the expected {settings.outcome}"
    if settings.classes:
        what = f"the probability of {settings.outcome} being {settings.classes[1]}"
    show(f"Predicted {what}:")
    show(table.to_string(index=False, max_rows=_MOST_SHOWN, float_format="{:.3g}".format))
    for name, _, reason in patients.excluded:
        show(f"Left out {name}: {reason}.")
    show(f"Saved the predictions in {args.out}")


def _load(folder: Path) -> FineMap:
    """Take a fine map's own folder, or that of the run which made it."""
    if (folder / FINE_FOLDER / MANIFEST).is_file():
        folder /= FINE_FOLDER
    saved = load_result(folder)
    if not isinstance(saved, FineMap):
        raise ValueError(
            f"{folder} holds a map of associations, which does not predict. Run the analysis "
            "again with --fine-map."
        )
    return saved
