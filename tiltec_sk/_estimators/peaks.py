"""What a fit keeps of its significant peaks, and the table of their effects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import CensoredData, ecdf

from tiltec_sk._estimators.inputs import Inputs
from tiltec_sk._estimators.moderation import Levels
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._inference.selection import allow_for_selection, as_t
from tiltec_sk._model.base import Design
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._results.effects import as_effects
from tiltec_sk._results.settings import Settings
from tiltec_sk._stacks.base import Stack, cut_blocks
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner


@dataclass(frozen=True)
class Peaks:
    """The images' values at the rows of `ThresholdResult.peaks`, and the outcome beside them.

    Attributes
    ----------
    positions : ndarray of shape (peaks,)
    values : ndarray of shape (images, peaks)
        As they were tested.
    damage : ndarray of shape (images, peaks), or None
        If the images are masks, their values before any smoothing.
    outcome : Outcome
    rows : ndarray
        The image of each of the outcome's rows.
    levels : Levels or None
        Those of a moderator, if an effect can be stated at each.
    """

    positions: Array
    values: Array
    damage: Array | None
    outcome: Outcome
    rows: Array
    levels: Levels | None

    @classmethod
    def of_each(
        cls,
        inputs: Mapping[Any, Inputs],
        tests: Mapping[Any, Inference],
        statistics: Mapping[Any, Array],
    ) -> dict[Any, "Peaks"]:
        """Read the images at each outcome's peaks, once for all of them and nowhere else."""
        positions = {name: test.peaks(statistics[name]) for name, test in tests.items()}
        locations = {name: test.space.locations[positions[name]] for name, test in tests.items()}
        wanted = np.unique(np.concatenate(list(locations.values())))
        first = next(iter(inputs.values()))
        stacks = [part.stack for part in first.images.values()]
        masks: list[Any] = [part.unsmoothed for part in first.images.values()]
        sizes = [len(part.space.inside) for part in first.images.values()]
        values = _read(stacks, sizes, wanted, first.field.runner)
        unsmoothed = None
        if None not in masks and masks != stacks:
            unsmoothed = _read(masks, sizes, wanted, first.field.runner)

        peaks = {}
        for name, own in inputs.items():
            columns = np.searchsorted(wanted, locations[name])
            tested = values[:, columns]
            damage = tested if masks == stacks else None
            if unsmoothed is not None:
                damage = unsmoothed[:, columns]
            outcome = replace(own.outcome, sample=None)  # which holds images
            peaks[name] = cls(positions[name], tested, damage, outcome, own.rows, own.levels)
        return peaks

    def tabulate(
        self,
        inference: Inference,
        design: Design,
        statistic: Array,
        effects: Array,
        settings: Settings,
        level: float,
    ) -> pd.DataFrame:
        """Return the columns that `Thresholder.effects` adds to those of the peaks."""
        seen = effects[self.positions]
        sides = (statistic[self.positions] > 0).astype(int)
        passed = np.abs(inference.selecting()[sides, self.positions])
        t = as_t(statistic, design.freedom)
        sizes = allow_for_selection(t, self.positions, as_t(passed, design.freedom), level)
        low, high = np.sort([seen * sizes.low, seen * sizes.high], axis=0)
        slopes = {
            "effect": seen,
            "effect_low": low,
            "effect_high": high,
            "effect_corrected": seen * sizes.corrected,
        }
        table = pd.DataFrame({name: as_effects(own, settings) for name, own in slopes.items()})
        if self.levels is not None:
            at_levels = np.empty((2, 0))
            if len(seen):
                at_levels = self.levels.slopes(design, self.values, self.rows)
            for end, name, own in zip(("low", "high"), self.levels.names, at_levels, strict=True):
                table[f"moderator_{end}"] = name
                table[f"effect_at_{end}"] = as_effects(own, settings)
        if self.damage is not None:
            table = table.assign(**self._by_damage(self.damage[self.rows], settings))
        return table

    def _by_damage(self, damage: Array, settings: Settings) -> dict[str, Any]:
        """Count the damaged and the spared, and give the middle of their outcomes."""
        outcome = self.outcome
        people = outcome.groups if outcome.within_people else np.arange(len(damage))
        is_damaged = damage > 0
        kinds = {"damaged": is_damaged, "spared": damage == 0}
        ever_damaged = _count_people(is_damaged, people)
        columns: dict[str, Any] = {
            "n_damaged": ever_damaged,
            "n_spared": _count_people(~np.isnan(damage), people) - ever_damaged,
        }
        if settings.outcome is None:
            return columns
        for kind, marked in kinds.items():
            columns[f"median_{kind}"] = np.array([_median(outcome, own) for own in marked.T])
        for kind, marked in kinds.items() if outcome.labels.classes else ():
            with np.errstate(invalid="ignore"):
                columns[f"share_{kind}"] = outcome.labels.values @ marked / marked.sum(axis=0)
        return columns


def _read(stacks: list[Stack], sizes: list[int], wanted: Array, runner: Runner) -> Array:
    """Return ``(images, locations)`` values, given rising locations that run through the parts."""
    values = np.empty((stacks[0].n_images, len(wanted)))
    chosen = np.zeros(sum(sizes), bool)
    chosen[wanted] = True
    start = 0
    for stack, inside in zip(stacks, np.split(chosen, np.cumsum(sizes)[:-1]), strict=True):
        if not inside.any():
            continue
        blocks = cut_blocks(stack, inside)
        read = runner.run([block.read for block in blocks], "Reading peaks")
        for block, own in zip(blocks, read, strict=True):
            values[:, start + block.positions] = own
        start += int(inside.sum())
    return values


def _count_people(marked: Array, people: Array) -> Array:
    """Count, in each column, the people who have a marked row."""
    have = np.zeros((people.max() + 1, marked.shape[1]), bool)
    np.logical_or.at(have, people, marked)
    return have.sum(axis=0)


def _median(outcome: Outcome, marked: Array) -> float:
    """Return the median outcome of some rows: Kaplan and Meier's, if times are censored."""
    values = outcome.labels.given[marked]
    if not values.size:
        return np.nan
    if outcome.event is None:
        return float(np.median(values))
    curve = ecdf(CensoredData.right_censored(values, ~outcome.event[marked])).sf
    reached = curve.quantiles[curve.probabilities <= 1 / 2]
    return float(reached[0]) if reached.size else np.nan
