"""The options and the facts of an analysis: a typed record inside, and a plain dict for users."""

from collections.abc import Mapping, Sequence
from typing import Any, dataclass_transform

import numpy as np

from tiltec_sk._spaces.maps import Key
from tiltec_sk._spaces.parts import ByOutcome, ByPart

SIGNS = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}
USUAL_POWER = 0.8
# The routes by which `TiltedECThresholder` finds family-wise p-values.
TILTED = "tilted"
CALIBRATED = "calibrated"
MAX_Z = "max-z"
# What is asked of a study with several rows a person.
MEAN_OUTCOME = "mean outcome"
CHANGE_IN_OUTCOME = "change in the outcome"
MEAN_IMAGE = "mean image"
CHANGE_IN_IMAGES = "change in the images"
CHANGE_TOGETHER = "change together"


@dataclass_transform(kw_only_default=True)
class _Record:
    """Holds only the fields that were stated. The others read as their defaults."""

    def __init__(self, **stated: Any) -> None:
        vars(self).update(stated)


class Settings(_Record):
    """What `ThresholdResult.settings` says. The defaults also stand for what older formats lack."""

    estimator: str = ""
    version: str = "0.1.0"
    # The estimators' options. `mask` says only whether there was one.
    p: float = 0.05
    alternative: Any = "greater"
    null: str = "empirical"
    mask: bool = False
    smoothing_fwhm: Any = None
    search_fwhm: Any = None
    min_overlap: Any = None
    family: str | None = None  # "ordinal" also where an event, or two moderated classes, imply it
    equal_var: bool = True
    missing_locations: str = "drop"
    adjust_total: bool = False
    one_sample: bool = False
    pairwise: bool = False
    control: str = "familywise"
    cluster_forming_p: float | None = None
    calibrate: bool | int = False
    random_state: Any = None
    statistic: str = "score"
    k: int = 1
    n_permutations: int | None = None
    cluster_statistic: str = "extent"
    # The data. A finished map has None for the counts.
    outcome: str | None = None
    classes: Sequence[str] | None = None
    n_positive: Any = None
    event: str | None = None  # the name of the column that says which times are not censored
    n_events: int | None = None
    n_images: Any = None
    n_informative: Any = None
    quantity: str = "image values"
    each_image: str | None = None  # "patient" or "trial", where `quantity` may not tell
    from_below: bool = False  # whether the test is described from the outcome's lower end
    damage: str | None = None  # "higher" or "lower", if that end of the image values was stated
    confounds: Sequence[str] = ()
    total_adjusted: bool = False
    n_groups: int = 1
    groups: str | None = None
    n_people: int | None = None
    n_pairs: int = 0  # groups of two, where no group is larger, that hold one image of each class
    moderator: str | None = None
    moderator_classes: Sequence[str] | None = None  # the lower and the higher
    subjects: str | None = None  # the name of their column. `n_people` then counts them
    n_rows: int | None = None  # of those people
    question: str | None = None  # which was asked of them
    visits_adjusted: bool = False  # whether how often each was seen is a confound
    n_available: Sequence[int] | None = None  # with gaps, a location's fewest and most images
    cohort: Sequence[dict[str, str]] = ()  # a summary of each column
    columns: Sequence[dict[str, str]] = ()  # how each was read, as `Column.describe` says
    design: Any = None
    units: Any = None
    parts: Sequence[Any] | None = None
    axis: dict[str, Any] | None = None  # the "name" and the "values" of a table's columns
    regions: Any = None
    features: Any = None  # the names of a table's columns or a matrix's regions; by part, if any
    # The test.
    route: str | None = None
    n_relabellings: int | None = None
    enumerated: bool = False
    n_locations: int = 0
    n_undetectable: int | None = None
    detectable_effect: float | None = None  # with `USUAL_POWER`, in the units of the effect map
    n_excluded: Any = None
    fwhm: Any = None
    # Of several outcomes: their names, and for each the settings in which they differ.
    outcomes: Sequence[Any] | None = None
    by_outcome: Sequence[dict[str, Any]] = ()
    contrast: str | None = None  # "outcomes", "classes", "differences" or "pairs of classes"

    # Of a population: how each observer's map was made. That record has the next two.
    first_level: "Settings | None" = None
    n_trials: Sequence[int] = ()
    observers: Sequence[Any] = ()
    conditions: Sequence[str] | None = None  # the lower and the higher, if maps are differences
    # Of a fine map.
    p_any_focus: float = 1.0
    cell_size: Any = None
    are_masks: bool = False
    tracts: bool = False  # whether there were any
    n_bundles: int = 0  # that were candidates
    has_streamlines: bool = True  # unlike volumes of probabilities
    bundle_probabilities: Sequence[dict[str, float]] = ()  # of each focus's credible bundles
    seed_correlation: float | None = None  # of two seeds' probability maps, by the chains' spread
    n_folds: int | None = None
    folds_are_groups: bool = False
    validation_scores: dict[str, list[float]] | None = None  # `CrossValidation.scores`, by row
    cross_validated_r2: float | None = None
    baseline_r2: float | None = None

    # Of a finished map.
    bubbles_per_resel: Any = None
    p_correct: float | None = None
    critical_z: Any = None
    standardized: bool = False

    @classmethod
    def of(cls, result: Any) -> "Settings":
        """Read a result's dict."""
        settings = cls(**result.settings)
        if first := result.settings.get("first_level"):
            settings.first_level = cls(**first)
        return settings

    def __or__(self, more: "Settings") -> "Settings":
        return Settings(**vars(self) | vars(more))

    def as_dict(self) -> dict[str, Any]:
        """Return the stated fields, as plain values of their own."""
        return as_plain(vars(self))

    @property
    def signs(self) -> tuple[int, ...]:
        """The tails tested, for any outcome."""
        if self.by_outcome:
            each = (own.signs for own in self.each_outcome.values())
            return tuple(sorted(set().union(*each), reverse=True))
        return SIGNS[self.alternative]

    @property
    def adjusted_for(self) -> list[str]:
        """The confounds' names or, if they came as an array and have none, their number."""
        count = len(self.confounds)
        if count and list(self.confounds) == list(map(str, range(count))):
            return ["1 confound" if count == 1 else f"{count} confounds"]
        return list(self.confounds)

    @property
    def is_ordinal(self) -> bool:
        """Whether only the outcome's order was used, so that effects are odds ratios."""
        return self.family == "ordinal"

    @property
    def is_interaction(self) -> bool:
        """Whether a moderator's interaction was tested as such, and not as people's change."""
        is_change = self.question in (CHANGE_IN_OUTCOME, CHANGE_IN_IMAGES)
        return self.moderator is not None and not is_change

    @property
    def is_fdr(self) -> bool:
        """Whether the false discovery rate was held."""
        return self.control == "fdr"

    @property
    def decided_by(self) -> str:
        """The statistic that the threshold applies to: "score", "z" or "tfce"."""
        return "score" if self.is_fdr else self.statistic

    @property
    def is_finished_map(self) -> bool:
        """Whether a map was thresholded without its images."""
        return self.estimator == "threshold_map"

    @property
    def is_smoothed(self) -> bool:
        """Whether any width was given."""
        return bool(self.smoothing_fwhm or self.search_fwhm)

    @property
    def of_trials(self) -> "Settings":
        """The record that describes the trials, also where observers' maps were tested."""
        return self.first_level or self

    @property
    def is_bubbles(self) -> bool:
        """Whether the result comes from bubble centres."""
        return self.of_trials.quantity == "bubbles"

    def from_the_deficit(self) -> "Settings":
        """Have a test of patients described from the end of the outcome that is the deficit."""
        if self.each_image != "patient":
            return self
        deficit_is_low = self.alternative == ("greater" if self.damage == "lower" else "less")
        return self | Settings(from_below=deficit_is_low)

    @property
    def each_outcome(self) -> "ByPart[Settings]":
        """The record of each outcome."""
        if not self.by_outcome:
            return ByOutcome({None: self})
        own = (self | Settings(**facts, by_outcome=()) for facts in self.by_outcome)
        return ByOutcome(zip(self.outcomes or (), own, strict=True))

    def roles(self, key: Key) -> dict[str, Any]:
        """Say what the names that lead to a single map stand for: "outcome", "part" or "fwhm"."""
        roles = {"outcome": self.by_outcome, "part": self.parts, "fwhm": True}
        return dict(zip((role for role, present in roles.items() if present), key, strict=False))

    def by_part(self, maps: Any) -> ByPart[Any]:
        """Split one of the result's maps into its parts, or its outcomes."""
        names = self.outcomes if self.by_outcome else self.parts
        return ByPart(maps if names and maps else dict.fromkeys(names or [None], maps))

    def feature_record(self, key: Key) -> dict[str, Any] | None:
        """Return what names the entries of a single map, if they are features without an order."""
        if self.features and self.parts:
            return self.features.get(str(self.roles(key)["part"]))
        return self.features

    def region_names(self, part: Any) -> dict[int, str]:
        """Return the name of each label, if a part was tested by the regions of an atlas."""
        names = self.regions or {}
        own = names if part is None else names.get(str(part), {})
        return {int(label): name for label, name in own.items()}


def as_plain(value: Any) -> Any:
    """Return what JSON gives back unchanged: keys as text, lists, and None for infinity."""
    if isinstance(value, Settings):
        return value.as_dict()
    if isinstance(value, Mapping):
        return {str(as_plain(key)): as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range) or np.ndim(value):
        return [as_plain(item) for item in value]
    value = np.asarray(value).item()
    return None if isinstance(value, float) and not np.isfinite(value) else value
