"""A simulated tractogram, whose bundles loosely follow real ones."""

import numpy as np
from scipy.interpolate import CubicSpline

from tiltec_sk._spaces.tracts import Tracts
from tiltec_sk._utils.limits import check_point_count
from tiltec_sk.datasets._common import Seed
from tiltec_sk.theory._checks import whole

# The MNI points, in mm, through which each bundle of the left side runs.
_PAIRED = {
    "arcuate": [(-46, 14, 20), (-36, -12, 28), (-37, -44, 24), (-43, -46, 2), (-55, -30, -8)],
    "corticospinal": [
        (-26, -22, 62),
        (-24, -18, 32),
        (-21, -14, 4),
        (-12, -20, -18),
        (-5, -30, -42),
    ],
    "fronto-occipital": [(-26, 48, 2), (-27, 16, -4), (-34, -14, -8), (-33, -56, 2), (-20, -88, 2)],
    "inferior longitudinal": [(-40, 6, -30), (-44, -20, -16), (-40, -52, -8), (-30, -84, -6)],
    "frontal aslant": [(-10, 12, 56), (-24, 10, 38), (-38, 12, 22), (-52, 14, 10)],
    "cingulum": [(-8, 36, 12), (-8, 10, 32), (-8, -24, 37), (-12, -48, 20)],
}
_FORCEPS = [(-18, -86, 10), (-20, -56, 16), (0, -40, 16), (20, -56, 16), (18, -86, 10)]
_N_POINTS = 60  # of each streamline, which puts them about 2 mm apart
_CORE_SPREAD = 2.5  # mm: how far a streamline lies from its bundle's middle
_FAN_SPREAD = 4.0  # mm: and how much farther its ends do


def make_tractogram(n_streamlines: int = 60, *, random_state: Seed = None) -> Tracts:
    """Simulate 13 fibre bundles in MNI space, to try `tiltec_sk.Disconnection` with.

    Each is a sheaf of smooth curves that fans out at its ends. They bear the names of real bundles,
    such as "arcuate_L", but are drawn through a few points each and are no atlas for research.

    Parameters
    ----------
    n_streamlines : int, default=60
        The number in each bundle.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Tracts
        As `tiltec_sk.io.load_tracts` returns them.

    Examples
    --------
    >>> make_tractogram(10, random_state=0)
    Tracts(13 bundles, 130 streamlines)
    """
    n_streamlines = whole(n_streamlines, "n_streamlines", 1)
    courses = {"forceps major": np.array(_FORCEPS)}
    for name, left in _PAIRED.items():
        courses[f"{name}_L"] = np.array(left)
        courses[f"{name}_R"] = np.array(left) * [-1, 1, 1]
    check_point_count(len(courses) * n_streamlines * _N_POINTS, "This tractogram")

    rng = np.random.default_rng(random_state)
    points = []
    for course in courses.values():
        knots = course + rng.normal(0, _CORE_SPREAD, (n_streamlines, 1, 3))
        knots[:, [0, -1]] += rng.normal(0, _FAN_SPREAD, (n_streamlines, 2, 3))
        curves = CubicSpline(np.linspace(0, 1, len(course)), knots, axis=1, bc_type="natural")
        points.append(curves(np.linspace(0, 1, _N_POINTS)).reshape(-1, 3))
    bundles = np.arange(len(courses)).repeat(n_streamlines)
    sizes = np.full(len(bundles), _N_POINTS)
    return Tracts.of_streamlines(list(courses), np.vstack(points), sizes, bundles)
