"""What an atlas says of a result."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._results.finemap import FineMap
from tiltec_sk._results.layout import decisive
from tiltec_sk._results.outcomes import by_outcome, split_outcomes
from tiltec_sk._results.result import ThresholdResult, check_result
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.tables import strength_keys
from tiltec_sk._spaces.maps import Key, flat, grid_of, grids, leaves
from tiltec_sk._spaces.regions import Atlas, check_atlas_fits, names_of_rows
from tiltec_sk._spaces.volume import NUDGE
from tiltec_sk._utils.arrays import Array


def name_regions(result: ThresholdResult | FineMap, atlas: Atlas) -> Any:
    """Add the names of atlas regions to the table of clusters or of foci.

    Parameters
    ----------
    result : ThresholdResult or FineMap
        From brain images. It is not changed.
    atlas : Atlas
        From `tiltec_sk.io.load_atlas`, in the same template space, on any grid.

    Returns
    -------
    ThresholdResult or FineMap
        Its table has three more columns: ``peak_region``; ``main_region``, the region that holds
        the largest part of the cluster or the credible set; and ``main_share``, that part as a
        share. A name is empty where the atlas has none.

    Examples
    --------
    >>> import nibabel as nib
    >>> from tiltec_sk import TiltedECThresholder
    >>> from tiltec_sk.io import load_atlas
    >>> data = np.random.default_rng(0).normal(size=(4, 4, 4, 60))
    >>> images = nib.Nifti1Image(data, np.eye(4))
    >>> result = TiltedECThresholder().fit_transform(images, data[1, 2, 3])
    >>> atlas = load_atlas(nib.Nifti1Image(np.ones((4, 4, 4)), np.eye(4)), {1: "insula"})
    >>> name_regions(result, atlas).clusters["peak_region"].tolist()
    ['insula']
    """
    check_atlas(result, atlas)
    if isinstance(result, FineMap):
        return replace(result, foci=_named(result.foci, "focus", result.credible_map, atlas))
    return replace(result, clusters=_named(result.clusters, "cluster", result.label_map, atlas))


def _named(table: pd.DataFrame, numbers: str, label_map: Any, atlas: Atlas) -> pd.DataFrame:
    """Name each row of a table, whose column of `numbers` gives its label in a map."""
    counts = Counter[tuple[int, str | None]]()
    for image in leaves(label_map).values():
        labels = flat(image)
        names = map(atlas.names.get, atlas._labels(grid_of(image), np.flatnonzero(labels)).tolist())
        counts.update(zip(labels[labels != 0].tolist(), names, strict=True))
    sizes = np.bincount(flat(label_map), minlength=len(table) + 1)[table[numbers]].clip(1)
    largest: dict[int, tuple[str, int]] = {}
    for (cluster, name), count in counts.most_common():
        if name is not None:
            largest.setdefault(cluster, (name, count))
    main = [largest.get(cluster, ("", 0)) for cluster in table[numbers]]
    return table.assign(
        peak_region=pd.Series(names_of_rows(atlas, table), index=table.index, dtype=str),
        main_region=pd.Series([name for name, _ in main], index=table.index, dtype=str),
        main_share=np.array([count for _, count in main], dtype=float) / sizes,
    )


def region_table(result: ThresholdResult, atlas: Atlas) -> pd.DataFrame:
    """Say how much of each atlas region is significant.

    This describes the result, and is no test of regions. For that, fit with the atlas as ``mask``.

    Parameters
    ----------
    result : ThresholdResult
        From brain images.
    atlas : Atlas
        From `tiltec_sk.io.load_atlas`, in the same template space, on any grid.

    Returns
    -------
    pandas.DataFrame
        One row a region with a voxel that was tested, those with the most significant ones first:
        ``region``, ``n_tested``, ``n_significant`` and their ratio ``share``; then ``peak_score``,
        ``peak_p``, ``x``, ``y`` and ``z`` of its strongest voxel, significant or not. Outcomes,
        parts and widths have rows of their own, under ``outcome``, ``part`` and ``fwhm``.

    Examples
    --------
    >>> import nibabel as nib
    >>> from tiltec_sk import TiltedECThresholder
    >>> from tiltec_sk.io import load_atlas
    >>> data = np.random.default_rng(0).normal(size=(4, 4, 4, 60))
    >>> images = nib.Nifti1Image(data, np.eye(4))
    >>> result = TiltedECThresholder().fit_transform(images, data[1, 2, 3])
    >>> atlas = load_atlas(nib.Nifti1Image(np.ones((4, 4, 4)), np.eye(4)), {1: "insula"})
    >>> region_table(result, atlas)[["region", "n_tested", "n_significant"]].values.tolist()
    [['insula', 64, 1]]
    """
    check_result(result)
    check_atlas(result, atlas)
    table = by_outcome(split_outcomes(result), partial(_regions_of_outcome, atlas=atlas))
    return table.sort_values(
        ["n_significant", "peak_p"], ascending=[False, True], ignore_index=True
    )


def _regions_of_outcome(result: ThresholdResult, atlas: Atlas) -> pd.DataFrame:
    roles = Settings.of(result).roles
    tables = [
        _regions_of_map(result, key, atlas).assign(**roles(key)) for key in leaves(result.mask)
    ]
    return pd.concat(tables, ignore_index=True)


def check_atlas(result: ThresholdResult | FineMap, atlas: Atlas) -> None:
    """Refuse a result without coordinates, or anything but an atlas."""
    if not isinstance(result, FineMap):
        check_result(result)
    if not isinstance(atlas, Atlas):
        raise TypeError("atlas must come from tiltec_sk.io.load_atlas(image, labels).")
    for grid in grids(result.mask).values():
        check_atlas_fits(atlas, grid)


def _regions_of_map(result: ThresholdResult, key: Key, atlas: Atlas) -> pd.DataFrame:
    mask = leaves(result.mask)[key]
    space = grid_of(mask).space(flat(mask) > 0)
    points = space.coordinates(np.arange(len(space)))
    # Regions that were tested must get the voxels that they were tested with.
    labels = atlas._labels(
        grid_of(mask), space.locations, 0 if result.region_map is None else NUDGE
    )

    def gather(maps: Any) -> Array:
        return space.gather(leaves(maps)[key])

    score, p, clusters = map(gather, (result.score_map, result.p_map, result.label_map))
    # Ties fall as in the table of clusters, so that one peak has one address.
    ties = space.off_centre(np.arange(len(space)), np.unique(clusters, return_inverse=True)[1])
    order = np.lexsort((ties, *strength_keys(result, gather), clusters == 0, labels))
    present, first, tested = np.unique(labels[order], return_index=True, return_counts=True)
    significant = np.add.reduceat(clusters[order] > 0, first, dtype=np.int64)
    peaks = order[first]
    decided = decisive(result)
    table = pd.DataFrame(
        {
            "region": pd.Series(
                [atlas.names.get(label, "") for label in present.tolist()], dtype=str
            ),
            "n_tested": tested,
            "n_significant": significant,
            "share": significant / tested,
            "peak_score": score[peaks],
            "peak_p": p[peaks],
        }
        | {f"peak_{decided.column}": gather(decided.map)[peaks]}
        | dict(zip("xyz", points[peaks].T, strict=True))
    )
    return table[present != 0]
