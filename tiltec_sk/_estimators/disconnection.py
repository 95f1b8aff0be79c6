"""From lesion masks to what they disconnect, as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from tiltec_sk._formats.lesion_volumes import BUNDLE_AXIS, note_in_header, note_in_table
from tiltec_sk._input.image_options import ImageOptions
from tiltec_sk._input.opening import Opened
from tiltec_sk._input.sources import count_images
from tiltec_sk._spaces.features import UNDIRECTED
from tiltec_sk._spaces.regions import Atlas, SurfaceAtlas, labels_at
from tiltec_sk._spaces.tracts import Tracts
from tiltec_sk._stacks.cuts import Paths
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_memory
from tiltec_sk._utils.messages import check_choice, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.masks import require_masks
from tiltec_sk._validation.tracts import check_is_tracts, check_tracts_fit

BUNDLES = "bundles"
CONNECTIONS = "connections"
MAPS = "maps"
_FEWEST_JOINING = 1 / 4  # of the streamlines; with fewer, the regions may miss the white matter


class Disconnection(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Measure how much of an atlas's streamlines each lesion cuts.

    A streamline is cut if its path, straight from point to point, enters a lesioned voxel. The
    tracts are the atlas's and not the patient's own. The output goes into the other estimators,
    where ``adjust_total`` then adjusts for the lesion's volume and not for the sum of the shares.

    Parameters
    ----------
    tracts : Tracts
        From `tiltec_sk.io.load_tracts`, in the masks' template space.
    output : {"bundles", "connections", "maps"}, default="bundles"
        The share that is cut: of each bundle's streamlines; of those that end in each pair of the
        `atlas`' regions; or of those that pass through each voxel. Volumes of probabilities give
        only the first, as the lesioned share of a tract's summed probability.
    atlas : Atlas, optional
        The regions for "connections", from `tiltec_sk.io.load_atlas`.
    n_jobs : int, optional
        Workers for reading; -1 uses all cores.

    See Also
    --------
    FineMapper : With ``tracts``, weighs each bundle against the others and against places.

    Examples
    --------
    >>> from tiltec_sk import datasets
    >>> cohort = datasets.make_lesion_cohort(20, resolution=6, random_state=0)
    >>> shares = Disconnection(datasets.make_tractogram(random_state=0)).transform(cohort.images)
    >>> shares.shape, float(shares["arcuate_R"].max())
    ((20, 13), 0.0)
    """

    def __init__(
        self, tracts: Any, *, output: str = BUNDLES, atlas: Any = None, n_jobs: int | None = None
    ) -> None:
        self.tracts = tracts
        self.output = output
        self.atlas = atlas
        self.n_jobs = n_jobs

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Check the options. Nothing is learned, so `transform` needs no fit.

        Parameters
        ----------
        X : optional
            Ignored.
        y : optional
            Ignored.

        Returns
        -------
        self
        """
        self._checked_tracts()
        return self

    def transform(self, X: Any) -> Any:
        """Return the shares that are cut, from zero to one.

        Parameters
        ----------
        X : list of Niimgs or paths, 4-D Niimg, or a study's images
            The n binary lesion masks.

        Returns
        -------
        pandas.DataFrame, or list of Nifti1Image
            A row a patient, and a column a bundle or a pair of regions; or a map a patient, on the
            masks' grid. Each carries its lesion's volume: a table by its index, and a map in its
            header.
        """
        tracts = self._checked_tracts()
        if not count_images(X):
            raise ValueError("X holds no mask. Give at least one.")
        runner = Runner(self.n_jobs)
        opened = Opened.of(X, ImageOptions(), runner, clean=require_masks)
        grid = check_tracts_fit(tracts, opened.source.grid)
        volumes = np.rint(opened.complete.sizes) * abs(np.linalg.det(grid.affine))
        paths = Paths.of(tracts, grid)
        if self.output == MAPS:
            maps = [grid.wrap(values) for values in paths.maps(opened.stack, runner)]
            for image, volume in zip(maps, volumes, strict=True):
                note_in_header(image, volume)
            return maps

        groups, columns = self._groups(paths.tracts)
        fix = "Use an atlas with fewer regions."
        check_memory(8 * len(columns) * len(volumes), "The table of connections", fix)
        shares = paths.shares(opened.stack, groups, len(columns), runner)
        table = pd.DataFrame(shares, X.index if isinstance(X, pd.Series) else None, columns)
        note_in_table(table, volumes, opened.source.files)
        return table

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return a name for each column of the table.

        Parameters
        ----------
        input_features : optional
            Ignored.

        Returns
        -------
        ndarray of str
        """
        tracts = self._checked_tracts()
        if self.output == MAPS:
            raise ValueError('Maps have no columns to name. Use output="bundles" for a table.')
        columns = self._groups(tracts)[1]
        if self.output == CONNECTIONS:
            columns = columns.map(" -- ".join)
        return columns.to_numpy(object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Do nothing, so that a pipeline can set its other steps' output.

        Parameters
        ----------
        transform : str, optional
            Ignored: a table is always a DataFrame.

        Returns
        -------
        self
        """
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.two_d_array = False
        return tags

    def _checked_tracts(self) -> Tracts:
        tracts = check_is_tracts(self.tracts)
        check_choice(self.output, "output", (BUNDLES, CONNECTIONS, MAPS))
        if self.output != BUNDLES and not tracts.has_streamlines:
            raise ValueError(
                f"output={self.output!r} follows streamlines, which volumes of probabilities do "
                'not have. Use output="bundles", or a .trk, .tck or .tt.gz atlas.'
            )
        is_volume_atlas = isinstance(self.atlas, Atlas) and not isinstance(self.atlas, SurfaceAtlas)
        if self.output == CONNECTIONS and not is_volume_atlas:
            raise ValueError(
                'output="connections" needs the regions of a volume, as in '
                "atlas=tiltec_sk.io.load_atlas(image, labels)."
            )
        if self.output != CONNECTIONS and self.atlas is not None:
            raise ValueError(
                'atlas is used only by output="connections". Set that, or leave it out.'
            )
        return tracts

    def _groups(self, tracts: Tracts) -> tuple[Array, pd.Index]:
        """Return the column of each streamline, or -1, and the columns."""
        if self.output == CONNECTIONS:
            return _connections(tracts, self.atlas)
        return tracts.bundles, pd.Index(tracts.names, name=BUNDLE_AXIS)


def _connections(tracts: Tracts, atlas: Atlas) -> tuple[Array, pd.MultiIndex]:
    """Group the streamlines by the two regions in which they end. Labels of one name are one."""
    labels = np.array(sorted(atlas.names))
    numbers, names = pd.factorize(np.array([atlas.names[label] for label in labels]))
    tips = np.column_stack([tracts.ends[:-1], tracts.ends[1:] - 1])
    at_tips = labels_at(atlas.image, tracts.points[tips.ravel()]).reshape(-1, 2)
    regions = np.append(numbers, -1)[pd.Index(labels).get_indexer(at_tips.ravel())].reshape(-1, 2)
    regions.sort(axis=1)
    joins = (regions[:, 0] >= 0) & (regions[:, 0] != regions[:, 1])
    if not joins.any():
        raise ValueError(
            "No streamline ends in two regions of the atlas. Check that both are in one template."
        )
    if joins.mean() < _FEWEST_JOINING:
        warn(
            f"Only {joins.mean():.0%} of the streamlines end in two regions of the atlas, and the "
            "others are not counted. Regions of grey matter may need to be widened to reach them."
        )
    pairs, own = np.unique(regions[joins], axis=0, return_inverse=True)
    groups = np.full(len(joins), -1)
    groups[joins] = own.ravel()
    return groups, pd.MultiIndex.from_arrays(names[pairs].T.tolist(), names=UNDIRECTED)
