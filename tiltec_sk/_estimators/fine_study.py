"""A study that is ready to be fine-mapped, and the steps from there to each result."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.metrics import r2_score

from tiltec_sk._estimators.inputs import Inputs
from tiltec_sk._finemap.agreement import check_agreement
from tiltec_sk._finemap.bundle_rows import BundleRows, with_rows
from tiltec_sk._finemap.cross_validation import assign_folds, predict_out_of_fold
from tiltec_sk._finemap.foci import Reported
from tiltec_sk._finemap.geometry import geometry_of
from tiltec_sk._finemap.geometry.bundles import PlacesAndBundles
from tiltec_sk._finemap.kinds import bundle_probabilities
from tiltec_sk._finemap.maps import map_foci
from tiltec_sk._finemap.new_columns import ConfoundCoding
from tiltec_sk._finemap.new_images import ImageCoding
from tiltec_sk._finemap.outcome_model import OutcomeModel
from tiltec_sk._finemap.predictor import FociPart, Predictor
from tiltec_sk._finemap.search import FocusSearch
from tiltec_sk._finemap.table import tabulate
from tiltec_sk._results.cross_validation import AUC, R2, CrossValidation, score_table
from tiltec_sk._results.finemap import FineMap, baseline_name
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import describe
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._spaces.tracts import Tracts
from tiltec_sk._spaces.volume import VolumeGrid
from tiltec_sk._stacks.cuts import Paths
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message, recording
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.columns import given_column


@dataclass(frozen=True)
class FineStudy:
    """The checked inputs, their images as cells, and the settings so far."""

    inputs: Inputs
    coding: ImageCoding
    totals: Array
    search: FocusSearch
    settings: Settings

    @classmethod
    def of(
        cls, inputs: Inputs, tracts: Tracts | None, options: Settings, seed: int, runner: Runner
    ) -> "FineStudy":
        """Read the images into cells, and into the shares of any bundles."""
        images = inputs.images.plain
        geometry = geometry_of(images)
        space = geometry.cells.space
        coding, values, totals = ImageCoding.fit(
            images, geometry.cells, inputs.options.plain, runner
        )
        facts = inputs.facts()
        if tracts is not None:
            rows, shares = BundleRows.choose(tracts, images, options.min_overlap, runner)
            paths = Paths.of(tracts, cast(VolumeGrid, images.grid))
            geometry = PlacesAndBundles(geometry, paths, rows.numbers, images.overlap)
            coding = replace(coding, bundles=rows)
            values = replace(with_rows(values, shares), tiles=geometry.cells.tiles)
            facts |= Settings(n_bundles=len(rows.numbers), has_streamlines=tracts.has_streamlines)
        search = FocusSearch(
            geometry, values, inputs.outcome, options.signs, options.p, seed, runner
        )
        facts |= Settings(
            n_locations=len(space),
            n_excluded=images.excluded,
            regions=space.region_names(),
            cell_size=geometry.step,
            are_masks=values.are_masks,
        )
        return cls(inputs, coding, totals, search, options | facts)

    def fine_map(self, reported: Reported | None, settings: Settings) -> FineMap:
        """Return the result, as yet without its warnings."""
        geometry = self.search.geometry
        space = geometry.cells.space
        shown = geometry.shown
        maps = map_foci(geometry, reported)
        if reported is not None:
            settings |= Settings(seed_correlation=check_agreement(geometry, reported))
        if geometry.bundles:
            settings |= Settings(bundle_probabilities=bundle_probabilities(geometry, reported))
        return FineMap(
            foci=tabulate(self.search, reported, maps, settings),
            credible_map=shown.spread(maps.credible, 0, np.int32),
            probability_map=shown.spread(maps.probability, 0),
            label_map=shown.spread(maps.labels, 0, np.int32),
            mask=space.spread(True, False, bool),
            description=describe(settings),
            settings=settings.as_dict(),
            warnings=(),
            region_map=space.as_map(space.region_labels()) if space.region_names() else None,
            _predictor=self._predictor(reported),
        )

    def cross_validate(self, folds: Any) -> CrossValidation:
        """Find the foci afresh without each fold, and predict it."""
        seed = self.search.seed
        labels = self.inputs.outcome.labels
        assigned = assign_folds(folds, labels.values, self.inputs.study.columns.groups, seed)
        predicted, baseline = predict_out_of_fold(self.search, self.totals, assigned)
        predictions = pd.DataFrame(
            {
                "fold": assigned,
                "observed": labels.given,
                "predicted": predicted,
                "baseline": baseline,
            }
        )
        metric = AUC if labels.classes else R2
        scores = score_table(predictions, metric, seed)
        name = baseline_name(self.settings)
        return CrossValidation(predictions, scores, metric, labels.name, labels.classes, name)

    def classes(self) -> pd.Series | None:
        """Return the negative and the positive class as they were given, if there are two."""
        labels = self.inputs.outcome.labels
        if not labels.classes:
            return None
        given = self.inputs.study.columns.outcomes[None].values
        return given.iloc[[labels.values.argmin(), labels.values.argmax()]].reset_index(drop=True)

    def _predictor(self, reported: Reported | None) -> Predictor:
        outcome = self.inputs.outcome
        foci = FociPart.of(self.search.geometry, None if reported is None else reported.draws)
        totals = None if outcome.totals is None else self.totals
        model = OutcomeModel.fit(
            outcome, outcome.confounds, totals, foci.in_images(self.search.values)
        )
        confounds = ConfoundCoding.of(self.inputs.study.columns.confounds, outcome.confounds)
        coding = self.coding
        if coding.bundles is not None:  # a saved fine map need not hold the whole atlas
            rows = np.unique(foci.shapes.cover.cells) - self.search.geometry.n_places
            coding = replace(coding, bundles=coding.bundles.only(rows[rows >= 0]))
        return Predictor(coding, confounds, foci, model)


def validation_facts(validation: CrossValidation, by_groups: bool) -> Settings:
    """Return what a fine map's settings say of a cross-validation."""
    table = validation.predictions
    return Settings(
        n_folds=table["fold"].nunique(),
        folds_are_groups=by_groups,
        cross_validated_r2=float(r2_score(table["observed"], table["predicted"])),
        baseline_r2=float(r2_score(table["observed"], table["baseline"])),
        validation_scores=validation.scores.T.to_dict("list"),
    )


def check_can_be_fine_mapped(X: Any, y: Any) -> None:
    """Refuse parts, and classes without an order, before any image is read."""
    if ByPart.of(X).names:
        raise ValueError(
            "Fine-mapping takes one image a trial, not parts or bands: a focus is a place in one "
            "space. Fine-map each part on its own."
        )
    column = None
    with suppress(ValueError, TypeError), recording(silent=True):  # the fit will say all that
        column = given_column(y, "y", "outcome")
    if column is not None and column.is_nominal:
        first = column.levels()[0]
        fix = Message(
            f"Fine-map one class against the rest, as in y == {first!r}; or, if they are grades, "
            "pass numbers or an ordered pandas.Categorical.",
            "Leave out --fine-map, or give one class a column of its own, as 1 and 0.",
        )
        raise ValueError(
            f"Fine-mapping takes a number or two classes, but the labels {column.levels()[:5]} "
            "have no evident order. " + fix
        )
