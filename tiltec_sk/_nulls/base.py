"""The interface of a null model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from tiltec_sk._cells import curvatures, root_determinants, spanned_axes
from tiltec_sk._nulls.familywise import Tail
from tiltec_sk._nulls.field import Field
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.roughness import chunks, mean_moments, neighbourhood_moments
from tiltec_sk._nulls.sample import Sample
from tiltec_sk._nulls.scan import Scan, scan
from tiltec_sk._types import Array


class NullModel(ABC):
    """The statistic of a field, and a model of its distribution if no location matters.

    A model holds the stack, so it lives only as long as a fit. Estimators keep what it returns.

    Parameters
    ----------
    field : Field
        Over candidate locations; those that do not vary are dropped.
    signs : tuple of int
        The tails that will be tested.

    Attributes
    ----------
    pointwise : Pointwise
    cumulants : (third, fourth)
        Numbers, or one a location.
    """

    local = False  # whether each location gets a law of its own in the main pass
    classical = False  # whether it stands for the classical theory, without our corrections
    pointwise: Pointwise
    cumulants: Array

    def __init__(self, field: Field, signs: tuple[int, ...]) -> None:
        self.check(field)
        self.field, found = scan(field, signs if self.local else None)
        if not len(found.records):
            raise ValueError(
                "No location varies across the images (beyond what groups and confounds "
                "explain), which leaves an empty mask. Check the images and the mask."
            )
        self.signs = signs
        self.statistic, self.slopes = (found.records[key].copy() for key in ("statistic", "slope"))
        self.fit(found)

    def check(self, field: Field) -> None:  # noqa: B027
        """Refuse data that the model is not for."""

    @abstractmethod
    def fit(self, found: Scan) -> None:
        """Set `pointwise` and `cumulants`."""

    @abstractmethod
    def tail(self, sign: int) -> Tail:
        """Return a tail's expected Euler characteristic."""

    @abstractmethod
    def sizes(self, sign: int, level: float) -> Array:
        """Return each location's volume in the metric of the field's roughness at a level."""

    def local_sizes(self, measure: Callable[[Array, Array], Array]) -> Array:
        """Apply a measure to the neighbourhood of every location."""
        sizes = np.empty(len(self.statistic))
        for part, block in self.field.map_neighbourhoods(measure, np.arange(len(sizes)), "Resels"):
            sizes[part] = block
        return sizes

    @cached_property
    def sample(self) -> Sample:
        """A subsample of the mask."""
        return Sample.draw(self.field, self.sampling_reach())

    def sampling_reach(self) -> Array:
        """Return the reach by which `sample` is stratified."""
        return np.zeros(len(self.statistic))

    @cached_property
    def spanned(self) -> int:
        """The axes along which the mask extends, as bits."""
        return spanned_axes(self.field.codes, self.field.mask.ndim)

    @cached_property
    def geometry(self) -> tuple[Array, Array]:
        """The mean second spectral moments, and the curvatures L_0 ... L_N, both untilted."""
        sample, design = self.sample, self.field.design
        tasks = [
            partial(neighbourhood_moments, design, sample.values[part], sample.steps[part])
            for part in chunks(sample.values)
        ]
        moments = np.concatenate(list(self.field.runner.run(tasks, "Smoothness")))
        measures = sample.means(root_determinants(moments))
        cells = (sample.codes >> np.arange(len(measures))[:, None] & 1) * np.bincount(sample.strata)
        return mean_moments(moments, sample.steps, sample.weights), curvatures(cells, measures)
