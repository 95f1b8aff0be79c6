"""What a result's settings say of the study and of what it could have found."""

from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._columns.cohort import summarise_cohort
from tiltec_sk._estimators.repeated import Unit
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._input.prepare import Images
from tiltec_sk._model.contrasts import Contrast
from tiltec_sk._model.families import ORDINAL
from tiltec_sk._model.families.scores import ordinal_score_design
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.per_person import PRECISION
from tiltec_sk._model.study import CheckedStudy
from tiltec_sk._nulls.base import JointNull
from tiltec_sk._results.effects import as_effects
from tiltec_sk._results.settings import USUAL_POWER, Settings
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._validation.confounds import count_people

NO_OUTCOME = Settings(
    outcome=None,
    classes=None,
    n_positive=None,
    confounds=[],
    n_groups=1,
    groups=None,
    n_people=None,
    total_adjusted=False,
    event=None,
    n_events=None,
)


def study_facts(study: CheckedStudy) -> Settings:
    """Say what the columns are."""
    group_name, n_people = count_people(study.columns.groups)
    facts = Settings(
        confounds=list(map(str, study.columns.confounds)),
        groups=group_name,
        n_people=n_people,
        columns=study.columns.describe(),
        cohort=summarise_cohort(study.columns),
    )
    if (event := study.columns.event) is not None:
        name = "event" if event.name is None else str(event.name)
        is_event = event.values.to_numpy(bool)
        if study.visits is not None:
            is_event = is_event[study.visits.firsts]
        facts |= Settings(family=ORDINAL, event=name, n_events=int(is_event.sum()))
    return facts


def outcome_facts(outcome: Outcome) -> Settings:
    """Say what the outcome is, as it was tested."""
    labels = outcome.labels
    sizes = np.bincount(outcome.groups)
    facts = Settings(
        outcome=labels.name,
        classes=labels.classes,
        n_positive=int(labels.values.sum()) if labels.classes else None,
        n_groups=1 if outcome.within_people else len(sizes),
        total_adjusted=outcome.totals is not None,
    )
    if outcome.family is ordinal_score_design:
        facts.family = ORDINAL
    if labels.classes and sizes.max() <= 2 and not outcome.within_people:
        positive = np.bincount(outcome.groups, labels.values)
        facts.n_pairs = int(np.count_nonzero((sizes == 2) & (positive == 1)))
    return facts


def question_facts(study: CheckedStudy, contrast: Contrast, unit: Unit) -> Settings:
    """Say what is asked beyond an association: of a moderator, or of people's several rows."""
    facts = Settings()
    if contrast.kind:
        facts |= Settings(alternative=contrast.alternative, contrast=contrast.kind)
    if contrast.moderator is not None:
        labels = contrast.moderator.labels
        facts |= Settings(moderator=labels.name, moderator_classes=labels.classes)
    if unit.question is not None and study.columns.subjects is not None:
        name = study.columns.subjects.name
        facts |= Settings(
            subjects="subjects" if name is None else str(name),
            question=unit.question,
            n_people=unit.n_people,
            n_rows=unit.n_rows,
            visits_adjusted=PRECISION in unit.outcome.names,
        )
    return facts


def gap_facts(images: ByPart[Images]) -> Settings:
    """Give the fewest and the most images of any location, if some images have gaps."""
    if all(part.n_available is None for part in images.values()):
        return Settings()
    counts = np.concatenate([part.available[part.space.inside] for part in images.values()])
    if not counts.size:
        return Settings(n_available=None)
    return Settings(n_available=[int(counts.min()), int(counts.max())])


def axis_facts(X: Any, images: ByPart[Images]) -> Settings:
    """Note a profile's columns if they are named numbers, such as frequencies, that rise."""
    if not isinstance(X, pd.DataFrame) or images.plain.grid.shape != X.shape[1:]:
        return Settings()
    if not images.plain.grid.is_ordered:
        return Settings()
    columns = X.columns
    if columns.name is None or columns.dtype.kind not in "iuf":
        return Settings()
    if not (columns.is_monotonic_increasing and columns.is_unique):
        return Settings()
    return Settings(axis={"name": str(columns.name), "values": columns.tolist()})


def power_facts(inference: Inference, null: JointNull, settings: Settings) -> Settings:
    """Give the effect that is found at the median location, of those where any could be."""
    needed = inference.detectable(USUAL_POWER)
    able = np.isfinite(needed) & np.isfinite(inference.least_needed)
    if not able.any():
        return Settings(detectable_effect=None)
    slope = np.median(needed[able] * null.slopes[able])
    return Settings(detectable_effect=float(as_effects(slope, settings)))
