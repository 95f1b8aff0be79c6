"""All that a fine map needs to predict, in a form that can be saved and shared.

It holds the foci as weights on cells, so it does not depend on how a release draws them. It holds
means and coefficients of the fit, but nothing of any one image or person.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tiltec_sk._compiled.focus_layout import SLOPE
from tiltec_sk._finemap.bundle_rows import BundleRows
from tiltec_sk._finemap.cells import CellValues
from tiltec_sk._finemap.foci import Draws, Shapes
from tiltec_sk._finemap.geometry.base import Cover, Geometry
from tiltec_sk._finemap.new_columns import ConfoundCoding
from tiltec_sk._finemap.new_images import ImageCoding
from tiltec_sk._finemap.outcome_model import Link, OutcomeModel
from tiltec_sk._input.prepare import lost_volumes
from tiltec_sk._results.settings import as_plain
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner, batches
from tiltec_sk._validation.confounds import check_row_order

_DRAWS = 320  # are averaged; more no longer change a prediction
_IMAGES_AT_ONCE = 4096  # whose terms are held for all those draws


class FociPart(NamedTuple):
    """What the foci add to an outcome, on average: the sum of their terms times `slopes`."""

    shapes: Shapes
    slopes: Array

    @classmethod
    def of(cls, geometry: Geometry, draws: Draws | None) -> "FociPart":
        """Keep some of the draws. Without any, the part is zero."""
        if draws is None:
            cover = Cover(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, np.float32))
            return cls(Shapes(cover, np.empty(0, np.int64), np.empty((0, 2))), np.empty(0))
        some = draws.thinned(_DRAWS)
        return cls(Shapes.of(geometry, some.foci), some.foci[:, SLOPE] / len(some.counts))

    def in_images(self, values: CellValues) -> Array:
        """Return it for each image."""
        part = np.zeros(values.n_images)
        for batch in batches(values.n_images if len(self.slopes) else 0, _IMAGES_AT_ONCE):
            some = values.among(np.arange(values.n_images)[batch])
            part[batch] = self.slopes @ self.shapes.terms(some)
        return part


@dataclass(frozen=True, eq=False)
class Predictor:
    """How new images and confounds are read, and what is made of them."""

    images: ImageCoding
    confounds: ConfoundCoding
    foci: FociPart
    model: OutcomeModel

    def predict(self, X: Any, confounds: Any, n_jobs: int | None, verbose: int = 0) -> Array:
        """Return the expected outcome of each image."""
        return self.model.link.expected(self.linear(X, confounds, n_jobs, verbose))

    def linear(self, X: Any, confounds: Any, n_jobs: int | None, verbose: int = 0) -> Array:
        """Return the linear predictor, which for two classes is the log odds."""
        check_row_order(X=X, confounds=confounds)
        values, totals = self.images.read(X, Runner(n_jobs, verbose))
        if self.model.curve.size and np.isnan(totals).any():
            raise lost_volumes()
        centred = self.confounds.centred(confounds, len(totals))
        return self.model.linear(self.foci.in_images(values), centred, totals)

    def record(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return plain facts and arrays, from which `from_record` makes it again."""
        images = self.images
        shapes = self.foci.shapes
        facts: dict[str, Any] = {
            "smoothing_fwhm": as_plain(images.smoothing_fwhm),
            "are_masks": bool(images.are_masks),
            "are_bubbles": images.are_bubbles,
            "has_volumes": images.has_volumes,
            "confounds": self.confounds._asdict(),
            "intercept": self.model.intercept,
            "weight": self.model.weight,
        }
        arrays = {
            "owners": images.owners,
            "amounts": images.amounts,
            "offsets": images.offsets,
            **shapes.cover._asdict(),
            "paired": shapes.paired,
            "ramps": shapes.ramps,
            "focus_slopes": self.foci.slopes,
            "confound_slopes": self.model.slopes,
            "curve": self.model.curve,
            **self.model.link._asdict(),
        }
        if images.region is not None:
            arrays["region"] = images.region
        if images.bundles is not None:
            facts["bundles"], of_tracts = images.bundles.record()
            arrays |= of_tracts
        return facts, arrays

    @classmethod
    def from_record(
        cls, facts: dict[str, Any], arrays: dict[str, Array], grid: Grid
    ) -> "Predictor":
        """Undo `record`, for the grid of the fine map."""
        images = ImageCoding(
            grid=grid,
            owners=arrays["owners"].astype(np.int32).reshape(grid.shape),
            region=arrays.get("region"),
            amounts=arrays["amounts"].astype(np.float32).ravel(),
            offsets=arrays["offsets"],
            smoothing_fwhm=facts["smoothing_fwhm"],
            are_masks=facts["are_masks"],
            are_bubbles=facts["are_bubbles"],
            has_volumes=facts.get("has_volumes", False),
            bundles=BundleRows.from_record(facts["bundles"], arrays)
            if "bundles" in facts
            else None,
        )
        cover = Cover(
            ends=arrays["ends"].astype(np.int64).ravel(),
            cells=arrays["cells"].astype(np.int32).ravel(),
            weights=arrays["weights"].astype(np.float32).ravel(),
        )
        _check_cover(cover, images)
        foci = FociPart(Shapes(cover, arrays["paired"], arrays["ramps"]), arrays["focus_slopes"])
        model = OutcomeModel(
            intercept=facts["intercept"],
            weight=facts["weight"],
            slopes=arrays["confound_slopes"],
            curve=arrays["curve"],
            link=Link(arrays["cuts"], arrays["levels"]),
        )
        return cls(images, ConfoundCoding(**facts["confounds"]), foci, model)


def _check_cover(cover: Cover, images: ImageCoding) -> None:
    """Refuse numbers that would lead a kernel out of its arrays."""
    n_cells = len(images.amounts)
    edges = np.concatenate([[0], cover.ends, [len(cover.cells)]])
    are_in_order = (np.diff(edges) >= 0).all() and len(cover.weights) == len(cover.cells)
    n_rows = n_cells + (len(images.bundles.numbers) if images.bundles else 0)
    are_cells = ((cover.cells >= 0) & (cover.cells < n_rows)).all()
    if not (are_in_order and are_cells and images.owners.max() == n_cells - 1):
        raise ValueError("its foci do not fit its cells")
