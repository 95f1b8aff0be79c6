"""What a moderator changes in a fit: the family, the locations, the advice and the effects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiltec_sk._estimators.repeated import Unit
from tiltec_sk._model.base import Design
from tiltec_sk._model.contrasts import piled_up
from tiltec_sk._model.families import FAMILIES, ONE_SAMPLE, ORDINAL
from tiltec_sk._model.families.scores import ScoreDesign, ordinal_score_design, score_design
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, recording, warn
from tiltec_sk._validation.outcomes import Labels


def sides_of(unit: Unit) -> tuple[Array, ...]:
    """Return the images on the lower and on the higher side of a moderator, if there is one."""
    if unit.outcome.moderator is None:
        return ()
    is_high = unit.outcome.moderator.is_high
    return unit.rows[~is_high], unit.rows[is_high]


def with_flipped_scores(outcome: Outcome, labels: Labels, pools_null: bool) -> Outcome:
    """Give an interaction, or a question within people, its family. `labels` are the rows' own."""
    if outcome.family is ONE_SAMPLE:
        raise ValueError(
            "A test of the mean has no slope that a moderator could change. To ask where the "
            "images differ with it, give it as the outcome. To ask where they change with a "
            + advise("visit, give the {subjects} too.")
        )
    if pools_null:
        raise ValueError(
            "Images and outcomes both change within people, and that test has its own sign flips "
            + advise("at each location. Leave {null} at its default.")
        )
    has_odds = outcome.moderator is not None and outcome.labels.classes is not None
    if outcome.family is FAMILIES[ORDINAL] or has_odds:
        return replace(outcome, family=ordinal_score_design)
    if outcome.moderator is not None:
        warn_of_floor_in_interaction(labels, is_change=False)
    return replace(outcome, family=score_design)


def warn_of_floor_in_interaction(labels: Labels, *, is_change: bool) -> None:
    """Point out an end of the outcome that can make an interaction on the outcome's own scale."""
    if not (pile := piled_up(labels.values)):
        return
    end, share = pile
    text = f"{share:.0%} of the values of {labels.name} are at its {end}. "
    if is_change:
        warn(
            text + "People there cannot change any further, so what only shifts the outcome can "
            "seem to alter its course. Confirm a finding with a measure that has more range."
        )
        return
    warn(
        text
        + "Where the moderator brings people near that end, the same effect shows less, "
        + advise('which passes for an interaction. Use {family:"ordinal"}, whose scale has no end.')
    )


@dataclass(frozen=True)
class Levels:
    """A low and a high value of a moderator, and the means to find the effect at each.

    `fitted` has each person's outcome at each, if the moderator is their time.
    """

    names: tuple[Any, Any]
    values: Array
    outcome: Outcome
    fitted: tuple[Labels, ...]

    @classmethod
    def of(cls, unit: Unit) -> "Levels":
        """Take the moderator of an outcome, or the one along which it changes."""
        moderator = unit.outcome.moderator or unit.time
        assert moderator is not None
        low, high = moderator.labels.classes or moderator.levels.tolist()
        return cls((low, high), moderator.levels, unit.outcome, unit.fitted)

    def slopes(self, design: Design, values: Array, rows: Array) -> Array:
        """Return ``(2, locations)`` slopes, given the stack's values and the outcome's `rows`."""
        if not self.fitted:
            assert isinstance(design, ScoreDesign)
            return design.slopes_at(values, self.values)
        slopes = []
        for labels in self.fitted:
            with recording(silent=True):  # the fit has said it all
                at_level = replace(self.outcome, labels=labels).fit()
            at_level.has_gaps = design.has_gaps
            slopes.append(at_level.summarize(at_level.filled(values[rows]), compress=False).effect)
        return np.array(slopes)
