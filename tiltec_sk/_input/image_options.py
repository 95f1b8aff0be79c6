"""The estimators' options that bear on how images are prepared."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tiltec_sk._spaces.parts import ByPart

AVAILABLE = "available"  # tests a location on the images that have it
MISSING_LOCATIONS = ("drop", AVAILABLE)


@dataclass(frozen=True)
class ImageOptions:
    """The estimators' options of these names, for one part."""

    mask: Any = None
    smoothing_fwhm: Any = None
    search_fwhm: Any = None
    min_overlap: float | None = None
    one_sample: bool = False
    missing_locations: str = "drop"

    @property
    def widths(self) -> list[Any]:
        """Each smoothing that is tested, from the least."""
        if self.search_fwhm is None:
            return [self.smoothing_fwhm]
        return sorted(np.asarray(width).item() for width in self.search_fwhm)

    def split(self, parts: ByPart[Any]) -> ByPart["ImageOptions"]:
        """Return each part's options."""
        shared = {name: parts.share(value, name) for name, value in vars(self).items()}
        each = ({name: values[part] for name, values in shared.items()} for part in parts)
        return ByPart(zip(parts, (ImageOptions(**own) for own in each), strict=True))
