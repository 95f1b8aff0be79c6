"""An atlas: a label image and the names of its regions."""

from typing import Any

import numpy as np

from tiltec_sk._formats.region_names import read_names
from tiltec_sk._formats.volumes import load_image, read_volume
from tiltec_sk._spaces.regions import Atlas
from tiltec_sk._utils.messages import quote
from tiltec_sk._utils.values import as_labels


def load_atlas(image: Any, labels: Any = None, *, encoding: str | None = None) -> Atlas:
    """Read a label image and the names of its regions.

    Parameters
    ----------
    image : path, nibabel image or nilearn atlas
        Whole-number labels in the template space of the study, on any grid. What one of nilearn's
        ``fetch_atlas_*`` functions returns brings its own names.
    labels : path, dict, list or pandas.DataFrame
        A text file with a label and its name on each line, separated by tabs, commas, semicolons,
        bars or spaces, with or without a header; such a table; ``{label: name}``; or the names in
        the order of their labels. Every label in the image but zero needs a name.
    encoding : str, optional
        The encoding of a file that is neither UTF-8 nor UTF-16.

    Returns
    -------
    Atlas

    Examples
    --------
    >>> import nibabel as nib
    >>> image = nib.Nifti1Image(np.arange(3, dtype=np.uint8).reshape(3, 1, 1), np.eye(4))
    >>> load_atlas(image, {1: "caudate", 2: "putamen"}).names_at((2, 0, 0))
    ['putamen']
    """
    if hasattr(image, "maps"):
        image, labels = image.maps, image if labels is None else labels
    if labels is None:
        raise TypeError("load_atlas needs labels: a file of names, a list, or {label: name}.")
    image = load_image(image)
    volume = read_volume(image)
    data = as_labels(volume.data, float(getattr(image.dataobj, "slope", 0)))
    if data is None or np.abs(data).max() > np.iinfo(np.int32).max:
        raise ValueError(
            f"{volume.name} holds values that are not whole-number labels. Use the atlas' "
            "label image, not its probabilities, and resample by nearest neighbour only."
        )
    data = data.astype(np.int32)
    present = np.unique(data[data != 0]).tolist()
    source, names = read_names(labels, present, encoding)
    if unnamed := sorted(set(present) - set(names)):
        raise ValueError(
            f"{source} has no name for the labels {quote(unnamed)} of {volume.name}. Check that "
            "the two belong together and count from the same number."
        )
    return Atlas(volume.grid.wrap(data), names)
