"""Bundles as further rows of the cells' values: each holds the share that is cut in each image."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tiltec_sk._finemap.cells import CellValues, for_kernels
from tiltec_sk._input.prepare import Images, least_overlap
from tiltec_sk._spaces.tracts import Tracts
from tiltec_sk._stacks.cuts import Paths
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message, advise
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.masks import FOR_TRACTS, not_binary
from tiltec_sk._validation.tracts import check_points, check_tracts_fit


class BundleRows(NamedTuple):
    """Some tracts, and the `numbers` of the bundles that have a row."""

    tracts: Tracts
    numbers: Array

    @classmethod
    def choose(
        cls, tracts: Tracts, images: Images, min_overlap: float | None, runner: Runner
    ) -> tuple["BundleRows", Array]:
        """Take the bundles that enough lesions cut. Return ``(images, rows)`` shares too."""
        check_tracts_fit(tracts, images.grid)
        if not images.are_masks:
            raise not_binary(FOR_TRACTS)
        if images.space.region_names():
            raise ValueError(
                "Tracts are weighed against places of any size, and not against an atlas's "
                "regions. Leave out " + Message("the atlas as mask.", "--regions.")
            )
        shares = cls(tracts, np.arange(len(tracts.names))).shares(images, runner)
        n_cut = np.count_nonzero(shares, axis=0)
        is_kept = (n_cut >= least_overlap(min_overlap, len(shares))) & (np.ptp(shares, axis=0) > 0)
        if not is_kept.any():
            raise ValueError(
                f"No bundle can be tested: none is cut by more than {n_cut.max()} of the "
                f"{len(shares)} lesions, or all cut it alike. Check that the tracts are in the "
                + advise("images' template, lower {min_overlap}, or leave out {tracts}.")
            )
        return cls(tracts, np.flatnonzero(is_kept)), shares[:, is_kept]

    def shares(self, images: Images, runner: Runner) -> Array:
        """Return the ``(images, rows)`` shares that some masks cut, before any smoothing."""
        grid: Any = images.grid
        assert images.unsmoothed is not None
        return Paths.of(self.tracts, grid).bundle_shares(images.unsmoothed, runner)[:, self.numbers]

    def only(self, rows: Array) -> "BundleRows":
        """Drop the streamlines of all other rows, whose shares then read as zero."""
        return self._replace(tracts=self.tracts.only(self.numbers[rows]))

    def record(self) -> tuple[list[str], dict[str, Array]]:
        """Return the bundles' names, and the arrays from which `from_record` makes it again."""
        fields = {**vars(self.tracts), "rows": self.numbers}
        names = fields.pop("names")
        return list(names), {f"tract_{k}": own for k, own in fields.items() if own is not None}

    @classmethod
    def from_record(cls, names: list[str], arrays: dict[str, Array]) -> "BundleRows":
        """Undo `record`, and refuse numbers that would lead a kernel out of its arrays."""
        tracts = Tracts(
            names=tuple(names),
            points=np.ascontiguousarray(arrays["tract_points"], np.float32).reshape(-1, 3),
            ends=arrays["tract_ends"].astype(np.int64).ravel(),
            bundles=arrays["tract_bundles"].astype(np.int32).ravel(),
            weights=arrays["tract_weights"].astype(float).ravel(),
            voxel=arrays.get("tract_voxel"),
        )
        check_points(tracts.points, "its tracts")
        numbers = np.append(tracts.bundles, arrays["tract_rows"])
        ends = tracts.ends
        are_lines = ends[0] == 0 and (np.diff(ends) > 0).all() and ends[-1] == len(tracts.points)
        are_alike = len(tracts.bundles) == len(tracts.weights) == len(ends) - 1
        if not (are_lines and are_alike and ((numbers >= 0) & (numbers < len(names))).all()):
            raise ValueError("its streamlines do not fit their bundles")
        return cls(tracts, arrays["tract_rows"])


def with_rows(values: CellValues, shares: Array) -> CellValues:
    """Put ``(images, rows)`` shares below the values of the cells."""
    n_cells = len(values.values)
    rows = for_kernels(n_cells + shares.shape[1], values.n_images)
    rows[:n_cells] = values.values
    rows[n_cells:, : values.n_images] = shares.T
    amounts = np.append(values.amounts, np.ones(shares.shape[1], np.float32))
    return replace(values, values=rows, amounts=amounts, tiles=None)
