"""nilearn's maskers of regions: their labels as an atlas, and their columns as named features."""

from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._formats.images import read_image
from tiltec_sk._spaces.regions import Atlas, SurfaceAtlas
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import warn
from tiltec_sk._validation.atlases import check_labels


def is_region_masker(mask: Any) -> bool:
    """Tell whether this is a masker that gives a column a region, and not one a voxel."""
    return any(hasattr(mask, name) for name in ("labels_img", "maps_img", "seeds"))


def stands_for_regions(mask: Any) -> bool:
    """Tell whether a mask asks for a test of regions."""
    return isinstance(mask, Atlas) or is_region_masker(mask)


def fitted(masker: Any) -> Any:
    """Return a masker of regions as fitted. Cloning unfits one, but it needs no data."""
    from sklearn.base import clone

    if masker.__sklearn_is_fitted__():
        return masker
    return clone(masker).set_params(reports=False).fit()


def name_columns(X: Any, masker: Any) -> pd.DataFrame:
    """Return the columns that a fitted masker gave, as a table of regions."""
    if isinstance(X, pd.DataFrame) and not isinstance(X.columns, pd.RangeIndex):
        return X.rename_axis(columns="region")  # even if their names count up
    values = np.asarray(X)
    names = list(masker.get_feature_names_out())
    if values.shape[1] != len(names):
        raise ValueError(
            f"X has {values.shape[1]:,} columns, but the masker has {len(names):,} regions. It "
            "drops those that the images lack, so let it name its columns: "
            'masker.set_output(transform="pandas").'
        )
    return pd.DataFrame(values, columns=pd.Index(names, name="region"))


def atlas_of(masker: Any) -> Atlas:
    """Return the regions of a fitted labels masker, under the names that it gives them."""
    if not hasattr(masker, "labels_img"):
        raise ValueError(
            f"The regions of a {type(masker).__name__} may overlap, and so are no atlas for "
            "images. Give the columns that it makes as X: masker.fit_transform(images)."
        )
    if masker.strategy != "mean" or masker.smoothing_fwhm:
        warn(
            "Only the masker's regions are used, not its strategy or smoothing_fwhm: each region's "
            "plain mean is tested. To use those, put the masker before the estimator in a pipeline."
        )
    image = read_image(masker.labels_img_, "The masker's labels_img")
    labels = check_labels(image.data, image.name)
    names = dict(zip(map(int, masker.lut_["index"]), map(str, masker.lut_["name"]), strict=True))
    labels, names = _with_zero_background(labels, names, int(masker.background_label))
    if isinstance(image.grid, Surface):
        # A label that lies on both sides is one region, as it is to the masker.
        sides = image.grid.hemispheres
        return SurfaceAtlas({side: labels[own] for side, own in sides.items()}, names)
    return Atlas(image.grid.wrap(labels), names)


def _with_zero_background(
    labels: Array, names: dict[int, str], background: int
) -> tuple[Array, dict[int, str]]:
    """If the background has another label, zero is a region, and takes the next free label."""
    free = int(labels.max()) + 1
    named = {label or free: name for label, name in names.items() if label != background}
    return np.select([labels == background, labels == 0], [0, free], labels).astype(np.int32), named
