"""What a focus can be. Each kind of space has one file, with a subclass of `Geometry`."""

from tiltec_sk._finemap.geometry.base import Geometry
from tiltec_sk._finemap.geometry.lattice import Ellipsoids
from tiltec_sk._finemap.geometry.mesh import Discs
from tiltec_sk._finemap.geometry.regions import WholeRegions
from tiltec_sk._input.prepare import Images
from tiltec_sk._spaces.lattice import Lattice
from tiltec_sk._spaces.surface import Mesh


def geometry_of(images: Images) -> Geometry:
    """Return the geometry of the images' space."""
    space = images.space
    # Its scale is that of all that varies, so that a mask or `min_overlap` does not change it.
    varies = images.survey.high > images.survey.low
    if isinstance(space, Lattice):
        return Ellipsoids(space, varies)
    if isinstance(space, Mesh):
        return Discs(space, varies)
    return WholeRegions(space)
