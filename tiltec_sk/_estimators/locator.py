"""What every estimator shares: its parameters, and how a result records them."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from tiltec_sk import __version__
from tiltec_sk._estimators.options import for_image_values
from tiltec_sk._results.settings import Settings, as_plain


class BaseLocator(BaseEstimator):
    """An estimator that locates effects, with the parameters that they all take."""

    p: float
    alternative: Any
    damage: str | None
    null: str
    mask: Any
    smoothing_fwhm: Any
    min_overlap: Any
    adjust_total: bool
    cluster_forming_p: float | None
    n_jobs: int | None
    verbose: int

    def _keep_parameters(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's ``locals()`` unchanged, as scikit-learn asks."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def _context(self) -> Settings:
        """Return what is known of the study without a reader: only patients have damage."""
        return Settings(each_image=None if self.damage is None else "patient")

    def _plain_options(self) -> Settings:
        options = self.get_params(deep=False)
        options["alternative"] = for_image_values(self.alternative, self.damage)
        seed = options.get("random_state")
        if seed is not None and not isinstance(seed, int | np.integer):
            options["random_state"] = type(seed).__name__
        options["mask"] = self.mask is not None
        if "tracts" in options:
            options["tracts"] = options["tracts"] is not None
        del options["n_jobs"], options["verbose"]
        return Settings(estimator=type(self).__name__, version=__version__, **as_plain(options))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags
