"""Region names for the cluster table."""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._input.geometry import grid_of
from .._results import ThresholdResult, check_result
from .._spaces import flat, leaves
from .._spaces.maps import is_brain

if TYPE_CHECKING:
    from ..io import Atlas


def name_regions(result: ThresholdResult, atlas: "Atlas") -> ThresholdResult:
    """Add the names of atlas regions to the cluster table.

    Parameters
    ----------
    result : ThresholdResult
        From brain images. It is not changed.
    atlas : Atlas
        From `tiltec_sk.io.load_atlas`, in the same template space, on any grid.

    Returns
    -------
    ThresholdResult
        Its table has three more columns: ``peak_region``; ``main_region``, the region that holds
        the largest part of the cluster; and ``main_share``, that part as a share. A name is
        empty where the atlas has none.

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
    check_result(result)
    if not all(map(is_brain, leaves(result.mask).values())):
        raise ValueError("Region names need coordinates in mm: fit on brain images, not arrays.")
    if not hasattr(atlas, "names_at"):
        raise TypeError("atlas must come from tiltec_sk.io.load_atlas(image, labels).")
    table, counts = result.clusters, Counter[tuple[int, str | None]]()
    for image in leaves(result.label_map).values():
        labels = flat(image)
        points = grid_of(image).space(labels > 0).coordinates(np.arange(np.count_nonzero(labels)))
        counts.update(zip(labels[labels != 0].tolist(), atlas.names_at(points), strict=True))
    sizes = np.bincount(flat(result.label_map))[table["cluster"]]
    largest: dict[int, tuple[str, int]] = {}
    for (cluster, name), count in counts.most_common():
        if name is not None:
            largest.setdefault(cluster, (name, count))
    main = [largest.get(cluster, ("", 0)) for cluster in table["cluster"]]
    at_peaks = [name or "" for name in atlas.names_at(table[["x", "y", "z"]])]
    named = table.assign(
        peak_region=pd.Series(at_peaks, index=table.index, dtype=str),
        main_region=pd.Series([name for name, _ in main], index=table.index, dtype=str),
        main_share=np.array([count for _, count in main], dtype=float) / sizes,
    )
    return replace(result, clusters=named)
